"""Whether the estimated shock recovers a simulated one: python -m benchmarks.bands.ecommerce"""

import sys
import warnings

import numpy as np
import pandas as pd

import hatband as hb

SECTORS = {"durable": 3.1, "nondurable": 4.0}
DEMAND = "log(sales) ~ 1 | item^market + year | log(price) ~ other_prices"
SHIPPING = (
    "log(value) ~ 1 | origin^destination + origin^year + destination^year"
    " | log(real_distance) ~ log(simulated_distance)"
)


def estimated(seed: int) -> pd.DataFrame:
    world = hb.ecommerce.simulate_ecommerce(seed=seed)
    products = hb.ecommerce.sales_from_ranks(world["products"])
    products = hb.instruments.hausman(
        products, "log(price)", market="market", within=["item", "year"]
    )
    network = {name: world[name] for name in ("regions", "sites", "facilities")}
    orders = hb.instruments.facility_distances(
        world["online"], **network, geography=["log(elevation)", "temperature"], leg="whole"
    )

    def by_sector(formula: str, data: hb.Table, *cluster: str) -> dict[str, hb.Estimate]:
        return {j: hb.iv(formula, data, where=f"sector == '{j}'", cluster=cluster) for j in SECTORS}

    return hb.ecommerce.ecommerce_shock(
        orders,
        stores=world["stores"],
        before=2007,
        after=2017,
        demand=by_sector(DEMAND, products, "item"),
        demand_outcome="sales",
        shipping=by_sector(SHIPPING, orders, "origin", "destination"),
    ).summary()


def main(runs: int) -> None:
    warnings.simplefilter("ignore", hb.HatbandWarning)
    found = pd.concat(map(estimated, range(runs)))
    print("| Term | Truth | Mean estimate | Coverage of 95% intervals |\n|---|---|---|---|")
    for sector, sigma in SECTORS.items():
        truths = {
            "retailer_elasticity": sigma,
            "distance_elasticity": 0.05,
            "match_efficiency": 1.27,
        }
        for term, truth in truths.items():
            own = found.loc[f"{term}[{sector}]"]
            covered = 100 * ((own["low"] <= truth) & (truth <= own["high"])).mean()
            mean = f"{own['value'].mean():.4f} ± {own['value'].sem():.4f}"
            error = np.sqrt(covered * (100 - covered) / runs)
            print(f"| `{term}[{sector}]` | {truth} | {mean} | {covered:.1f}% ± {error:.1f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
