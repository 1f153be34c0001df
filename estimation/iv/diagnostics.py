"""The first stage, measures of its strength, and the over-identification test."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import InputError, listing
from ...data_schemas.core.exhibits import Exhibit
from ..core.estimate import Estimate
from ..inference.error_model import ErrorModel, definite_or_bound
from ..regression.design import Design
from .k_class import IVData, IVFit, is_definite, solve
from .projections import Projections, Spreads

RULE_OF_THUMB = 10.0
TOLERATED_BIAS = 0.1
JUST_IDENTIFIED: Mapping[str, float | str] = {"Over-identification p": "just identified"}

Test: TypeAlias = tuple[Mapping[str, float | str], tuple[str, ...]]
"""A test's rows for a regression table, and a warning if it rejects."""


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """Each endogenous regressor, then the outcome, regressed on orthonormal instruments.

    A `mix` is a weight for each of these equations: (-β, 1) makes the structural error.
    """

    system: IVData
    noise: ErrorModel

    @property
    def slopes(self) -> Array:
        """(instrument, equation)."""
        system = self.system
        return system.triangle[system.controls : system.exogenous, system.exogenous :]

    @cached_property
    def _spreads(self) -> Spreads:
        system = self.system
        return self.noise.measure(
            Projections(system.basis, system.controls, system.reduced_residuals)
        )

    @cached_property
    def covariance(self) -> Array:
        """Of the slopes, (equation, instrument, equation, instrument)."""
        return definite_or_bound(*self._spreads[:2]).reshape(self.slopes.T.shape * 2)

    @property
    def freedom(self) -> float:
        """Of tests on the slopes."""
        return self._spreads.freedom or self.noise.freedom(self.system.exogenous)

    def variance(self, mix: Array) -> Array:
        """The covariance of `slopes @ mix`."""
        picks = np.kron(mix, np.eye(len(self.slopes)))
        return definite_or_bound(*(picks @ each @ picks.T for each in self._spreads[:2]))

    def wald(self, mix: Array, directions: Array | None = None) -> float:
        """The statistic for no effect of the instruments on a mix, in some directions or all."""
        directions = np.eye(len(self.slopes)) if directions is None else directions
        variance = directions.T @ self.variance(mix) @ directions
        return quadratic(directions.T @ self.slopes @ mix, variance)


def quadratic(values: Array, variance: Array) -> float:
    """A Wald statistic; NaN when the variance is singular."""
    return float(values @ np.linalg.solve(variance, values)) if is_definite(variance) else np.nan


def effective_f(reduced: ReducedForm, mix: Array) -> tuple[float, float]:
    """The F of Montiel Olea and Pflueger (2013), and its simplified 5% critical value.

    Below that value, 2SLS may have over a tenth of its worst-case bias.
    """
    from scipy.special import chndtrix

    slopes, variance = reduced.slopes @ mix, reduced.variance(mix)
    shares, x = np.linalg.eigvalsh(variance / np.trace(variance)), 1 / TOLERATED_BIAS
    freedom = (1 + 2 * x) / (shares @ shares + 2 * x * shares.max())
    critical = chndtrix(0.95, freedom, x * freedom) / freedom
    return float(slopes @ slopes / np.trace(variance)), float(critical)


def kleibergen_paap_f(reduced: ReducedForm) -> float:
    """The rk Wald F of Kleibergen and Paap (2006); that of Cragg and Donald under iid errors."""
    system = reduced.system
    whiten = np.linalg.inv(
        np.linalg.qr(system.triangle[system.controls :, system.exogenous : -1])[1]
    )
    left, _, right = np.linalg.svd(reduced.slopes[:, :-1] @ whiten)
    weakest = np.append(whiten @ right[-1], 0)
    return reduced.wald(weakest, left[:, len(right) - 1 :]) / system.instruments


def conditional_f(reduced: ReducedForm, at: int) -> float:
    """The F of Sanderson and Windmeijer (2016): one regressor's strength, given the others."""
    slopes = reduced.slopes[:, :-1]
    others = np.linalg.lstsq(np.delete(slopes, at, axis=1), slopes[:, at])[0]
    return reduced.wald(np.append(np.insert(-others, at, 1), 0)) / (len(slopes) - len(others))


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What goes into an estimate's statistics, exhibits and caveats."""

    statistics: Mapping[str, float | str]
    exhibit: Exhibit
    caveats: tuple[str, ...]

    def attached(
        self,
        estimate: Estimate,
        design: Design,
        tests: Mapping[str, float | str],
        warnings: tuple[str, ...],
    ) -> Estimate:
        """The estimate with this first stage, and with further tests and their warnings."""
        return replace(
            estimate,
            statistics={**self.statistics, **tests},
            exhibits=(self.exhibit,),
            details={
                **estimate.details,
                "first_stage": self.exhibit.frame,
                "confounded": design.confounded,
            },
            warnings=(*estimate.warnings, *warnings),
            caveats=(*estimate.caveats, *self.caveats),
        )


def _shown(value: float) -> float | str:
    return "too few clusters" if np.isnan(value) else value


def first_stage(reduced: ReducedForm, remedy: str, comfort: str = "") -> Diagnosis:
    """The first stage and its strength. A weak one's caveat has this `comfort` and `remedy`."""
    system, design = reduced.system, reduced.noise.design
    names, block = design.endogenous.names, slice(system.controls, system.exogenous)
    to_units = np.linalg.inv(system.triangle[block, block]) / system.scale[block, None]
    statistics: dict[str, float | str] = {}
    frames = []
    for at, (name, mix) in enumerate(zip(names, np.eye(len(names) + 1), strict=False)):
        column = system.exogenous + at
        total = np.sum(system.triangle[system.controls :, column] ** 2)
        explained = np.sum(reduced.slopes[:, at] ** 2) / total
        if explained > 1 - 1e-11:
            raise InputError(
                f"The instruments ({listing(design.instruments.names)}) reproduce '{name}' "
                "exactly, so they are that regressor in disguise. Use other instruments."
            )
        strength, critical = effective_f(reduced, mix)
        statistics["Effective F" + f", {name}" * (len(names) > 1)] = strength
        own = to_units * system.scale[column]
        frames.append(
            pd.DataFrame(
                {
                    "regressor": name,
                    "instrument": design.instruments.names,
                    "value": own @ reduced.slopes[:, at],
                    "se": np.sqrt(np.diag(own @ reduced.variance(mix) @ own.T)),
                    "partial R2": explained,
                    "effective F": strength,
                }
                | ({"conditional F": conditional_f(reduced, at)} if len(names) > 1 else {})
            )
        )
    joint = kleibergen_paap_f(reduced)
    statistics["Kleibergen-Paap F"] = _shown(joint)
    if len(names) == 1:
        weak = not strength >= critical
        verdict = f"the effective F is {strength:.1f}, below its critical value of {critical:.1f}"
    else:
        weak = not joint >= RULE_OF_THUMB
        verdict = f"the Kleibergen-Paap F is {joint:.1f}, below {RULE_OF_THUMB:g}"
        verdict = (
            "there are too few clusters to measure its strength" if np.isnan(joint) else verdict
        )
    caveat = with_remedy(
        f"Weak first stage for {listing(names)}: {verdict}. The estimate may be biased and the "
        f"usual intervals and bands too narrow. {comfort}".strip(),
        remedy,
    )
    note = "Each endogenous regressor on the instruments, given the controls and fixed effects."
    exhibit = Exhibit("first_stage", "First stage", pd.concat(frames, ignore_index=True), note)
    return Diagnosis(statistics, exhibit, (caveat,) * weak)


def overidentification(reduced: ReducedForm, fit: IVFit) -> Test:
    """Sargan's test under iid errors and Hansen's otherwise, with a warning if it rejects."""
    system, noise = reduced.system, reduced.noise
    spare = system.instruments - (reduced.slopes.shape[1] - 1)
    if not spare:
        return JUST_IDENTIFIED, ()
    slopes, outcome = reduced.slopes[:, :-1], reduced.slopes[:, -1]
    value: float
    if noise.kind.equal_variances:
        moments = outcome - slopes @ fit.coefficients[system.controls :]
        name, value = (
            "Sargan",
            float(moments @ moments / np.mean(system.residuals(fit.coefficients) ** 2)),
        )
    else:
        residuals = system.residuals(solve(system).coefficients)
        variance = noise.spread(system.basis[:, system.controls :] * residuals[:, None])
        name, value = "Hansen J", np.nan
        if is_definite(variance) and noise.units > system.instruments:
            tilted = np.linalg.solve(variance, slopes)
            efficient = np.linalg.solve(tilted.T @ slopes, tilted.T @ outcome)
            value = quadratic(outcome - slopes @ efficient, variance)
    rows = len(noise.design)
    return overidentification_test(name, float(value) * min(1, (noise.rows_left + 1) / rows), spare)


def overidentification_test(name: str, value: float, spare: int) -> Test:
    """A chi-squared statistic on so many spare instruments, as an over-identification test."""
    from scipy.special import chdtrc

    p = float(chdtrc(spare, value))
    rejects = (
        f"The over-identification test rejects (p = {p:.2g}): the instruments imply different "
        "coefficients, so one of them may be invalid, or the effect is not the same everywhere."
    )
    return {name: _shown(value), "Over-identification p": _shown(p)}, (rejects,) * (p < 0.05)
