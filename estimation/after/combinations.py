"""Further terms, as expressions in an estimate's own."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, listing, suggestion, warn
from ...data_schemas.core.expressions import parse
from ..core.contrasts import Freedom, combined_errors, contrasts_of
from ..core.derived import Derived
from ..core.estimate import Estimate
from ..inference.bootstrap import Bootstrap
from ..inference.delta_method import Propagation, percentile_intervals
from .refitting import require_estimate

DRAWS = 4000
"""Behind a combination's interval, when the estimate has no stored draws of its own."""


def quote_terms(text: str, terms: Sequence[str]) -> str:
    """An expression with backticks around the terms that need them, such as log(dist)."""
    odd = sorted((term for term in terms if not term.isidentifier()), key=len, reverse=True)
    odd = [term for term in odd if not re.fullmatch(r"[\d.]*", term)]
    known = "".join(rf"|(?<![\w:.])({re.escape(term)})(?![\w:.])" for term in odd if term in text)
    return re.sub(f"`[^`]*`{known}", lambda found: f"`{found[0].strip('`')}`", text)


@dataclass(frozen=True)
class Extended:
    """Maps coefficients (points, terms) to themselves and then the `further` terms, in order."""

    terms: Sequence[str]
    further: Mapping[str, str]

    @classmethod
    def of(
        cls, terms: Sequence[str], omitted: Mapping[str, str], given: Mapping[str, str]
    ) -> "Extended":
        """Check that each expression reads only terms, and further terms that come before it."""
        further: dict[str, str] = {}
        for name, text in given.items():
            if not isinstance(text, str):
                raise InputError(f"'{name}' must be an expression in quotes, such as \"a + b\".")
            if name in terms or name in omitted:
                raise InputError(f"There is already a term '{name}'. Choose another name.")
            known = [*terms, *further]
            further[name] = quote_terms(text, [*known, *omitted])
            if not (read := parse(further[name]).names):
                raise InputError(f"'{text}' uses no term. Choose from: {listing(known, 20)}.")
            for term in read:
                if term in omitted:
                    raise InputError(f"In '{text}', '{term}' has no estimate: {omitted[term]}.")
                if term not in known:
                    raise InputError(f"In '{text}', '{term}' is no term. {suggestion(term, known)}")
        return cls(list(terms), further)

    def __call__(self, coefficients: Array) -> Array:
        columns = dict(zip(self.terms, coefficients.T, strict=True))
        for name, text in self.further.items():
            columns[name] = parse(text).evaluate(columns.__getitem__)
        return np.column_stack([*columns.values()]).astype(float)

    def reads(self, name: str) -> set[str]:
        """The estimate's own terms behind a term."""
        if name not in self.further:
            return {name}
        return {term for own in parse(self.further[name]).names for term in self.reads(own)}


def split_combination(fit: Estimate) -> tuple[Estimate, Mapping[str, str]]:
    """The estimate as it was before `combine`, and the further terms that it was given."""
    sampler = require_estimate(fit).sampler
    if not (isinstance(sampler, Derived) and isinstance(sampler.at, Extended)):
        return fit, {}
    changed = "coefficients covariance influence sampler intervals interval_name freedom_by_term"
    before = {name: getattr(sampler.parts[""], name) for name in changed.split()}
    return replace(fit, **before), sampler.at.further


def extend(fit: Estimate, given: Mapping[str, str]) -> tuple[Propagation, Extended]:
    """The propagation to an estimate's terms and these further ones, which must have values."""
    function = Extended.of(fit.terms, fit.omitted, given)
    # A sampler pickles with its parts, and has no use for their tables.
    parts = {"": replace(fit, data=None, fitted=None)}
    through = Propagation(function, parts, [*fit.terms, *given])
    point = function(fit.coefficients.to_numpy()[None])[0]
    with np.errstate(invalid="ignore"):
        usable = np.isfinite(point + through.slopes().sum(axis=0))[len(fit.terms) :]
    if not usable.all():
        text = list(given.values())[int(usable.argmin())]
        raise InputError(f"'{text}' has no finite value at the estimates. Check the expression.")
    return through, function


def combine(
    fit: Estimate, expressions: Mapping[str, str] | None = None, /, **named: str
) -> Estimate:
    """The estimate with further terms: sums, tariff equivalents or any other expression.

    For example, `combine(fit, total="rta + rta_lag4", percent="100 * (exp(total) - 1)")`. Each new
    term has its own error, and each of its draws is the expression in that draw of the others.

    Args:
        fit: Any estimate.
        expressions, named: Each new term's expression, by name. It may use the ones before it.
    """
    if not isinstance(expressions, Mapping | None):
        raise InputError('Give each new term a name, as in combine(fit, total="a + b").')
    given = {**(expressions or {}), **named}
    if not given:
        return require_estimate(fit)
    fit, earlier = split_combination(fit)
    if twice := [name for name in given if name in earlier]:
        raise InputError(f"There is already a term '{twice[0]}'. Choose another name.")
    through, function = extend(fit, given := {**earlier, **given})
    covariance, names = fit.covariance.to_numpy(), list(given)
    moments = through.moments(covariance)
    # Differences leave rounding in the slopes, and the terms that were there must not move.
    moments["covariance"].iloc[: len(covariance), : len(covariance)] = covariance
    combined = replace(fit, **moments, sampler=Derived(through.sources, function))
    if fit.freedom_by_term:
        combined = _with_own_freedom(combined, fit, through.slopes())
    if fit.sampler is not None:
        combined = _from_draws(combined, fit, through, names)
    elif odd := [name for name in names if function.reads(name) & set(fit.intervals)]:
        note = (
            f"The interval of {listing(odd)} is the usual one, though its parts' are "
            f"{fit.interval_name}. It is too narrow if the instruments are weak."
        )
        combined = replace(combined, caveats=(*combined.caveats, note))
    warn([*combined.warnings[len(fit.warnings) :], *combined.caveats[len(fit.caveats) :]])
    return combined


def _with_own_freedom(combined: Estimate, fit: Estimate, slopes: Array) -> Estimate:
    """Give each new term the variance and degrees of freedom that a coefficient would have."""
    own = fit.freedom_by_term
    matrix, degrees = combined_errors(fit.terms, fit.covariance.to_numpy(), own, slopes)
    variances = np.diag(combined.covariance)
    scale = np.sqrt(np.diag(matrix) / np.where(variances > 0, variances, np.inf))
    scale[: len(fit.terms)] = 1
    freedom = dict(zip(combined.terms, degrees.tolist(), strict=True)) | dict(own)
    return replace(
        combined,
        covariance=combined.covariance * np.outer(scale, scale),
        freedom_by_term=Freedom(freedom, contrasts_of(own)),
    )


def _from_draws(
    combined: Estimate, fit: Estimate, through: Propagation, names: list[str]
) -> Estimate:
    """Give the new terms errors and intervals from the draws that gave the others theirs."""
    sampler = fit.sampler
    count, seed = getattr(sampler, "distinct", DRAWS), 0
    if isinstance(sampler, Bootstrap) and sampler.known is not None:
        count, seed = len(sampler.known), sampler.known_seed
    draws = through.function(through.source_draws(count, seed))
    own = draws[:, len(fit.terms) :]
    usable, notes = np.isfinite(own).all(axis=1), []
    if not usable.any():
        raise InputError(f"No draw of the estimate gives {listing(names)} a value.")
    if not usable.all():
        notes.append(
            f"In {1 - usable.mean():.1%} of draws, {listing(names)} cannot be computed. The "
            "intervals leave those out, and are too narrow."
        )
    covariance = combined.covariance
    level = 1.0 if fit.uncertainty == "set" else fit.level
    intervals = percentile_intervals(own, names, level, few=isinstance(sampler, Bootstrap))
    if fit.uncertainty == "posterior" or isinstance(sampler, Bootstrap):
        matrix = np.atleast_2d(np.cov(draws[usable].T))
        spread = np.sqrt(np.diag(matrix))
        scale = np.append(fit.se, spread[len(fit.terms) :]) / np.where(spread > 0, spread, 1.0)
        covariance = pd.DataFrame(matrix * np.outer(scale, scale), combined.terms, combined.terms)
    return replace(
        combined,
        covariance=covariance,
        intervals={**fit.intervals, **intervals},
        interval_name=fit.interval_name or "percentile",
        warnings=(*fit.warnings, *notes),
    )
