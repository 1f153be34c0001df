"""Simulated firm-to-firm records, drawn from an equilibrium of the production-network model."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import ComputationError, InputError
from ...data_schemas.core.limits import check_cells, whole_numbers
from ...data_schemas.tables.table import Table
from ..core.inputs import Inputs, Shift
from ..core.solver import solve_one
from ..trade.partner_sums import Markets
from .equations import ProductionNetworkEquations, ProductionNetworkValues, frictions

FERRY_MINUTES = 35
SECTORS = ("farms", "factories", "services")
REVENUE_SPREAD = 1.0
"""The standard deviation of log revenue among the firms of one region and sector."""
THICK_MARKETS = 0.7
"""The elasticity of matching to density at each end. Without it, constant returns in matching
would leave firms in larger places with fewer links each."""


def _geography(
    random: np.random.Generator, places: int, partners: int
) -> tuple[pd.DataFrame, Array, Array]:
    """Places along a coast, the last few on an island, and partners overseas; and the minutes
    between them with the ferry and with a bridge."""
    island = np.arange(places) >= places - max(1, places // 8)
    spots = np.column_stack(
        [random.uniform(0, 80, places), np.sort(random.uniform(0, 500, places))]
    )
    angles = np.linspace(0.5, 2.5, partners)
    spots = np.vstack([spots, 250 + 900 * np.column_stack([-np.sin(angles), np.cos(angles)])])
    island = np.append(island, np.zeros(partners, dtype=bool))
    people = np.append(random.lognormal(0, 0.5, places), np.full(partners, 5.0))
    names = [
        f"{'Island' if island[i] else 'Place'} {i + 1:0{len(str(places))}}" for i in range(places)
    ]
    abroad = [f"Partner {i + 1}" for i in range(partners)]
    regions = {
        "region": names + abroad,
        "labor_market": ["Home"] * places + abroad,
        "island": island.astype(int),
        "population": np.round(50_000 * people),
        "density": np.round(80 * people * random.lognormal(0, 0.2, len(people)), 1),
    }
    bridged = np.round(20 + np.linalg.norm(spots[:, None] - spots, axis=2))
    return pd.DataFrame(regions), bridged + FERRY_MINUTES * (island[:, None] != island), bridged


def _equilibrium(values: dict[str, Array], shocks: dict[str, Array]) -> tuple[Array, ...]:
    """Flows and relative links (sector, buyer sector, origin, destination), and revenue, final
    sales and relative firms (sector, region): a world of identical places, changed by `shocks`."""
    size, _, count = shocks["trade_cost"].shape
    purchases = np.tile((0.3 + 0.2 * np.eye(count) * count)[:, :, None] / count, size) * 0.9
    sales, even = purchases.sum(axis=1), np.full((count**2, size, size), 1 / size)
    economy = ProductionNetworkValues(Markets(even), None, purchases, sales, 1 - sales)
    calm = ("covariates", "iceberg_friction", "matching_efficiency", "productivity")
    shifts = {name: Shift.none(np.ones((size, 1))) for name in calm}
    shifts |= dict.fromkeys(("buyer_search_cost", "supplier_search_cost"), shifts["covariates"])
    for name, new in shocks.items():
        shifts[name] = Shift(np.ones(new.shape), np.arange(new.size), new.reshape(1, -1))
    build, inputs = (
        partial(ProductionNetworkEquations, economy, "additive"),
        Inputs(1, values, shifts),
    )
    with np.errstate(all="ignore"):
        x = solve_one(build, inputs)
    if x is None:
        raise ComputationError("No equilibrium was found for these parameters. Try milder ones.")
    system = build(inputs)
    now, levels = system.state(x), []
    for links, (seller, buyer) in enumerate([(now.seller, now.buyer), system.link_sides(now)]):
        cells, effect = frictions(inputs, system.p, bool(links))
        factors = np.ones((size * size * count, count))
        factors[cells] = np.exp(effect[0])
        pairs = factors.reshape(size, size, -1).transpose(2, 0, 1) / size
        levels.append(
            (pairs * seller[0, :, :, None] * buyer[0, :, None]).reshape(count, count, size, size)
        )
    final = system.p.alpha * now.spending[:, None]
    return (
        levels[0],
        levels[1] * purchases[:, :, None],
        now.balances.revenue[0],
        final[0],
        np.exp(now.firms[0]),
    )


def _pick_firms(
    random: np.random.Generator, homes: Positions, odds: Array, cells: Positions
) -> Positions:
    """A firm of each of these cells, in proportion to its odds. Firms are sorted by `homes`."""
    ends = np.cumsum(odds / np.bincount(homes, odds)[homes])
    found = np.searchsorted(ends, cells + random.uniform(1e-9, 1 - 1e-9, len(cells)))
    return np.asarray(found)


def _rewire(random: np.random.Generator, ends: Positions, cells: Positions) -> None:
    """Swap buyers within a cell until no link repeats, as none does among the model's continuum of
    firms. Drawing such links anew would take partners from the largest firms."""
    for _ in range(30):
        repeated = pd.Index(ends[0] * (ends.max() + 1) + ends[1]).duplicated()
        first = np.flatnonzero(repeated | (ends[0] == ends[1]))
        if not len(first):
            return
        low, high = (np.searchsorted(cells, cells[first] + step) for step in (0, 1))
        both = np.stack([first, random.integers(low, high)])
        both = both[:, (np.bincount(both.ravel())[both] == 1).all(axis=0)]
        ends[1, both] = ends[1, both[::-1]]


def _per_sector(value: float | Sequence[float], count: int, name: str, above: float) -> Array:
    values = np.array(value, dtype=float, ndmin=1)
    if len(values) not in (1, count) or not (values > above).all():
        raise InputError(f"{name} must be above {above:g}: one number, or one for each sector.")
    return np.resize(values, count)


def simulate_firms(
    *,
    places: int = 16,
    partners: int = 3,
    sectors: int = 3,
    firms: int = 15_000,
    links_per_firm: float = 10,
    substitution_elasticity: float | Sequence[float] = 4.0,
    buyer_search_curvature: float | Sequence[float] = 2.5,
    supplier_search_curvature: float | Sequence[float] = 2.2,
    matching_elasticity: float = 0.5,
    advertising_labor_share: float = 0.58,
    iceberg: float = -0.6,
    matching: float = -0.5,
    seed: int = 0,
) -> dict[str, Table]:
    """Simulate firms and their transactions from the production-network model.

    The country has `places`, an eighth of them on an island, and trades with `partners` under
    tariffs that act as iceberg costs. Links are Poisson around the model's, and frictions have
    random parts by pair and sector.

    Args:
        firms, links_per_firm: About how many firms there are, and links for each.
        matching_elasticity: λ on both sides.
        iceberg, matching: The frictions' elasticities to travel time, on the scale of flows.

    Returns:
        `transactions` (seller, buyer, value), `firms` (firm, region, sector, revenue, final_sales,
        density), `regions`, and `pairs` by origin, destination and sector (minutes,
        minutes_with_bridge, tariff, old_tariff).
    """
    places, partners, sectors, firms = whole_numbers(
        places=places, partners=partners, sectors=sectors, firms=firms
    )
    if (
        places < 2
        or partners < 0
        or sectors < 1
        or firms < 1
        or not 0 < links_per_firm < np.inf
        or seed < 0
    ):
        raise InputError("A simulation needs two places, a sector, firms, links and a seed from 0.")
    size = places + partners
    check_cells(
        firms * (16 * math.ceil(links_per_firm) + 20) + 16 * (size * sectors) ** 2, "The simulation"
    )
    sigma = _per_sector(substitution_elasticity, sectors, "substitution_elasticity", 1)
    gamma_b = _per_sector(buyer_search_curvature, sectors, "buyer_search_curvature", 1)
    gamma_s = _per_sector(supplier_search_curvature, sectors, "supplier_search_curvature", 1)
    if not 0 <= matching_elasticity < 1 / (1 / gamma_b.min() + 1 / gamma_s.min()):
        raise InputError("matching_elasticity over each curvature must add up to less than 1.")
    random = np.random.default_rng(seed)
    regions, minutes, bridged = _geography(random, places, partners)
    market = pd.factorize(regions["labor_market"])[0]
    rates = random.uniform(0, 0.25, (partners + 1, partners + 1, sectors)).round(3)
    tariff = (rates * (1 - np.eye(partners + 1))[:, :, None])[market[:, None], market]
    with_home = ((market[:, None] == 0) != (market == 0))[:, :, None]

    delta = 1 / (1 - matching_elasticity * (1 / gamma_b + (1 / gamma_s).mean()))
    far, noise = np.log(minutes / 100)[:, :, None], random.normal(0, 0.1, (2, *tariff.shape))
    people = regions["population"].to_numpy()
    thick = (regions["density"] / regions["density"].median()).to_numpy() ** THICK_MARKETS
    shocks = {
        "trade_cost": (1 + tariff) * np.exp((iceberg * far + noise[0]) / ((1 - sigma) * delta)),
        "matching_friction": np.exp(matching * far + noise[1]) * np.outer(thick, thick)[:, :, None],
        "population": people / people.mean(),
    }
    values = {
        "substitution_elasticity": sigma[None],
        "buyer_search_curvature": gamma_b[None],
        "supplier_search_curvature": gamma_s[None],
        "buyer_matching_elasticity": np.array([matching_elasticity]),
        "supplier_matching_elasticity": np.array([matching_elasticity]),
        "advertising_labor_share": np.array([advertising_labor_share]),
    }
    flows, links, revenue, final, entry = _equilibrium(values, shocks)
    links *= firms * links_per_firm / links.sum()

    homes = np.arange(entry.size).repeat(np.ceil(firms * entry / entry.sum()).astype(int).ravel())
    sector, region = np.divmod(homes, size)
    scale = random.lognormal(0, REVENUE_SPREAD, len(homes))
    share = scale / np.bincount(homes, scale)[homes]
    cells = np.arange(links.size).repeat(random.poisson(links).ravel())
    selling, buying, origin, destination = np.unravel_index(cells, links.shape)
    sides = [
        (scale ** (1 / gamma[sector]), own * size + place)
        for gamma, own, place in ((gamma_b, selling, origin), (gamma_s, buying, destination))
    ]
    ends, again = np.zeros((2, len(cells)), dtype=np.intp), np.arange(len(cells))
    for _ in range(10):
        ends[:, again] = [_pick_firms(random, homes, odds, at[again]) for odds, at in sides]
        again = np.flatnonzero(ends[0] == ends[1])
    value = (flows / links).ravel()[cells]
    for end, (odds, _) in zip(ends, sides, strict=True):
        value = value * (share * np.bincount(homes, odds)[homes] / odds)[end]
    _rewire(random, ends, cells)

    unit = 10 * people.sum()
    codes = pd.Index([f"F{number:06}" for number in range(len(homes))])
    labels = np.array(SECTORS if sectors == 3 else [f"sector {k + 1}" for k in range(sectors)])
    pairs = pd.MultiIndex.from_product([regions["region"]] * 2 + [labels])
    frames = {
        "transactions": {
            "seller": pd.Categorical.from_codes(ends[0], codes),
            "buyer": pd.Categorical.from_codes(ends[1], codes),
            "value": unit * value,
        },
        "firms": {
            "firm": codes,
            "region": regions["region"].to_numpy()[region],
            "sector": labels[sector],
            "revenue": unit * revenue.ravel()[homes] * share,
            "final_sales": unit * final.ravel()[homes] * share,
            "density": regions["density"].to_numpy()[region],
        },
        "regions": dict(regions),
        "pairs": {
            **dict(pairs.to_frame(index=False, name=["origin", "destination", "sector"])),
            "minutes": minutes.repeat(sectors),
            "minutes_with_bridge": bridged.repeat(sectors),
            "tariff": tariff.ravel(),
            "old_tariff": (tariff + 0.065 * with_home).ravel(),
        },
    }
    return {
        name: Table(pd.DataFrame(each), f"the simulated {name}") for name, each in frames.items()
    }
