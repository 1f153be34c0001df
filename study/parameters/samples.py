"""Draws of a parameter that were made elsewhere, such as by PyMC or Stan."""

import io
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, suggestion
from ...data_schemas.core.names import label
from ...data_schemas.core.paths import as_path
from ...data_schemas.formats.text import decode

_NETCDF = (b"\x89HDF", b"CDF")


@dataclass(frozen=True, eq=False)
class Samples:
    """A parameter's draws, from a file or from memory.

    `source` is a NetCDF file (ArviZ's, with a `posterior` group, or a plain one), a CSV file with
    a row for each draw (Stan's too), an ArviZ or xarray object, a DataFrame or an array. A
    variable with a further axis gives one value for each sector or region that the axis names.
    Parameters from the same source keep their rows together.
    """

    source: Any
    variable: str | None = None

    def load(self) -> tuple[Array, tuple[str, ...] | None]:
        """The draws, (draws,) or (draws, labels), and their labels."""
        source = self.source
        name = "the samples"
        if isinstance(source, str | os.PathLike):
            name, source = as_path(source).name, _read(as_path(source))
        source = getattr(source, "posterior", source)
        if hasattr(source, "data_vars"):
            values, labels = _from_xarray(source[self._named(list(source.data_vars), name)], name)
        elif isinstance(source, pd.DataFrame):
            values, labels = self._from_frame(source, name)
        elif hasattr(source, "dims"):
            values, labels = _from_xarray(source, name)
        else:
            values, labels = np.asarray(source), None
        try:
            numbers = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            numbers = np.full(1, np.nan)
        if numbers.ndim != (2 if labels else 1) or len(numbers) < 2 or np.isnan(numbers).any():
            raise InputError(
                f"{name} must hold two or more draws of {self.variable or 'the parameter'}, one a "
                "row, each a number. Remove or correct the missing and non-numeric ones."
            )
        return numbers, labels

    def _named(self, names: list[Any], where: str) -> Any:
        if self.variable is None and len(names) == 1:
            return names[0]
        if self.variable not in names:
            problem = f"has no variable '{self.variable}'" if self.variable else "needs variable"
            raise InputError(f"{where} {problem}. {suggestion(self.variable or '', names)}")
        return self.variable

    def _from_frame(self, frame: pd.DataFrame, where: str) -> tuple[Any, tuple[str, ...] | None]:
        element = re.compile(rf"{re.escape(self.variable or '')}(?:\.(.+)|\[(.+)\])")
        parts = {name: found for name in frame if (found := element.fullmatch(str(name)))}
        if parts and self.variable not in frame:
            return frame[list(parts)], tuple(found[1] or found[2] for found in parts.values())
        return frame[self._named(list(frame), where)], None


def _from_xarray(array: Any, where: str) -> tuple[Any, tuple[str, ...] | None]:
    drawn = [dim for dim in ("chain", "draw", "sample") if dim in array.dims] or [*array.dims[:1]]
    rest = [dim for dim in array.dims if dim not in drawn]
    if len(rest) > 1 or not drawn:
        raise InputError(
            f"'{array.name}' in {where} has the axes {array.dims}. A parameter has draws and at "
            "most one more axis, of sectors or regions."
        )
    values = array.transpose(*drawn, *rest).to_numpy()
    if not rest:
        return values.reshape(-1), None
    labels = tuple(label(name) for name in array[rest[0]].to_numpy())
    return values.reshape(-1, len(labels)), labels


def _read(path: Path) -> Any:
    from ...data_schemas.core.limits import check_cells
    from ...data_schemas.reading.files import read

    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    with path.open("rb") as file:
        start = file.read(8)
    if start.removeprefix(b"\xef\xbb\xbf").startswith(
        b"#"
    ):  # Stan writes comments above, among and below its rows
        before, adapted, after = decode(path.read_bytes(), path.name).partition("# Adaptation term")
        header = re.search(r"^[^#\s].*\n", before, re.MULTILINE)
        text = header[0] + adapted + after if adapted and header else before  # no warm-up rows
        try:
            return pd.read_csv(io.StringIO(text), comment="#")
        except ValueError as error:
            raise InputError(f"Cannot read {path.name} as Stan's CSV output: {error}") from None
    if not start.startswith(_NETCDF) and path.suffix.lower() != ".nc":
        return read(path).frame
    import xarray as xr

    for group in ("posterior", None):
        try:
            engine = "scipy" if start.startswith(b"CDF") else "h5netcdf"
            with xr.open_dataset(path, group=group, engine=engine) as found:
                check_cells(sum(each.size for each in found.data_vars.values()), path.name)
                return found.load()
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, IndexError):
            continue
    raise InputError(f"Cannot read {path.name} as NetCDF. Save it again with to_netcdf.")
