"""A study's `[table.NAME]` and `[map]` sections: how its results are shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
)

from ...data_schemas.core.errors import InputError, require_choice
from ...data_schemas.core.names import resolve
from ...model.core.contract import PAIRS
from ...report.core.labels import SECTOR, Label, Labels, as_text
from ...report.core.pairs import WORLD
from ...report.core.reading import is_part
from ...report.formats.sheet import FORMATS, Format, Sheet
from ...report.tables.regression import Show, family
from ...report.tables.tables import require_label, table
from .binding import Context, at, validate_section

if TYPE_CHECKING:
    import pandas as pd

    from ...estimation.core.estimate import Estimate
    from ...model.core.contract import Model
    from ...report.core.results import SourcesView
    from ...report.drawing.atlas import Atlas
    from ...report.page.run_view import RunView

_CONFIG = ConfigDict(extra="forbid", use_attribute_docstrings=True, coerce_numbers_to_str=True)
_Names = Annotated[list[str], Field(min_length=1)]
_OF_ESTIMATES = ("estimates", "terms", "statistics", "show", "stars", "transpose")
_OF_EFFECTS = ("scenarios", "outcomes", "regions", "sectors", "origins", "destinations", "money")


class MathsSection(BaseModel):
    """Mathematics in LaTeX's notation, or text with such between dollar signs."""

    model_config = _CONFIG

    math: str


def _checked_label(label: object) -> object:
    require_label(label)
    return label


Text: TypeAlias = str | MathsSection
_Entry: TypeAlias = StrictBool | StrictInt | StrictFloat | Text


class NamingSection(BaseModel):
    """The keys of [output] that say what the report and all tables print for a name."""

    model_config = _CONFIG

    country_names: bool = False
    """Print countries' names in place of their ISO codes. CSV files keep the codes."""
    labels: dict[str, Text] = {}
    """What the report and all tables print for a region, sector, scenario, term or other name."""
    labels_from: str | list[str] = []
    """Tables whose column `name` has a label for each sector or region."""


class TableSection(BaseModel):
    """A table of estimates or, if it names scenarios, outcomes, regions or sectors, of effects."""

    model_config = _CONFIG

    title: Text = ""
    """The caption."""
    label: Annotated[str, BeforeValidator(_checked_label)] = ""
    """The name by which a document refers to the table. With a title, tab:NAME by default."""
    formats: list[Format] = list(FORMATS)
    """The files to write, by ending. By default all six."""
    labels: dict[str, Text] = {}
    """What to print for a term, estimate, fixed effect, statistic, scenario, outcome or region."""
    country_names: bool | None = None
    """Print countries' names in place of their ISO codes. By default as in [output]."""
    notes: Literal[False] | Text | list[Text] = []
    """Text to add beneath the table, or false for no notes at all."""
    standard_notes: bool = True
    """False leaves only your own notes."""
    rows: dict[str, _Entry | list[_Entry]] = {}
    """Further rows by their heading: an entry for each column, or one for all."""
    parameters: _Names | dict[str, str] | None = None
    """Rows for these parameters of the study, or for expressions in each estimate's terms."""
    decimals: Annotated[int, Field(ge=0, le=7)] | None = None
    """Digits after the point. By default, enough that no figure reads as zero."""
    estimates: _Names | None = None
    """The columns, in order. A split estimate gives all its parts, and `name[label]` one."""
    terms: _Names | None = None
    """The coefficients to show, in order. By default all."""
    statistics: list[str] | None = None
    """The statistics to show, in order. By default all."""
    show: Show | None = None
    """What stands under a coefficient: its standard error (the default), its interval, or both."""
    stars: bool | list[Annotated[float, Field(gt=0, lt=1)]] | None = None
    """False for no stars, or the p-values that earn one. By default 0.1, 0.05 and 0.01."""
    transpose: bool | None = None
    """A row for each estimate, which suits one that is split many ways."""
    scenarios: _Names | None = None
    """The scenarios whose effects to show. By default all."""
    outcomes: _Names | None = None
    """The outcomes to show for each scenario. By default the model's headline."""
    regions: _Names | None = None
    """The regions and groups to show, in order. By default all."""
    sectors: _Names | None = None
    """The sectors to show in place of each region's total."""
    origins: _Names | None = None
    """A row for each pair, from these regions or groups. With destinations alone, from all."""
    destinations: _Names | None = None
    """A row for each pair, to these regions or groups. With origins alone, to all."""
    money: bool | None = None
    """Show changes in money in place of percent."""

    def keys_among(self, keys: Sequence[str]) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]


class MapSection(BaseModel):
    """Where the regions are. The report then draws a map for each scenario."""

    model_config = _CONFIG

    path: str | None = None
    """A GeoJSON file of the regions' outlines or points, relative to the study file."""
    key: str | None = None
    """The GeoJSON property that names the region. By default, the one that matches most."""
    data: str | None = None
    """In place of a file: a table with region, latitude and longitude."""
    outcomes: _Names | None = None
    """The outcomes to map. By default the model's first outcome by region."""


@dataclass(frozen=True, eq=False)
class Presentation:
    """The checked sections, with the map's shapes read."""

    tables: Mapping[str, TableSection] = field(default_factory=dict)
    atlas: "Atlas | None" = None
    mapped: Sequence[str] | None = None
    country_names: bool = False
    common: Mapping[str, Label] = field(default_factory=dict)
    parameters: Sequence[str] = ()

    @property
    def labels(self) -> dict[str, Label]:
        """Those of [output], and those on which no two tables disagree. They apply throughout."""
        given = [section.model_dump()["labels"] for section in self.tables.values()]
        agreed = {
            name: text
            for own in given
            for name, text in own.items()
            if all(other.get(name, text) == text for other in given)
        }
        return agreed | dict(self.common)

    @property
    def naming(self) -> dict[str, Any]:
        """The options that give any table the study's names."""
        return {"labels": self.labels, "country_names": self.country_names}

    def check(
        self, fits: Mapping[str, "Estimate"], model: "Model | None", groups: Sequence[str] = ()
    ) -> list[str]:
        """Refuse names that the estimates or the model lack, before any draw. Returns warnings."""
        defaults = [p.name for p in model.parameters if p.default is not None] if model else []
        for name, section in self.tables.items():
            options = self._options(section)
            with at(f"[table.{name}]"):
                if isinstance(section.parameters, list):  # they are not drawn yet
                    for parameter in options.pop("parameters"):
                        require_choice("A parameter", parameter, [*self.parameters, *defaults])
                if fits and not section.keys_among(_OF_EFFECTS):
                    table(_pick_estimates(fits, section.estimates), **options)
        if model is None:
            return []
        shown = [each for each in model.outcomes if each.by != PAIRS]
        known = dict.fromkeys(each.reported_as or each.name for each in shown)
        by_pair = [each.name for each in model.outcomes if each.by == PAIRS]
        places = dict.fromkeys([*groups, *(name for own in model.axes.values() for name in own)])
        for name, section in self.tables.items():
            with at(f"[table.{name}]"):
                ends = [*(section.origins or ()), *(section.destinations or ())]
                for outcome in section.outcomes or ():
                    require_choice("An outcome", outcome, by_pair if ends else known)
                resolve(ends, places | {WORLD: None}, "region")
                resolve(section.regions or (), places, "region")
                resolve(section.sectors or (), places, "sector")
        with at("[map]"):
            regional = [o.reported_as or o.name for o in shown if o.by == ("region",)]
            for outcome in self.mapped or ():
                require_choice("An outcome to map", outcome, regional)
            return self.atlas.lacking(model.axes["region"]) if self.atlas else []

    def formats(self, table: str) -> tuple[Format, ...]:
        return tuple(self.tables[table].formats)

    def tabled(self, fits: Mapping[str, "Estimate"]) -> set[str]:
        """The estimates that a section's table shows in full."""
        whole = [
            s
            for s in self.tables.values()
            if not s.keys_among((*_OF_EFFECTS, "terms", "statistics"))
        ]
        return {name for section in whole for name in _pick_estimates(fits, section.estimates)}

    def _options(self, section: TableSection) -> dict[str, Any]:
        options = section.model_dump(exclude={"estimates", "formats"}, exclude_none=True)
        return self.naming | options | {"labels": self.labels | options["labels"]}

    def sheets(self, result: "RunView") -> dict[str, Sheet]:
        """Each section's table."""
        found = {}
        for name, section in self.tables.items():
            with at(f"[table.{name}]"):
                if result.fits and not section.keys_among(_OF_EFFECTS):
                    fits = _pick_estimates(result.fits, section.estimates)
                    part = _SomeFits(result.level, fits, result.parameters, result._quantities)
                    found[name] = table(part, **self._options(section))
                elif result.counterfactual is not None:
                    found[name] = table(result.counterfactual, **self._options(section))
        return found


@dataclass(frozen=True, eq=False)
class _SomeFits:
    """A run with only those estimates that one table shows."""

    level: float
    fits: Mapping[str, "Estimate"]
    parameters: "pd.DataFrame"
    _quantities: "SourcesView"


def _pick_estimates(
    fits: Mapping[str, "Estimate"], names: Sequence[str] | None
) -> dict[str, "Estimate"]:
    found: dict[str, Estimate] = {}
    for name in names or fits:
        parts = {own: fit for own, fit in fits.items() if name in (own, family(own)[0])}
        if not parts:
            require_choice("An estimate", name, fits)
        found |= parts
    return found


def load_presentation(
    tables: Mapping[str, Mapping[str, Any]],
    map: Mapping[str, Any] | None,
    context: Context,
    estimates: list[str],
    scenarios: list[str],
    parameters: list[str],
    output: NamingSection,
) -> Presentation:
    """Check the sections as far as can be done before anything is estimated, and read the map."""
    sections = {}
    for name, given in tables.items():
        sections[name] = validate_section(TableSection, given, place := f"[table.{name}]")
        _check_table(sections[name], place, estimates, scenarios)
    with at("[output]"):
        common = _listed_labels(output.labels_from, context) | output.model_dump()["labels"]
        Labels.read(common)
    plain = Presentation(sections, None, None, output.country_names, common, parameters)
    if map is None:
        return plain
    section = validate_section(MapSection, map, "[map]")
    if not scenarios:
        raise InputError("[map] has nothing to show in a study with no scenario. Leave it out.")
    with at("[map]"):
        return replace(plain, atlas=_atlas(section, context), mapped=section.outcomes)


def _listed_labels(tables: str | Sequence[str], context: Context) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in [tables] if isinstance(tables, str) else tables:
        own = context.table(name)
        keys = (
            [SECTOR + key for key in own.labels("sector")]
            if own.find("sector")
            else list(own.labels("region"))
        )
        for key, text in zip(keys, own.labels("name"), strict=True):
            if found.setdefault(key, text) != text:
                raise InputError(
                    f"labels_from gives '{key}' two names, '{found[key]}' and '{text}'. Keep one."
                )
    return found


def _check_table(
    section: TableSection, place: str, estimates: list[str], scenarios: list[str]
) -> None:
    given = section.model_dump()
    notes = given["notes"] if isinstance(given["notes"], list) else [given["notes"]]
    with at(place):
        for text in (given["title"], *given["labels"].values(), *notes):
            as_text(text)
        if section.regions and (section.origins or section.destinations):
            raise InputError("regions does not apply to a table of pairs. Leave it out.")
    kinds = section.keys_among(_OF_ESTIMATES), section.keys_among(_OF_EFFECTS)
    if all(kinds):
        raise InputError(
            f"{place} has {kinds[0][0]}, which is for estimates, and {kinds[1][0]}, which is for "
            "effects. Make it two tables."
        )
    for keys, known, what in zip(
        kinds, (estimates, scenarios), ("estimate", "scenario"), strict=True
    ):
        if keys and not known:
            raise InputError(f"{place} has {keys[0]}, but the study has no {what}. Leave it out.")
    for name in section.estimates or ():
        if name not in estimates:
            require_choice(f"{place}: an estimate", family(name)[0], estimates)
    for name in section.scenarios or ():
        if not is_part(name, scenarios):
            require_choice(f"{place}: a scenario", name, scenarios)


def _atlas(section: MapSection, context: Context) -> "Atlas":
    from ...report.drawing.atlas import from_coordinates, read_geojson

    if (section.path is None) == (section.data is None):
        raise InputError(
            'give either path = "regions.geojson" or data = "a table with coordinates".'
        )
    if section.data is not None:
        if section.key is not None:
            raise InputError("key names a property of a GeoJSON file. Leave it out.")
        return from_coordinates(context.table(section.data))
    return read_geojson(context.file(str(section.path)), section.key)
