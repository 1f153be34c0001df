"""A study's `[table.NAME]` and `[map]` sections: how its results are shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from ...data_schemas.core.errors import InputError, require_choice
from ...data_schemas.core.names import resolve
from ...model.core.contract import PAIRS
from ...report.core.reading import is_part
from ...report.formats.sheet import FORMATS, Format, Sheet
from ...report.tables.regression import Show, family
from ...report.tables.tables import table
from .binding import Context, at, validate_section

if TYPE_CHECKING:
    from ...estimation.core.estimate import Estimate
    from ...model.core.contract import Model
    from ...report.core.results import EffectsView
    from ...report.drawing.atlas import Atlas

_CONFIG = ConfigDict(extra="forbid", use_attribute_docstrings=True, coerce_numbers_to_str=True)
_Names = Annotated[list[str], Field(min_length=1)]
_OF_ESTIMATES = ("estimates", "terms", "statistics", "show", "stars", "transpose")
_OF_EFFECTS = ("scenarios", "outcomes", "regions", "sectors")


class TableSection(BaseModel):
    """A table of estimates or, if it names scenarios, outcomes, regions or sectors, of effects."""

    model_config = _CONFIG

    title: str = ""
    """The caption."""
    formats: list[Format] = list(FORMATS)
    """The files to write, by ending. By default all six."""
    labels: dict[str, str] = {}
    """What to print for a term, estimate, fixed effect, statistic, scenario, outcome or region."""
    notes: str | list[str] = []
    """Text to add beneath the table."""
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

    @property
    def labels(self) -> dict[str, str]:
        """The labels on which no two tables disagree. The report uses them throughout."""
        pairs = {pair for section in self.tables.values() for pair in section.labels.items()}
        names = [name for name, _ in pairs]
        return {name: text for name, text in pairs if names.count(name) == 1}

    def check(
        self, fits: Mapping[str, "Estimate"], model: "Model | None", groups: Sequence[str] = ()
    ) -> list[str]:
        """Refuse names that the estimates or the model lack, before any draw. Returns warnings."""
        self.sheets(fits, None)
        if model is None:
            return []
        shown = [each for each in model.outcomes if each.by != PAIRS]
        known = dict.fromkeys(each.reported_as or each.name for each in shown)
        places = [*groups, *(name for labels in model.axes.values() for name in labels)]
        for name, section in self.tables.items():
            with at(f"[table.{name}]"):
                for outcome in section.outcomes or ():
                    require_choice("An outcome", outcome, known)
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
        return {name for section in whole for name in _picked(fits, section.estimates)}

    def sheets(
        self, fits: Mapping[str, "Estimate"], effects: "EffectsView | None"
    ) -> dict[str, Sheet]:
        """Each section's table. Without `effects`, only those of estimates."""
        found = {}
        for name, section in self.tables.items():
            options = section.model_dump(exclude={"estimates", "formats"})
            options["labels"] = self.labels | section.labels
            with at(f"[table.{name}]"):
                if fits and not section.keys_among(_OF_EFFECTS):
                    found[name] = table(_picked(fits, section.estimates), **options)
                elif effects is not None:
                    found[name] = table(effects, **options)
        return found


def _picked(fits: Mapping[str, "Estimate"], names: Sequence[str] | None) -> dict[str, "Estimate"]:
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
) -> Presentation:
    """Check the sections as far as can be done before anything is estimated, and read the map."""
    sections = {}
    for name, given in tables.items():
        sections[name] = validate_section(TableSection, given, place := f"[table.{name}]")
        _check_table(sections[name], place, estimates, scenarios)
    if map is None:
        return Presentation(sections)
    section = validate_section(MapSection, map, "[map]")
    if not scenarios:
        raise InputError("[map] has nothing to show in a study with no scenario. Leave it out.")
    with at("[map]"):
        return Presentation(sections, _atlas(section, context), section.outcomes)


def _check_table(
    section: TableSection, place: str, estimates: list[str], scenarios: list[str]
) -> None:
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
