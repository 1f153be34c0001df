"""A study's `[data.NAME]` section: where a table comes from and how it is prepared."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...data_schemas.core.errors import InputError, counted, listing, suggestion
from ...data_schemas.prepare import gaps, joins, merging
from ...data_schemas.reading import datasets
from ...data_schemas.reading.files import read
from ...data_schemas.tables.table import Built, Table
from ...data_schemas.tables.tidy import columns_for, tidy
from ..spec.binding import Context, at, validate_section
from ..spec.data_section import DataSection, ReadingKeys
from ..spec.registry import lookup, names
from .filling import fill_from_fit

__all__ = ["DataSection", "load_table"]

_SOURCES = ("path", "dataset", "from", "build")


def load_table(name: str, section: Mapping[str, Any], context: Context) -> Table | dict[str, Table]:
    """Read or build a section's table and prepare it. A builder or data set may give several."""
    place = f"[data.{name}]"
    with at(place):
        arguments = _arguments(section)
    own = {key: value for key, value in section.items() if key not in arguments}
    spec = validate_section(DataSection, own, place)
    sources = [key for key in _SOURCES if key in own]
    if len(sources) != 1:
        found = f"It has {listing(sources)}." if sources else 'Add path = "your file".'
        raise InputError(f"{place} needs exactly one of {listing(_SOURCES)}. {found}")
    if spec.path is None and (stray := [key for key in own if key in ReadingKeys.model_fields]):
        raise InputError(f"{place}: {stray[0]} applies to a file. Put it beside path.")
    with at(place):
        table = _source(spec, arguments, place, context)
    if isinstance(table, Table):
        return _prepare_table(table, spec, place, context)
    if steps := [key for key in own if key not in _SOURCES]:
        raise InputError(
            f"{place} makes several tables, so {steps[0]} has none to apply to. Put it in a "
            f'section of its own, with from = "{name}.{next(iter(table))}".'
        )
    return table


def _arguments(section: Mapping[str, Any]) -> dict[str, Any]:
    """A builder's keys: those it takes, even `path` or `columns`, and any that are not ours."""
    if not isinstance(section.get("build"), str):
        return {}
    takes = inspect.signature(lookup("TABLES", section["build"])).parameters
    ours = {field.alias or key for key, field in DataSection.model_fields.items()}
    return {key: value for key, value in section.items() if key in takes or key not in ours}


def _source(
    spec: DataSection, arguments: Mapping[str, Any], place: str, context: Context
) -> Table | dict[str, Table]:
    if spec.build is not None:
        made: Table | dict[str, Table] = context.call(
            lookup("TABLES", spec.build), arguments, place
        )
        return made
    if spec.from_ is not None:
        return context.table(spec.from_)
    if spec.dataset is not None:
        context.record(spec.dataset, datasets.checksum(spec.dataset))
        parts = datasets.table_names(spec.dataset)
        several = {part: datasets.dataset(f"{spec.dataset}.{part}") for part in parts}
        return several or datasets.dataset(spec.dataset)
    options = {key: getattr(spec, key) for key in ReadingKeys.model_fields}
    table = read(context.path(str(spec.path)), columns=spec.columns, **options)
    context.file(str(spec.path))  # notes its hash
    return table


def _prepare_table(table: Table, spec: DataSection, place: str, context: Context) -> Table:
    with at(place):
        if spec.columns and spec.path is None:
            table = tidy(replace(table, columns={**table.columns, **spec.columns}))
        table = _reshape_table(_in_units(table, spec), spec, context)
        for other in spec.join:
            options = other.model_dump(exclude={"data"})
            table = joins.join(table, context.table(other.data), **options)
        table = _in_units(table, spec)
    for column, rule in spec.derive.items():
        with at(own := f"{place} derive.{column}"):
            known = table.rates & {column}  # a rate that is derived anew is not converted twice
            table = _derive_column(table, column, rule, own, context)
            table = _in_units(replace(table, rates=table.rates | known), spec)
        if column in table.columns and column not in spec.columns:  # derived under a role's name
            table = replace(table, columns={**table.columns, column: column})
    with at(place):
        table = table.in_units(spec.units)
        for role in spec.columns:
            if spec.add_up is None or role in table.columns:
                table.role(role)
        if spec.where is not None:
            table = table.where(spec.where)
        if spec.fill_from is not None:
            table = fill_from_fit(table, context.estimate(spec.fill_from))
        for merge in spec.merge_regions:
            table = merging.merge_regions(table, **merge.model_dump())
    return table


def _in_units(table: Table, spec: DataSection) -> Table:
    """Convert each declared rate as soon as the table has it, so expressions see fractions."""
    present = {name: unit for name, unit in spec.units.items() if columns_for(table, (name,))}
    return table.in_units(present)


def _reshape_table(table: Table, spec: DataSection, context: Context) -> Table:
    """The steps that change which rows there are, before any column is added."""
    if spec.skip is not None:
        skipped = table.condition(spec.skip) == 1
        table = table.noting(*table.strangers(spec.skip))
        if skipped.all():
            raise InputError(f"skip leaves no row of {table.source}. Narrow '{spec.skip}'.")
        if skipped.any():
            count = counted(int(skipped.sum()), "row")
            table = table.take(~skipped).noting(f"{table.source}: skipped {count}: {spec.skip}.")
    if spec.recode is not None:
        codes = context.table(spec.recode.data)
        table = joins.recode_regions(table, codes, old=spec.recode.old, new=spec.recode.new)
    if spec.rename:
        table = joins.rename_regions(table, spec.rename)
    if spec.add_up is not None:
        table = merging.add_up(table, **spec.add_up.model_dump())
    if spec.add_pairs is not None or spec.fill_from is not None:
        table = gaps.add_pairs(table, spec.add_pairs or "missing")
    if spec.fill_zeros is not False:
        table = gaps.fill_zeros(table, None if spec.fill_zeros is True else spec.fill_zeros)
    if spec.own_flows is not None:
        options = spec.own_flows.model_dump(exclude={"data"})
        table = gaps.own_flows(table, context.table(spec.own_flows.data), **options)
    return table


def _derive_column(
    table: Table, column: str, rule: str | float | Mapping[str, Any], place: str, context: Context
) -> Table:
    """A builder returns either one value a row or, if it takes a `name`, the longer table."""
    if not isinstance(rule, Mapping):
        return table.derive(**{column: str(rule)})
    builder = next((key for key in rule if key in names("COLUMNS")), None)
    if builder is None:
        advice = suggestion(next(iter(rule), ""), names("COLUMNS"))
        raise InputError(f"none of its keys names a way to build a column. {advice}")
    function = lookup("COLUMNS", builder)
    own, first, *others = inspect.signature(function).parameters
    options = {key: value for key, value in rule.items() if key != builder}
    given = {own: table} | ({"name": column} if "name" in others else {})
    made = context.call(function, {first: rule[builder], **options}, place, **given)
    if isinstance(made, Table):
        return made
    texts = [v for value in rule.values() for v in (value if isinstance(value, list) else [value])]
    inputs = tuple(text for text in texts if isinstance(text, str) and text in table.frame)
    return table.assign(column, made, inputs, Built(builder, rule[builder], options))
