"""A scenario's changes, checked once against a model and turned into inputs block by block."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import InputError, listing, suggestion
from ...data_schemas.tables.grid import distinct_labels
from ...data_schemas.tables.table import Table, has_column
from ..core.contract import COVARIATES, PAIRS, Model, Shock, TradeCostEstimate
from ..core.flow_noise import NOISE
from ..core.inputs import Inputs, Quantity, Shift
from .covariate_doubts import covariate_doubts
from .edits import OFFSET, POINT, CovariateEdit, Edit, Quantities, Step, kinds_of, terms_of
from .groups import Regions
from .likely_mistakes import covariate_slips, parameter_slips, shock_slips
from .plans import Plan
from .review import Routed, review_changes, review_covariates
from .selection import ShockCells, grid_of, level_column


class TermMove(NamedTuple):
    """The `cells` in which a term changes, and its `mean` change weighted by baseline flows."""

    cells: Positions
    mean: float


class Scenario:
    """Changes bound to a model and to the run's quantities.

    `known` holds the model's parameters under their names, already along the model's axes, and the
    coefficients of `trade_costs` under `prefix` and their terms. `names` are the quantities on
    which the result depends. `shadowed` are covariates that act as the shock of the same name.
    `accounts` say what each assignment did, and `words` each change in a plain sentence.
    `term_moves` has each term of `trade_costs` that moves.
    """

    def __init__(
        self,
        model: Model,
        plan: Plan,
        known: Quantities,
        trade_costs: TradeCostEstimate | None = None,
        prefix: str = "",
        regions: Regions | None = None,
    ) -> None:
        self.model, self.prefix = model, prefix
        self.warnings: list[str] = []
        self.shadowed: list[str] = []
        self._edits: dict[str, Edit] = {}
        shocks = {shock.name: shock for shock in model.shocks}
        data = trade_costs.data if trade_costs else None
        regions = regions or Regions(model.axes["region"])
        sources: dict[str, ShockCells] = {}
        steps: dict[str, list[Step]] = {}
        routed: list[Routed] = []
        for number, change in enumerate(plan.changes, 1):
            notes = self.warnings if number > plan.inherited else []
            for each in change.assignments:
                name, column = self._route(each.target, shocks, trade_costs)
                if name not in sources:
                    paired = shocks[name].by[:2] == PAIRS or name == COVARIATES
                    grid = grid_of(model, shocks[name])
                    sources[name] = ShockCells(grid, data if paired else None, regions)
                source = sources[name]
                for amount, mask in source.divide(
                    each, source.select(change, each.target, notes), notes
                ):
                    value = source.ungrouped(amount) if isinstance(amount, str) else amount
                    steps.setdefault(name, []).append(
                        Step(column, each.verb, value, mask, len(routed))
                    )
                routed.append(Routed(number, change, each, name))
        used = [each.name for each in model.parameters] + [prefix + t for t in model.coefficients]
        if model.noise is not None:
            known = {NOISE: Quantity(np.zeros(1)), **known}
            used.append(NOISE)
        for by, cells in _touched_cells(shocks, sources, steps).items():
            for name in (name for name in steps if shocks[name].by == by):
                kind = CovariateEdit if name == COVARIATES else Edit
                edit = kind(shocks[name], sources[name], steps[name], cells, known)
                if isinstance(edit, CovariateEdit) and trade_costs and data is not None:
                    used += self._bind(edit, sources[name], trade_costs, data, known)
                    found = list(review_covariates(edit, sources[name], trade_costs, data, known))
                    found += covariate_doubts(edit, sources[name], data, known)
                    if any(r.shock == name and r.number > plan.inherited for r in routed):
                        self.warnings += found
                used += edit.quantities
                self._edits[name] = edit
            edits = [edit for edit in self._edits.values() if edit.shock.by == by]
            levels = [
                model.levels[n].flat[cells] for n in model.levels if self._edits.get(n) in edits
            ]
            kinds = kinds_of([*levels, *(t for edit in edits for t in edit.traits())], len(cells))
            for edit in edits:
                edit.kinds = kinds
        self.names = list(dict.fromkeys(used))
        self.known = {name: known[name] for name in self.names}
        self._fixed: dict[str, Shift] = {}
        own = {each.shock for each in routed if each.number > plan.inherited}
        own |= {name for name, edit in self._edits.items() if edit.quantities and plan.parameters}
        point = self.inputs(POINT)
        moves = self._check_shocks(point, sources, own)
        self.term_moves = self._term_moves(sources)
        review = review_changes(model, routed, self._edits, sources, known, plan.inherited)
        self.accounts, self.words = review.accounts, review.words
        self.warnings = list(dict.fromkeys([*self.warnings, *review.warnings]))
        if len(plan.changes) > plan.inherited and not review.warnings:
            self.warnings += model.slips(point)
        if plan.parameters or not plan.inherited:
            self.warnings += parameter_slips(model, point)
        if not plan.changes:
            self.warnings.append(
                "It has no change, so it has no effect. To give another scenario other "
                'parameters, add extends = "NAME".'
            )
        elif not (moves or review.warnings) and len(plan.changes) > plan.inherited:
            self.warnings.append("Nothing changes: together, its changes cancel.")

    def _route(
        self, target: str, shocks: Mapping[str, Shock], estimate: TradeCostEstimate | None
    ) -> tuple[str, str]:
        """The shock through which a change in `target` acts, and the name that it edits."""
        own = [name for name in shocks if name != COVARIATES]
        data = estimate.data if estimate and COVARIATES in shocks else None
        covariates: set[str] = set()
        if estimate and data is not None:
            covariates = covariates.union(*map(data.ingredients, terms_of(estimate).values()))
        rates = {
            column.casefold(): name
            for name, grid in self.model.grids.items()
            if name in shocks and (column := level_column(grid, shocks[name]))
        }
        if (shock := target if target in own else rates.get(target.casefold())) is not None:
            if target in covariates:
                self.shadowed.append(target)
            return shock, shock
        if data is not None and has_column(data, target) and data.column(target) in covariates:
            return COVARIATES, data.column(target)
        hint = "" if estimate or COVARIATES not in shocks else " A covariate needs trade_costs."
        if estimate and estimate.data is None:
            hint = " The estimate holds no table, so it knows no covariates. Estimate it again."
        raise InputError(
            f"'{target}' is neither a shock of the model nor a covariate of its trade-cost "
            f"estimate. {suggestion(target, [*own, *sorted(covariates)])}{hint}"
        )

    def _bind(
        self,
        edit: CovariateEdit,
        source: ShockCells,
        estimate: TradeCostEstimate,
        data: Table,
        known: Quantities,
    ) -> list[str]:
        omitted = edit.bind(source, estimate, data, self.prefix)
        with np.errstate(all="ignore"):
            edit.require_seen(data, known, POINT)
            moves = edit.moves(known, POINT, slice(None))
        self.warnings += covariate_slips(edit, source, data, "tariff" in self.model.levels)
        for term, move in moves.items():
            if (bad := ~np.isfinite(move[0])).any():
                _require_period(source.grid.table, data, edit.before)
                raise InputError(
                    f"The term '{term}' is missing or not finite, before or after the change, at "
                    f"{source.grid.name(int(edit.cells[bad][0]))} ({bad.sum():,} in all). Fill in "
                    "the covariate, or leave those rows out of the change with where."
                )
            if term in omitted and move.any():
                raise InputError(
                    f"The scenario moves the term '{term}', which has no coefficient: "
                    f"{estimate.omitted[term].rstrip('.')}. Change the formula or the scenario."
                )
            if term in omitted or not (move.any() or edit.quantities):
                del edit.terms[term]
        if not any(known[name].uncertain for name in edit.quantities):
            edit.fixed = {term: moves[term] for term in edit.terms}
        for term, why in estimate.details.get("confounded", {}).items():
            if term in edit.terms:
                self.warnings.append(
                    f"It moves '{term}', whose coefficient is not that term's alone: {why}"
                )
        return [self.prefix + term for term in edit.terms if term != OFFSET]

    def _check_shocks(
        self, point: Inputs, sources: Mapping[str, ShockCells], own: set[str]
    ) -> bool:
        """Refuse impossible values at the point, warn of likely slips, and keep what is certain.

        Only the shocks in `own` get warnings: an extended scenario has had the others'.
        Returns whether any shock moves, or may in other draws.
        """
        for name, edit in self._edits.items():
            shift, grid = point.shifts[name], sources[name].grid
            new, old = shift.values[0], shift.old
            if (bad := (new != old) & ~edit.shock.allows(new)).any():
                stopping = [shock.name for shock in self.model.shocks if shock.stops]
                hint = f" To stop a flow, set {stopping[0]} to inf." if stopping else ""
                raise InputError(
                    f"'{name}' must be {edit.shock.range}, but the scenario makes it "
                    f"{new[bad][0]:g} at {grid.name(int(shift.cells[bad][0])) or 'all'}"
                    f". It is the {edit.shock.meaning}.{hint * bool(np.isinf(new[bad][0]))}"
                )
            self.warnings += shock_slips(edit, shift, sources[name]) if name in own else ()
            if name != COVARIATES and not any(self.known[n].uncertain for n in edit.quantities):
                self._fixed[name] = shift
        read = (name for edit in self._edits.values() for name in edit.quantities)
        return point.changes(*self._edits) or any(self.known[name].uncertain for name in read)

    def _term_moves(self, sources: Mapping[str, ShockCells]) -> dict[str, TermMove]:
        if not isinstance(edit := self._edits.get(COVARIATES), CovariateEdit):
            return {}
        flows = self.model.row_values(edit.shock, sources[COVARIATES].grid)
        sizes = np.ones(len(edit.rows)) if flows is None else np.nan_to_num(abs(flows[edit.rows]))
        with np.errstate(all="ignore"):
            moves = edit.moves(self.known, POINT, slice(None))
        return {
            term: TermMove(edit.cells[move[0] != 0], float(sizes @ move[0] / (sizes.sum() or 1)))
            for term, move in moves.items()
            if term != OFFSET and move.any()
        }

    @property
    def moves_covariates(self) -> bool:
        return COVARIATES in self._edits

    def _shift(self, shock: Shock, draws: Positions, origins: slice | None) -> Shift:
        baseline, edit = self.model.baseline(shock), self._edits.get(shock.name)
        if edit is None:
            return Shift.none(baseline)
        cells, kinds, part = edit.cells, edit.kinds, slice(None)
        if origins is not None:
            ends = np.array([origins.start, origins.stop]) * baseline[0].size
            part = slice(*np.searchsorted(cells, ends))
            cells, kinds = cells[part], None
        chosen = part if kinds is None else kinds.examples
        at = edit.cells[chosen]
        old = baseline.flat[at] if shock.name in self.model.levels else np.ones(len(at))
        with np.errstate(all="ignore"):
            return Shift(baseline, cells, edit.values(old, self.known, draws, chosen), kinds)

    def inputs(self, draws: Positions, origins: slice | None = None) -> Inputs:
        """The inputs for these rows of the quantities; shifts by pair for `origins` alone."""

        def full(name: str) -> Array:
            values = self.known[name].at(draws)
            return values if len(values) == len(draws) else values.repeat(len(draws), axis=0)

        shifts, values = {}, [each.name for each in self.model.parameters]
        for shock in self.model.shocks:
            part = origins if shock.by[:2] == PAIRS else None
            fixed = self._fixed.get(shock.name) if part is None else None
            shifts[shock.name] = fixed or self._shift(shock, draws, part)
        return Inputs(
            len(draws),
            {name: full(name) for name in [*values, *[NOISE] * (NOISE in self.known)]},
            shifts,
            {term: full(self.prefix + term) for term in self.model.coefficients},
        )

    def impossible(self, model: Model, inputs: Inputs, draws: Positions) -> dict[str, Mask]:
        """The draws that cannot be used, under the rule that each breaks."""
        broken = {}
        for name, quantity in self.known.items():
            if quantity.uncertain:
                finite = np.isfinite(quantity.at(draws)).reshape(len(draws), -1)
                broken[f"{name} must have a value"] = ~finite.all(axis=1)
        for each in self.model.parameters:
            held = each.range.holds(inputs[each.name]).reshape(len(draws), -1)
            broken[f"{each.name} must be {each.range}"] = ~held.all(axis=1)
        for name, edit in self._edits.items():
            if name not in self._fixed:
                shift = inputs.shifts[name]
                ends = np.array([shift.distinct.min(), shift.distinct.max()])
                if not edit.shock.allows(ends).all():
                    bad = ~edit.shock.allows(shift.values) & (shift.values != shift.old)
                    broken[f"{name} must be {edit.shock.range}"] = bad.any(axis=1)
        broken.update(model.impossible(inputs))
        return {rule: np.broadcast_to(bad, len(draws)) for rule, bad in broken.items() if bad.any()}


def _require_period(table: Table, data: Table, columns: Iterable[str]) -> None:
    """Refuse to take covariates from an estimate whose data lack the baseline's period."""
    absent = [name for name in columns if not has_column(table, name)]
    if absent and table.find("period") and data.find("period"):
        period, periods = distinct_labels(table, "period")[0], distinct_labels(data, "period")
        if period not in periods:
            raise InputError(
                f"{table.source} has no column '{absent[0]}', and the estimate's data have no "
                f"period {period} to take it from. Add the column, or choose a baseline among "
                f"{listing(periods, 12)}."
            )


def _touched_cells(
    shocks: Mapping[str, Shock], sources: Mapping[str, ShockCells], steps: Mapping[str, list[Step]]
) -> dict[tuple[str, ...], Positions]:
    """The cells that any step selects, shared among the shocks that have the same axes."""
    marks: dict[tuple[str, ...], Mask] = {}
    for name, own in steps.items():
        grid = sources[name].grid
        mark = marks.setdefault(shocks[name].by, np.zeros(int(np.prod(grid.shape)), dtype=bool))
        for step in own:
            mark[grid.cells[step.mask]] = True
    return {by: np.flatnonzero(mark) for by, mark in marks.items()}
