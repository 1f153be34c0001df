"""Stata and R files, whose columns may be labelled numbers, factors, dates or long integers."""

import io
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.names import fold, label
from ..core.roles import NAME_ROLES, role_of
from ..tables.declared import as_categories

_DAY = 86_400


def with_labels(frame: pd.DataFrame, named: Collection[str]) -> pd.DataFrame:
    """Regions and sectors take the value labels in `frame.attrs`; other columns keep their numbers.

    The other form stands beside each labelled column, as NAME_code or NAME_label. Labels are
    categories in the order of their numbers.
    """
    for name, labels in frame.attrs.pop("labels", {}).items():
        codes = frame[name]
        words = codes.map(labels).astype(object)
        words = words.where(words.notna(), codes.map(label, na_action="ignore"))
        levels = as_categories(words, pd.factorize(codes, sort=True)[0], ordered=False)
        if fold(name) in named or role_of(name) in NAME_ROLES:
            frame[name], other, values = levels, f"{name}_code", codes.array
        else:
            other, values = f"{name}_label", levels
        if other not in frame:
            frame[other] = values
    return frame


def read_stata(data: bytes) -> pd.DataFrame:
    """A Stata file, with its value labels in `attrs`."""
    with (
        warnings.catch_warnings(action="ignore"),
        pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False) as reader,
    ):
        frame: pd.DataFrame = reader.read()  # type: ignore[attr-defined]
        labels = reader.value_labels()
        # pandas offers no public map from columns to label sets.
        sets = dict(zip(frame.columns, reader._lbllist, strict=True))  # type: ignore[attr-defined]
    frame.attrs["labels"] = {
        name: labels[chosen]
        for name, chosen in sets.items()
        if chosen in labels and pd.api.types.is_numeric_dtype(frame[name])
    }
    return frame


@dataclass(frozen=True)
class _Labelled:
    values: Any
    labels: dict[Any, str]


def _floats(values: Any) -> Any:
    return np.ma.filled(getattr(values, "values", values).astype(float), np.nan)


def _dates(days: Any, _: Mapping[str, Any]) -> Any:
    return pd.to_datetime(_floats(days), unit="D")


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """POSIXct as the clock showed it. Midnight on 1 January in Paris is 31 December in UTC."""
    values = _floats(seconds)
    times = pd.to_datetime(values, unit="s")
    if zone := str(next(iter(attributes.get("tzone", ())), "")):
        try:
            return times.tz_localize("UTC").tz_convert(zone).tz_localize(None)
        except (KeyError, ValueError):
            pass
    # The zone was that of the user's computer. Local midnights are one or two times of day.
    hours = np.unique(values[~np.isnan(values)] % _DAY)
    if len(hours) > 3 or (hours % 900).any():
        return times
    return (times + pd.Timedelta(hours=13)).floor("D")


def _long_integers(doubles: Any, _: Mapping[str, Any]) -> Any:
    """bit64's integer64: each double's eight bytes are an integer, of which the least is NA."""
    whole = np.ascontiguousarray(np.ma.getdata(doubles), dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(whole.copy(), whole == np.iinfo(np.int64).min)


def _haven_column(values: Any, attributes: Mapping[str, Any]) -> Any:
    """A column that haven read from Stata or SPSS."""
    labels: Any = attributes.get("labels")
    if not hasattr(labels, "to_series"):
        return values
    return _Labelled(values, {code: str(word) for word, code in labels.to_series().items()})


def _data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    from rdata.conversion import DEFAULT_CLASS_MAP

    labelled = {}
    if isinstance(columns, dict):
        labelled = {name: each for name, each in columns.items() if isinstance(each, _Labelled)}
        columns = columns | {name: each.values for name, each in labelled.items()}
    frame: pd.DataFrame = DEFAULT_CLASS_MAP["data.frame"](columns, attributes)
    frame.attrs["labels"] = {str(name): each.labels for name, each in labelled.items()}
    return frame


_R_CLASSES = {
    "Date": _dates,
    "POSIXct": _times,
    "integer64": _long_integers,
    "haven_labelled": _haven_column,
    "labelled": _haven_column,
    "data.frame": _data_frame,
}


def r_frames(data: bytes) -> dict[str, pd.DataFrame]:
    """Every data frame and labelled matrix in an .rda or .rds file, also those inside lists."""
    import rdata

    with warnings.catch_warnings(action="ignore"):
        extension = ".rda" if data.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(data, extension=extension)
        content = rdata.conversion.convert(
            parsed, {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES}, default_encoding="utf-8"
        )
    frames: dict[str, pd.DataFrame] = {}

    def collect(name: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, inner in value.items():
                collect(f"{name}.{key}".lstrip("."), inner)
        elif isinstance(value, pd.DataFrame) or len(getattr(value, "dims", ())) == 2:
            frame = value if isinstance(value, pd.DataFrame) else value.to_pandas()
            numbered = pd.to_numeric(frame.index.to_series(), errors="coerce").notna().all()
            numbered &= isinstance(value, pd.DataFrame)
            frames[name] = frame.rename_axis("row_name").reset_index(drop=bool(numbered))

    collect("", content)
    return frames
