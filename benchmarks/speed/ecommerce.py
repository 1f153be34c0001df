"""A further draw of the e-commerce model, beside SciPy's root finder on the same equations."""

import warnings

import numpy as np
from scipy.optimize import root

import hatband as hb
from benchmarks.harness import Row, timed
from hatband.model.core.inputs import Inputs, Shift
from hatband.model.ecommerce.baseline import read_economy
from hatband.model.ecommerce.equations import Closure, EcommerceEquations

DRAWS, PEER_DRAWS = 2000, 5
PARAMETERS = {
    "retailer_elasticity": {
        "durable": hb.LogNormal(3.1, 0.05),
        "nondurable": hb.LogNormal(4, 0.05),
    },
    "trade_elasticity": {"durable": hb.LogNormal(4.5, 0.2), "nondurable": hb.LogNormal(6, 0.2)},
    "labor_supply_elasticity": hb.LogNormal(1.5, 0.08),
    "structures_share": 0.3,
    "kappa": hb.LogNormal(0.97, 0.01),
    "mu": hb.LogNormal(1.27, 0.05),
}
LOCATION = {"seller_dispersion": 4.5, "seller_correlation": 0.55}


def baseline() -> dict[str, hb.Table]:
    world = hb.ecommerce.simulate_ecommerce(regions=50)
    others = {name: world[name] for name in ("spending", "regions", "sellers", "value_added")}
    tables = hb.ecommerce.calibrate_ecommerce(world["shipments"], **others)
    exposure = np.random.default_rng(0).uniform(0, 2, len(tables["online"]))
    return tables | {"online": tables["online"].assign("exposure", exposure)}


def compare(tables: dict[str, hb.Table], chosen: bool) -> Row:
    locations = "chosen" if chosen else "fixed"
    model = hb.Ecommerce(**tables, seller_locations=locations)
    change = hb.Change(scale={"shipping_cost": "kappa ** exposure", "match_efficiency": "mu"})
    parameters = PARAMETERS | (LOCATION if chosen else {})

    def ours(draws: int) -> hb.Effects:
        return hb.counterfactual(model, change, draws=draws, workers=1, **parameters)

    further = (timed(lambda: ours(DRAWS + 2).frame, 2) - timed(lambda: ours(2).frame, 2)) / DRAWS
    draws = ours(DRAWS).draws
    economy, grids = read_economy(tables)
    exposure = grids["online"].array(tables["online"].numbers("exposure")).reshape(1, -1)
    cells, gaps = np.arange(exposure.size), []

    def peer(draw: int, start: np.ndarray | None) -> np.ndarray:
        """One draw, from the solution of the one before."""
        at = {n: np.array(draws[n][draw] if n in draws else v) for n, v in parameters.items()}
        shifts = {shock.name: Shift.none(model.baseline(shock)) for shock in model.shocks}
        moved = {
            "shipping_cost": at["kappa"] ** exposure,
            "match_efficiency": at["mu"] + 0 * exposure,
        }
        shifts |= {name: Shift(shifts[name].baseline, cells, new) for name, new in moved.items()}
        inputs = Inputs(1, {name: value.reshape(1, -1) for name, value in at.items()}, shifts)
        system = EcommerceEquations(economy, Closure(chosen, True, None), inputs)
        start = np.zeros(system.unknowns) if start is None else start
        x = root(lambda x: system.residuals(x[None])[0], start).x
        now = system.state(x[None])
        welfare = 100 * np.expm1(now.income - now.price).ravel()
        gaps.append(np.abs(welfare - draws["welfare"].isel(draw=draw).to_numpy().ravel()).max())
        return x

    warm = peer(PEER_DRAWS, None)
    theirs = timed(lambda: [peer(draw, warm) for draw in range(PEER_DRAWS)], 2) / PEER_DRAWS
    return Row(
        f"E-commerce, 50 regions and 2 sectors, {locations} locations: a further draw",
        further,
        "scipy.optimize.root on the same equations, warm start",
        theirs,
        float(max(gaps)),
        target="1/50",
    )


def measure() -> list[Row]:
    with warnings.catch_warnings(action="ignore", category=hb.HatbandWarning):
        tables = baseline()
        return [compare(tables, chosen) for chosen in (False, True)]


if __name__ == "__main__":
    print(*measure(), sep="\n")
