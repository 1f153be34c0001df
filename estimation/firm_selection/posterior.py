"""The posterior of constrained gravity, from the whole system's errors."""

from dataclasses import replace

import numpy as np

from ...data_schemas.core.arrays import Array
from ...model.firm_selection.model import SHAPE
from ..bayes.sandwich_posterior import Unknowns
from ..core.estimate import Estimate
from ..inference.options import Inference
from .draws import SystemRefit
from .results import Terms


def with_system_posterior(
    estimate: Estimate,
    plain: Estimate,
    terms: Terms,
    shape: float,
    refit: SystemRefit | None,
    inference: Inference,
) -> Estimate:
    """`plain` has the errors at this `shape`. An uncertain shape comes with a `refit`.

    Such a shape is sampled too, and the coefficients then centre on those estimated under it.
    """
    from scipy.interpolate import CubicSpline

    free = terms.free
    normal = replace(
        plain, coefficients=plain.coefficients[free], covariance=plain.covariance.loc[free, free]
    )
    if refit is None or refit.prior is None:
        unknowns = Unknowns(free, normal, reported=lambda x: terms(x, np.full(len(x), shape)))
        return inference.posterior(estimate, unknowns)
    moves = [anchor.fit.coefficients - refit.point.coefficients for anchor in refit.anchors]
    knots = refit.shapes
    move = CubicSpline(knots, moves)

    def expected(points: Array) -> Array:
        return np.asarray(points[:, :-1] - move(points[:, -1].clip(knots[0], knots[-1])))

    unknowns = Unknowns([*free, SHAPE], normal, expected, lambda x: terms(x[:, :-1], x[:, -1]))
    inference = replace(inference, priors={**(inference.priors or {}), SHAPE: refit.prior})
    errors = f"{plain.errors} The Pareto shape has the prior {refit.prior}."
    return inference.posterior(replace(estimate, errors=errors), unknowns)
