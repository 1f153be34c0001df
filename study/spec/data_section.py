"""The keys of a study's `[data.NAME]` section, in the order in which they act."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ...data_schemas.core.errors import suggestion

_Item = TypeVar("_Item")


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _shorthand_for(key: str) -> BeforeValidator:
    """Let a table of keys be written as its main key's value alone."""
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


_Several = Annotated[list[_Item], BeforeValidator(_as_list)]
_Names = _Several[Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v)]]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class _Step(_Keys):
    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, keys: object) -> object:
        for key in keys if isinstance(keys, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"there is no key '{key}'. {suggestion(key, cls.model_fields)}")
        return keys


class Recode(_Step):
    """Rename regions through a table of codes."""

    data: str
    """The table of codes."""
    old: str
    """Its column with the names in use."""
    new: str
    """Its column with the names to use."""


class _Sums(_Step):
    add: _Names = []
    """Columns to sum besides the flows."""
    average: _Names = []
    """Columns to average, weighted by the flows."""


class AddUp(_Sums):
    """Sum the flows over everything but some columns."""

    by: _Names
    """The roles or columns to keep apart."""


class MergeRegions(_Sums):
    """Make one region of several."""

    into: str = "ROW"
    """The new region's name."""
    keep: _Names | None = None
    """The regions that stay; all others are merged."""
    regions: _Names | None = None
    """The regions to merge."""


class OwnFlows(_Step):
    """Own flows as output less exports."""

    data: str
    """The table of output by region."""
    column: str = "output"
    """Its column of gross output, in the units of the flows."""
    negative: Literal["error", "missing"] = "error"
    """What follows when exports exceed output."""


class Join(_Step):
    """Bring in the columns of another table."""

    data: str
    """The other table."""
    on: list[str] | dict[str, str] | None = None
    """The roles or columns to match, or a map from ours to theirs."""
    columns: list[str] | dict[str, str] | None = None
    """The columns to bring, or a map from new names to theirs."""
    unmatched: Literal["error", "missing", "drop"] = "error"
    """What happens to a row with no partner."""


class ReadingKeys(_Keys):
    """Settings for a file whose content leaves something open."""

    sheet: str | None = None
    """The Excel sheet, or the data frame in an R file."""
    member: str | None = None
    """The file inside a zip archive."""
    header: int | None = None
    """The number of the row that names the columns, counted from 1."""
    encoding: str | None = None
    """The code page, such as "cp1250"."""
    delimiter: str | None = None
    """The mark between cells."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    missing: _Several[str | float] = []
    """Further cells that mean "missing", such as -999."""
    text: _Names = []
    """Columns to keep as text though they look like numbers."""
    matrix: bool | str | None = None
    """Whether origins run down and destinations across, or the name for a matrix's cells."""
    select: _Names | None = None
    """The only columns to keep."""


class DataSection(ReadingKeys):
    """One table. With `build`, any other key is an argument of the builder."""

    path: str | None = None
    """A file, relative to the study file."""
    dataset: str | None = None
    """The name of a public data set, downloaded once."""
    from_: str | None = Field(None, alias="from")
    """Another table of the study, to prepare further."""
    build: str | None = None
    """The name of a table builder, such as a simulator."""
    columns: dict[str, str] = {}
    """The column that plays each role, such as origin, destination, period and value."""
    units: dict[str, Literal["percent", "fraction"]] = {}
    """Whether a column of rates holds percentages or fractions."""
    skip: str | None = None
    """A condition for rows that are not data, such as totals. They are left out first."""
    recode: Recode | None = None
    """Rename regions through a table of codes."""
    rename: dict[str, str] = {}
    """New names for regions, by old name."""
    add_up: Annotated[AddUp, _shorthand_for("by")] | None = None
    """Sum the flows, keeping these roles or columns apart."""
    add_pairs: Literal["zero", "missing"] | None = None
    """Add a row with this flow for each pair of regions that has none."""
    fill_zeros: bool | str = False
    """Take missing flows for zero: all of them, or those that meet a condition."""
    own_flows: Annotated[OwnFlows, _shorthand_for("data")] | None = None
    """Build own flows from a table of output."""
    join: _Several[Annotated[Join, _shorthand_for("data")]] = []
    """Tables whose columns to bring in."""
    derive: dict[str, str | float | dict[str, Any]] = {}
    """New columns, in order: each an expression or a builder."""
    where: str | None = None
    """A condition; only the rows that meet it are kept."""
    fill_from: str | None = None
    """The PPML estimate whose fitted means replace missing flows."""
    merge_regions: _Several[MergeRegions] = []
    """Regions to merge into one, such as a rest of the world."""
