"""hatband's own stored format: a zip of JSON, NumPy arrays and Parquet. Nothing in it is code.

docs/saving.md describes it. The tags and field names here are promised to every later release.
"""

import hashlib
import inspect
import io
import json
import math
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ..core.errors import HatbandError, InputError
from ..core.limits import UNPACKED

FORMAT = 1
CONTENTS = "contents.json"
TAGS = {
    "Built": "built",
    "Exhibit": "exhibit",
    "Fitted": "fitted economy",
    "Grid": "grid",
    "Influence": "influence",
    "Outcome": "outcome",
    "Parameter": "parameter",
    "Quantity": "quantity",
    "Range": "range",
    "Shock": "shock",
    "Space": "space",
    "Table": "table",
    "Uncertainty": "uncertainty",
}
"""The classes that are stored field by field, each with its tag in the file."""
_SMALL = 1 << 20
"""Bytes up to which a part is compressed. Draws hardly shrink, and take long to."""


@dataclass(frozen=True, eq=False)
class Record:
    """Named values under a tag, which says what a reader should make of them."""

    tag: str
    values: Mapping[str, Any]


def field_names(kind: type) -> list[str]:
    """What is stored of a class: the public arguments of its constructor."""
    return [name for name in inspect.signature(kind).parameters if not name.startswith("_")]


def is_storable(value: object) -> bool:
    if isinstance(value, Mapping):
        return all(map(is_storable, value.values()))
    if isinstance(value, list | tuple | set | frozenset):
        return all(map(is_storable, value))
    plain = (str, int, float, np.generic, np.ndarray, pd.DataFrame, pd.Series, Record)
    return value is None or isinstance(value, plain) or type(value).__name__ in TAGS


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._objects: dict[int, tuple[object, int]] = {}
        self._arrays: dict[tuple[object, ...], str] = {}

    def _part(self, suffix: str, size: int) -> tuple[str, IO[bytes]]:
        entry = zipfile.ZipInfo(f"{len(self._archive.namelist())}.{suffix}")
        entry.compress_type = zipfile.ZIP_DEFLATED if size <= _SMALL else zipfile.ZIP_STORED
        return entry.filename, self._archive.open(entry, "w", force_zip64=size > 1 << 30)

    def _array(self, values: np.ndarray) -> Any:
        if values.dtype.kind not in "biuf":
            return {
                "$": "objects",
                "shape": values.shape,
                "values": self.put(values.ravel().tolist()),
            }
        values = np.asarray(values, order="C")
        key = (
            values.shape,
            values.dtype.str,
            hashlib.sha1(values.reshape(-1).view(np.uint8).data).digest(),
        )
        if key not in self._arrays:
            self._arrays[key], part = self._part("npy", values.nbytes)
            with part:
                np.save(part, values, allow_pickle=False)
        return {"$": "array", "file": self._arrays[key]}

    def _frame(self, frame: pd.DataFrame) -> Any:
        import pyarrow as pa
        from pyarrow import parquet

        names = [str(name) for name in frame.columns]
        plain = frame.set_axis(
            names if len(set(names)) == len(names) else list(map(str, range(len(names)))), axis=1
        )
        mixed = {}
        for at in np.flatnonzero(plain.dtypes == "object").tolist():
            if pd.api.types.infer_dtype(plain.iloc[:, at]) not in ("string", "empty"):
                mixed[str(at)] = self.put(plain.iloc[:, at].tolist())
                plain.isetitem(at, np.zeros(len(plain), dtype=bool))
        buffer = io.BytesIO()
        parquet.write_table(
            pa.Table.from_pandas(plain, preserve_index=None if names else True, nthreads=1), buffer
        )
        name, part = self._part("parquet", buffer.tell())
        with part:
            part.write(buffer.getbuffer())
        return {
            "$": "frame",
            "file": name,
            "columns": self.put(list(frame.columns)),
            "mixed": mixed,
        }

    def _record(self, value: Any) -> Any:
        """An object that is met twice is stored once."""
        if id(value) in self._objects:
            return {"$": "same", "id": self._objects[id(value)][1]}
        number = len(self._objects)
        self._objects[id(value)] = value, number
        if not isinstance(value, Record):
            own = {name: getattr(value, name) for name in field_names(type(value))}
            value = Record(TAGS[type(value).__name__], own)
        stored = {name: self.put(each) for name, each in value.values.items()}
        return {"$": value.tag, "id": number, "fields": stored}

    def put(self, value: Any) -> Any:
        """A value as JSON, with its arrays and frames written as parts of the archive."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"$": "number", "value": repr(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, pd.DataFrame):
            return self._frame(value)
        if isinstance(value, pd.Series):
            return {
                "$": "series",
                "name": self.put(value.name),
                "frame": self._frame(value.to_frame("value")),
            }
        if isinstance(value, Mapping):
            return {"$": "mapping", "items": [[self.put(k), self.put(v)] for k, v in value.items()]}
        if isinstance(value, list):
            return [self.put(each) for each in value]
        if isinstance(value, tuple | set | frozenset):
            kind, items = ("tuple", value) if isinstance(value, tuple) else ("set", sorted(value))
            return {"$": kind, "items": [self.put(each) for each in items]}
        if isinstance(value, Record) or type(value).__name__ in TAGS:
            return self._record(value)
        return None if value is pd.NA or value is pd.NaT else str(value)


def write_archive(target: Path | IO[bytes], content: Record) -> None:
    with zipfile.ZipFile(target, "w") as archive:
        stored = {"hatband": FORMAT, "content": _Writer(archive).put(content)}
        text = json.dumps(stored, ensure_ascii=True, allow_nan=False)
        archive.writestr(zipfile.ZipInfo(CONTENTS), text, zipfile.ZIP_DEFLATED)


Makers = Mapping[str, Callable[..., Any]]


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, makers: Makers) -> None:
        self._archive, self._makers = archive, makers
        self._made: dict[int | str, Any] = {}

    def _frame(self, stored: Mapping[str, Any]) -> pd.DataFrame:
        frame = pd.read_parquet(io.BytesIO(self._archive.read(stored["file"])))
        for at, values in stored["mixed"].items():
            frame.isetitem(int(at), pd.Series(self.get(values), frame.index, object).array)
        return frame.set_axis(self.get(stored["columns"]), axis=1)

    def get(self, stored: Any) -> Any:
        if isinstance(stored, list):
            return [self.get(each) for each in stored]
        if not isinstance(stored, dict):
            return stored
        match tag := stored["$"]:
            case "number":
                return float(stored["value"])
            case "tuple" | "set":
                return (tuple if tag == "tuple" else frozenset)(self.get(stored["items"]))
            case "mapping":
                return dict(self.get(stored["items"]))
            case "objects":
                return np.array(self.get(stored["values"]), dtype=object).reshape(stored["shape"])
            case "array":
                if stored["file"] not in self._made:
                    with self._archive.open(stored["file"]) as part:
                        self._made[stored["file"]] = np.lib.format.read_array(
                            part, allow_pickle=False
                        )
                return self._made[stored["file"]]
            case "frame":
                return self._frame(stored)
            case "series":
                return self._frame(stored["frame"])["value"].rename(self.get(stored["name"]))
            case "same":
                return self._made[stored["id"]]
        values = {name: self.get(each) for name, each in stored["fields"].items()}
        self._made[stored["id"]] = self._makers[tag](**values)
        return self._made[stored["id"]]


def read_archive(path: Path, makers: Makers) -> Any:
    """What a file holds. `makers` turns the fields under each tag into an object."""
    try:
        with zipfile.ZipFile(path) as archive:
            UNPACKED.check(sum(each.file_size for each in archive.infolist()), f"{path.name} holds")
            stored = json.loads(archive.read(CONTENTS))
            with suppress(TypeError):
                if stored["hatband"] > FORMAT:
                    raise InputError(
                        f"{path} has format {stored['hatband']}, and this hatband reads up to "
                        f"{FORMAT}. Upgrade it."
                    )
            return _Reader(archive, makers).get(stored["content"])
    except (HatbandError, MemoryError):
        raise
    except Exception as error:  # the libraries behind the parts raise every class on a damaged file
        cause = (
            error.strerror
            if isinstance(error, OSError) and error.strerror
            else "it is damaged, or was not made by save"
        )
        raise InputError(
            f"Cannot open {path}: {cause}. load takes an output folder, or a file that an estimate "
            "or effects saved. For a table of data, use read."
        ) from None
