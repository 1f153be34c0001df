"""`hatband init`: look at a file of flows and write a commented study that runs."""

import itertools
import json
import os
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...data_schemas.core.errors import InputError
from ...data_schemas.core.expressions import quote
from ...data_schemas.core.names import label
from ...data_schemas.core.paths import write_failure, write_whole
from .survey import Survey, is_policy, survey

Keys = Mapping[str, tuple[Any, str]]


def write_study(data: Path, out: Path | None = None) -> Path:
    """Write a study of the flows in `data` and return its path. No file is ever overwritten.

    `out` is the study file or its folder, by default the current one. In a folder, the study is
    study.toml, or study-2.toml and so on if that is taken.
    """
    found = survey(data)
    out = Path() if out is None else out
    named = bool(out.suffix) and not out.is_dir()
    folder = out.parent if named else out
    try:
        path = Path(os.path.relpath(data.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        path = data.resolve().as_posix()
    text = "\n".join(_sections(found, path))
    numbered = (folder / f"study{f'-{n}' * (n > 1)}.toml" for n in itertools.count(1))
    target = out if named else next(file for file in numbered if not file.exists())
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name, or remove it first.")
    elsewhere = "choose another place with --out"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as failure:
        raise write_failure(target, failure, elsewhere) from None
    write_whole(target, text.encode(), elsewhere)
    return target


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        names = (key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _toml(key) for key in value)
        pairs = zip(names, map(_toml, value.values()), strict=True)
        return "{ " + ", ".join(f"{key} = {text}" for key, text in pairs) + " }"
    return json.dumps(value, ensure_ascii=False)


def _comment(text: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(label(text), 96))


def _section(header: str, keys: Keys, remark: str = "") -> str:
    lines = (f"{_comment(why)}{key} = {_toml(value)}\n" for key, (value, why) in keys.items())
    return _comment(remark) + f"{header}\n" * bool(header) + "".join(lines)


def _sections(found: Survey, path: str) -> Iterator[str]:
    table = found.table
    yield _section(
        "",
        {
            "title": (f"A first study of {label(table.source)}", ""),
            "seed": (0, ""),
            "draws": (2000, "Draws behind each band; 0 gives points only."),
        },
        "Written by hatband init. Read each line marked CHECK: those are guesses.",
    )
    derived = _derived_columns(found)
    keys = {"path": (path, ""), **found.keys}
    if derived:
        keys["derive"] = (derived, "New columns, from expressions in the file's own names.")
    yield _section("[data.trade]", keys)
    terms, effects = _regression(found, derived)
    if terms:
        yield _estimate("gravity", "trade", found, terms, effects, "The gravity equation.")
    else:
        yield _comment(
            "No column looks like a trade cost, so nothing is estimated. Bring distances or "
            'agreements from another table with join = "NAME", and add an [estimate.NAME] section.'
        )
    yield from _counterfactual(found, terms, derived)


def _derived_columns(found: Survey) -> dict[str, str]:
    origin, destination = (quote(found.table.role(end)) for end in ("origin", "destination"))
    derived = {}
    if distance := found.distance():
        logged = f"log({quote(distance)})"
        if not (found.table.values(distance)[found.own] > 0).all():
            logged = f"ifelse({origin} == {destination}, 0, {logged})"
        derived["log_distance"] = logged
    if (found.table.numbers("value", missing=True)[found.own] > 0).any():
        derived["international"] = f"{origin} != {destination}"
    if tariff := found.column("tariff"):
        logged = f"log(1 + {quote(tariff)})"
        if np.isnan(found.table.values(tariff)[found.own]).any():
            logged = f"ifelse({origin} == {destination}, 0, {logged})"
        derived["log_tariff"] = logged
    return derived


def _regression(found: Survey, derived: dict[str, str]) -> tuple[list[str], list[list[str]]]:
    """The terms and fixed effects: with pair effects if a policy changes over time."""

    def tariff(effects: list[list[str]]) -> list[str]:
        # Agreements cut tariffs, so without this term they would take the credit for both.
        rule = derived.get("log_tariff")
        return ["log_tariff"] if rule and found.varies(found.table.evaluate(rule), effects) else []

    effects = [["origin"], ["destination"]]
    if found.column("period") and len(found.table.codes("period")[1]) > 1:
        effects = [[*effect, "period"] for effect in effects]
        with_pairs = [*effects, ["origin", "destination"]]
        if changing := found.dummies(with_pairs):
            return [*changing, *tariff(with_pairs)], with_pairs
    costs = [name for name in derived if name != "log_tariff"]
    if "log_distance" not in derived and (logged := found.log_distance()):
        costs.insert(0, logged)
    return list(dict.fromkeys([*costs, *found.dummies(effects), *tariff(effects)])), effects


def _estimate(
    name: str, data: str, found: Survey, terms: list[str], effects: list[list[str]], remark: str
) -> str:
    def joined(roles: list[str]) -> str:
        return "^".join(quote(found.table.role(role)) for role in roles)

    formula = (
        f"{joined(['value'])} ~ {' + '.join(map(quote, terms))} | "
        f"{' + '.join(map(joined, effects))}"
    )
    keys = {
        "method": ("ppml", ""),
        "data": (data, ""),
        "formula": (
            formula,
            "CHECK: guessed the terms. Fixed effects follow the bar; a^b is one for each "
            "combination.",
        ),
        "cluster": ([joined(["origin", "destination"])], ""),
        "errors": (
            "dyadic_jackknife",
            'The usual errors, "robust", are too small when a few flows dominate or regions have '
            "shocks of their own.",
        ),
    }
    return _section(f"[estimate.{name}]", keys, remark)


def _counterfactual(found: Survey, terms: list[str], derived: dict[str, str]) -> Iterator[str]:
    table, period = found.table, found.column("period")
    keys: dict[str, tuple[Any, str]] = {"from": ("trade", "")}
    if period is not None:
        last = table.frame[period].max()
        shown = repr(last) if isinstance(last, str) else label(last)
        keys["where"] = (f"{quote(period)} == {shown}", "The period that scenarios start from.")
        table = table.where(keys["where"][0])
    latest = Survey(table)
    flows = table.numbers("value", missing=True)
    if not latest.own.any() or not (flows[latest.own] > 0).all():
        yield _comment(
            "A counterfactual needs each region's sales to itself, which this file lacks in whole "
            'or part. Give gross output by region in [data.output], set own_flows = "output" '
            'above, and add [model] with kind = "armington" and a [[scenario.NAME]].'
        )
        return
    if (tariff := found.column("tariff")) and table.frame[tariff].isna().any():
        rule = {tariff: f"ifelse(missing({quote(tariff)}), 0, {quote(tariff)})"}
        keys["derive"] = (rule, "CHECK: missing tariffs are taken for zero.")
    if (gaps := np.isnan(flows)).any():
        known = [n for n, rule in derived.items() if np.isfinite(table.evaluate(rule)[gaps]).all()]
        known = [name for name in known if name != "log_tariff" or name in terms]
        effects = [[end, *["period"] * bool(period)] for end in ("origin", "destination")]
        remark = "CHECK: fills missing flows, from only the covariates that all of them have."
        yield _estimate("filling", "trade", found, known, effects, remark)
        keys["fill_from"] = (
            "filling",
            f"CHECK: {gaps.sum():,} flows are missing. If they are zeros, say fill_zeros = true.",
        )
    yield _section("[data.baseline]", keys)
    policies = [term for term in terms if is_policy(term) and term not in derived]
    policy = next((n for n in policies if (table.values(n)[~latest.own] == 1).any()), None)
    model = {"kind": ("armington", ""), "flows": ("baseline", "")}
    if policy:
        model["trade_costs"] = ("gravity", "Turns a change in a covariate into a change in flows.")
    yield _section("[model]", model)
    prior = {"prior": "lognormal", "median": 4, "sigma": 0.2}
    remark = "CHECK: a usual value, not estimated from this file. A plain number works too."
    yield _section("[parameters]", {"trade_elasticity": (prior, remark)})
    abroad = " != ".join(quote(table.role(end)) for end in ("origin", "destination"))
    cheaper = {
        "scale": ({"trade_cost": 0.9}, "Trade costs fall by 10%."),
        "where": (abroad, 'Between all regions. For some only, say between = ["A", "B"] instead.'),
    }
    yield _section("[[scenario.cheaper_trade]]", cheaper)
    if policy:
        kept = " Tariffs stay as they are; set tariff too to raise them." * bool(tariff)
        ended = {
            "set": ({policy: 0}, f"As if {policy} were 0 between all regions.{kept}"),
            "where": (f"{quote(policy)} == 1 and {abroad}", ""),
        }
        yield _section("[[scenario.policy_ends]]", ended)
