"""Least squares with any fixed effects."""

import numpy as np

from ...data_schemas.core.arrays import Array
from .collinearity import stand_apart
from .design import Design
from .poisson import Fit, gram, regress


def fit_least_squares(design: Design) -> tuple[Design, Fit, Array]:
    """The design less its redundant terms, its fit, and the outcome net of effects and offset.

    One projection serves the outcome and the terms, and as a rule shows that none is redundant.
    """
    mass, terms = design.weights / design.weights.mean(), design.regressors
    columns = np.vstack([design.outcome - design.offset, terms.values.T])
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.sqrt(np.einsum("kr,kr,r->k", columns[1:], columns[1:], mass))
        columns = design.absorber.demean(columns.T, mass).T
        apart = stand_apart(gram(columns[1:].T, mass), lengths)
    if not apart:
        design = design.identified()
        columns = columns[[True, *(name in design.regressors.names for name in terms.names)]]
    net, coefficients = columns[0].copy(), np.zeros(len(columns) - 1)
    for _ in range(1 if apart else 2):  # a second pass recovers the digits that collinearity costs
        coefficients += regress(columns, mass)
        columns[0] = net - np.dot(coefficients, columns[1:])
    residuals = columns[0]
    fit = Fit(coefficients, design.outcome - residuals, columns[1:].T, mass, mass * residuals)
    return design, fit, net
