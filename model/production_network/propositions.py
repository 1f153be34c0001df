"""The propositions of Arkolakis, Huneeus and Miyauchi (2023), for a batch of draws."""

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ..core.inputs import Inputs
from .equations import (
    MATCHING,
    Primitives,
    ProductionNetworkEquations,
    ProductionNetworkState,
    frictions,
)


def _consumer_gap(p: Primitives) -> Array:
    """The elasticity of welfare to the wage over firms' costs."""
    return np.asarray(1 + (1 - p.mu) / (p.gamma_b * (p.sigma - 1)))[:, 0]


def welfare_statistic(p: Primitives, own_share: Array, own_links: Array) -> Array:
    """Proposition 3: welfare from the changes in a region's own share and own links."""
    beta, sigma = p.beta[:, 0], p.sigma[:, 0]
    return np.asarray(
        (own_links / own_share) ** ((1 - beta) / beta / (sigma - 1) * _consumer_gap(p))
    )


def world_effects(
    system: ProductionNetworkEquations,
    inputs: Inputs,
    old: ProductionNetworkState,
    new: ProductionNetworkState,
) -> dict[str, Array]:
    """Propositions 4 and 5 for one sector: the terms of log world welfare, plus one.

    Any friction counts as the iceberg cost that moves flows as much. The second-order term is half
    the derivative of the first along the shock, which takes the solved change in flows.
    """
    p, markets = system.p, system.economy.flows
    beta, sigma, mu = p.beta[:, 0, :1], p.sigma[:, 0], p.mu[:, 0]
    in_revenue = (p.labor / p.revenue)[:, 0, :1]
    domar = (1 - beta) / (1 - in_revenue) * in_revenue / beta * _consumer_gap(p)
    feedback = (p.b + p.s)[:, 0] * (1 - beta) / beta * (1 - mu) / (sigma - 1)
    per_flow = domar / ((sigma - 1) * p.delta[:, 0, 0])

    cells, effect = frictions(inputs, p)
    effect, split = effect[:, :, 0], markets.split(cells, 1)
    was, now = (
        split.old * each.seller[:, 0, split.origins] * each.buyer[:, 0, split.destinations]
        for each in (old, new)
    )
    first = (per_flow / (1 - feedback) * was * effect).sum(axis=1)
    second = (per_flow / (1 - feedback) * (now * np.exp(effect) - was) * effect).sum(axis=1) / 2
    shipped, iceberg = frictions(only_iceberg(inputs), p)
    technology = (per_flow * was[:, np.searchsorted(cells, shipped)] * iceberg[:, :, 0]).sum(axis=1)
    return {
        "technology_effect": 1 + technology,
        "network_effect": 1 + first - technology,
        "second_order_effect": 1 + second,
    }


def only_iceberg(inputs: Inputs) -> Inputs:
    """The scenario less its changes in search and matching."""
    calm = inputs.without_shocks().shifts
    return inputs.with_shifts(**{name: calm[name] for name in MATCHING})


def fixed_network(inputs: Inputs, p: Primitives) -> Inputs:
    """The same economy with links that do not respond, at the same trade elasticity.

    As in the paper's footnote 19, s is averaged over buying sectors. Cost shares stay as they are.
    """
    sigma = inputs["substitution_elasticity"]
    delta = 1 / (1 - p.b - p.s.mean(axis=1, keepdims=True))
    return only_iceberg(inputs).with_values(
        calibrated_at=sigma,
        substitution_elasticity=1 + (sigma - 1) * delta.reshape(sigma.shape),
        buyer_matching_elasticity=np.zeros_like(sigma),
        supplier_matching_elasticity=np.zeros_like(sigma),
    )


def search_balance(p: Primitives) -> Array:
    """λS/λB over σ/(σ − 1), (draws, sectors). Efficient search needs it to be 1 (D.24)."""
    buyers = np.where(p.lambda_b > 0, p.lambda_b, np.nan)
    return np.asarray(p.lambda_s / buyers * (p.sigma - 1) / p.sigma)[:, :, 0]


def may_have_several_equilibria(p: Primitives) -> Mask:
    """Draws that break Proposition 2's condition, which with sectors is taken sector by sector
    at each one's mean labour share."""
    beta = (p.beta * p.revenue).sum(axis=2, keepdims=True) / p.revenue.sum(axis=2, keepdims=True)
    scale = beta * (p.sigma - 1) < (1 - beta) * (1 - p.mu) * (p.b + p.s)
    upstream = 1 - beta * p.sigma - (1 - beta) * p.s * p.mu > (1 - beta) * (1 - p.b - p.s)
    return np.asarray((scale | upstream).any(axis=(1, 2)))
