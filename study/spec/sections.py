"""The study file's own keys. Those of methods, models and builders are their Python arguments."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema

from ...data_schemas.core.errors import InputError
from ...data_schemas.formats.text import decode
from ...model.scenarios.change import Change
from .binding import at, validate_section
from .presentation import NamingSection

FORMAT = 1
MOST_BYTES = 16 << 20
_CLOSED = ConfigDict(extra="forbid", use_attribute_docstrings=True)
_Labels = list[str | int] | str | int | None
_HINTS = {
    "[“”‘’„]": "Replace the curly quotes with straight ones.",
    r'"[^"]*\\': "In a path, write / in place of \\, or put it between single quotes.",
    r"=\s*-?\d+,\d": "Write decimals with a point, and no thousands separator.",
    r"=\s*(True|False)\b": "Write true and false in lower case.",
    r"=\s*\.\d": "Write a zero before the decimal point.",
    r"=\s*\[?\s*(?!true|false|inf|nan)[^\W\d]": "Put text between double quotes.",
    r"^\s*\[scenario": "For several changes, repeat the header as [[scenario.NAME]].",
    "\u00a0": "Replace the no-break space with an ordinary one.",
}


class ByLabelSection(BaseModel):
    """A value for each label."""

    model_config = _CLOSED

    by: str
    """What the labels are: origin, destination, region, sector or a column."""
    each: dict[str, float | str]
    """The value for each label. A group's name stands for its regions."""
    otherwise: float | str | None = None
    """The value for the other rows. Without it they do not change."""


_Values = dict[
    str, float | str | Annotated[dict[str, Any], WithJsonSchema(ByLabelSection.model_json_schema())]
]


class ChangeSection(BaseModel):
    """One change of a scenario. With no choice of rows, all rows change."""

    model_config = _CLOSED

    set: _Values = {}
    """New values of covariates or shocks: numbers, columns, parameters or expressions."""
    scale: _Values = {}
    """Factors on covariates or shocks."""
    add: _Values = {}
    """Amounts to add to covariates or shocks."""
    origin: _Labels = None
    """Keep the rows from these regions."""
    destination: _Labels = None
    """Keep the rows to these regions."""
    region: _Labels = None
    """Keep these regions, for a shock by region or together with partners."""
    partners: _Labels = None
    """Keep both directions between any of region and any of these."""
    sector: _Labels = None
    """Keep these sectors."""
    buyer_sector: _Labels = None
    """Keep these buying sectors."""
    between: _Labels = None
    """Keep both directions among these regions, and never a region with itself."""
    where: str | None = None
    """Keep the rows that meet this condition at the baseline."""
    extends: str | None = None
    """Another scenario, whose changes and parameters come first."""
    parameters: dict[str, Any] = {}
    """Other values of parameters for this scenario, in any form that [parameters] takes."""
    particular: str | None = None
    """A term that the scenario moves: the band is for one agreement's effect, not the average."""
    description: str | None = None
    """The change in your own words, for the report."""


class OutputSection(NamingSection):
    """Further results."""

    model_config = _CLOSED

    focus: _Labels = None
    """The regions or groups that the study is about. They lead the report, and get partners.csv."""
    money: str = ""
    """The unit of the baseline's values, such as "US$ million", for changes in money."""
    bilateral: bool = False
    """Write bilateral.csv: outcomes by pair, such as new flows, with bands."""
    keep_rows: bool = True
    """Store the table of flows behind each estimate, so that a loaded one can drive a scenario."""
    contributions: bool = False
    """Also solve each covariate or shock of a scenario alone."""


class Spec(BaseModel):
    """A hatband study."""

    model_config = _CLOSED

    title: str = ""
    """The heading of the report."""
    seed: int = Field(0, ge=0, lt=2**63)
    """The same study and seed give the same numbers."""
    draws: int = Field(2000, ge=0)
    """How many draws make the bands; 0 gives points only."""
    level: float = Field(0.95, gt=0, lt=1)
    """The level of intervals and bands."""
    workers: int | None = Field(None, ge=1)
    """Threads to use; by default one for each core."""
    format: int = Field(FORMAT, ge=1)
    """The version of the study format."""
    data: dict[str, dict[str, Any]] = {}
    """Tables, by name."""
    estimate: dict[str, dict[str, Any]] = {}
    """Estimates, by name."""
    model: dict[str, Any] | None = None
    """The model: its kind, tables and settings."""
    parameters: dict[str, Any] = {}
    """Numbers, expressions, priors, values by sector or region, or draws from a file."""
    scenario: dict[str, list[dict[str, Any]] | dict[str, Any]] = {}
    """Each scenario's changes, in order."""
    groups: dict[str, list[str | int] | str | int] = {}
    """Groups of regions, to report and to name wherever regions are listed."""
    differences: dict[str, tuple[str, str]] = {}
    """Further scenarios: the first of two minus the second."""
    table: dict[str, dict[str, Any]] = {}
    """Regression tables and tables of effects."""
    map: dict[str, Any] | None = None
    """Shapes or coordinates for maps in the report."""
    output: dict[str, Any] = {}
    """Further results."""


def read_study(path: Path) -> tuple[dict[str, Any], bytes]:
    """A study file's sections, and its bytes."""
    if not path.is_file():
        inside = f" Did you mean {path / 'study.toml'}?" if path.is_dir() else ""
        raise InputError(f"There is no study file {path}.{inside or ' Check the path.'}")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path.name} is too large to be a study. Give the .toml file, not data.")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    text = decode(content, path.name).replace("\r\n", "\n").replace("\r", "\n")
    try:
        sections = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path.name} nests its brackets too deeply to be a study.") from None
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()[:200]
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line))
        hint = next(hints, "Check its quotes and brackets, and that no key appears twice.")
        raise InputError(f"{path.name} is not valid TOML: {error}.\n  {line}\n{hint}") from None
    if isinstance(version := sections.get("format"), int) and version > FORMAT:
        raise InputError(
            f"{path.name} has format {version}, and this hatband reads up to {FORMAT}. Upgrade it."
        )
    return sections, content


def encoding_warnings(path: Path, content: bytes) -> list[str]:
    """A warning if the file's encoding had to be inferred."""
    if b"\0" in content or content.decode(errors="ignore").encode() == content:
        return []
    return [f"{path.name} is not UTF-8, so its accented letters are a guess. Save it as UTF-8."]


def sections_of(spec: Spec, scenario: str) -> list[dict[str, Any]]:
    own = spec.scenario[scenario]
    return own if isinstance(own, list) else [own]


def change_of(
    scenario: str, section: dict[str, Any], parameter: Callable[[str, Any], Any]
) -> Change:
    """One section as a change. `parameter` makes a parameter's value from its name and keys."""
    place = f"[[scenario.{scenario}]]"
    keys = dict(validate_section(ChangeSection, section, place))
    with at(place):
        keys["parameters"] = {
            name: parameter(name, own) for name, own in keys["parameters"].items()
        }
        return Change(**keys)
