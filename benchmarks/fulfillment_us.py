"""Order flows and the uniform tax on US counties, Amazon's facilities and state tax rates, in 2017.

Usage: python -m benchmarks.fulfillment_us [folder with the US tables]

The parameters are those of Houde, Newberry and Seim's supplement. Online spending by county is not
public, so it is built from the assumptions below, as are wages and rents.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import hatband as hb
from benchmarks.harness import data
from hatband.data_schemas.geography.places import KM_PER_MILE, Places
from hatband.fulfillment import order_flows
from hatband.model.fulfillment.demand import Shopping

YEAR = 2017
ESTIMATES = {
    "sigma": 2.516,
    "availability": 0.49,
    "labor_elasticity": 0.47,
    "fulfillment_labor": 181,
    "sortation_labor": 41,
    "distance_cost": 0.34,
    "sortation_cost": -0.52,
    "density_cost": 0.98,
}
ASSUMED = {"margin": 0.2, "order_value": 30}
ONLINE_SHARES = {"retailer": 0.35, "taxed_rivals": 0.4, "untaxed_rivals": 0.25}
WAGE, RENT = 30_000, 5
CANDIDATES, APART_MILES = 100, 50
SHOWN = {
    "total_facilities": "Fulfilment centres",
    "total_sortation_centers": "Sortation centres",
    "total_shipping_distance": "Mean distance, %",
    "total_sales": "Retailer's sales, $m",
    "total_shipping_cost": "Shipping cost, $m",
    "total_labor_cost": "Labour cost, $m",
    "total_space_cost": "Space cost, $m",
    "total_profit": "Profit, $m",
    "total_tax_revenue": "Tax revenue, $m",
    "total_compensating_variation": "Compensating variation, $m",
}


def read_counties(folder: Path) -> pd.DataFrame:
    """The contiguous states' counties, with their tax rate and a wage that follows state income."""
    rows = pd.read_csv(folder / "counties.csv", dtype={"fips": str})
    rows = rows[~rows["state"].isin(["AK", "HI"])]
    states = pd.read_csv(folder / "states.csv").set_index("state")
    year = pd.read_csv(folder / "state_years.csv").query(f"year == {YEAR}").set_index("state")
    income = year["personal_income_kusd"] / year["population"]
    relative = income / np.average(income.dropna(), weights=year["population"].dropna())
    rate = states["state_tax_rate"].fillna(0) + states["avg_local_tax_rate"].fillna(0).clip(0)
    people = rows["pop2010"] / rows.groupby("state")["pop2010"].transform("sum")
    return pd.DataFrame(
        {
            "county": rows["fips"],
            "state": rows["state"],
            "latitude": rows["popcenter_lat"].fillna(rows["lat"]),
            "longitude": rows["popcenter_lon"].fillna(rows["lon"]),
            "income": people * rows["state"].map(year["personal_income_kusd"]),
            "density": rows["pop2010"] / rows["land_km2"] * KM_PER_MILE**2,
            "wage": WAGE * rows["state"].map(relative),
            "rent": RENT,
            "tax": rows["state"].map(rate),
        }
    )


def read_facilities(folder: Path) -> pd.DataFrame:
    """A missing size is the median of its kind."""
    rows = pd.read_csv(folder / "facilities.csv")
    usual = rows.groupby("kind")["square_feet"].transform("median")
    return rows.assign(square_feet=rows["square_feet"].fillna(usual))


def assume_spending(folder: Path, counties: pd.DataFrame, nexus: pd.Series) -> pd.DataFrame:
    """The latest national retail sales, spread by income, with the same tastes everywhere."""
    sales = pd.read_csv(folder / "online_sales.csv").sort_values("year").iloc[-1]
    online = sales["naics4541_ecommerce_musd"] / sales["retail_musd"]
    shares = np.array([1 - online, *(online * share for share in ONLINE_SHARES.values())])
    budget = 1e6 * sales["retail_musd"] * counties["income"] / counties["income"].sum()
    rate = counties["tax"].to_numpy()
    tax = np.array([rate, rate * nexus.to_numpy(), rate, 0 * rate])
    untaxed = Shopping(np.outer(shares, budget * (1 + rate)), 0 * tax)
    spent = untaxed.under(tax, ESTIMATES["sigma"])[0].spending
    modes = enumerate(["offline", *ONLINE_SHARES])
    frames = [counties[["county"]].assign(mode=m, spending=spent[k], tax=tax[k]) for k, m in modes]
    return pd.concat(frames, ignore_index=True)


def candidates(counties: pd.DataFrame, facilities: pd.DataFrame) -> pd.DataFrame:
    """The richest counties that are not near a facility, or a richer candidate, of their state."""
    ranked = counties.sort_values("income", ascending=False).head(600)
    both = pd.concat([facilities, ranked], ignore_index=True)[["state", "latitude", "longitude"]]
    miles = Places(both["latitude"].to_numpy(), both["longitude"].to_numpy()).distances()
    states = both["state"].to_numpy()
    near = (miles / KM_PER_MILE < APART_MILES) & (states[:, None] == states)
    kept = list(range(len(facilities)))
    for row in range(len(facilities), len(both)):
        kept += [] if near[row, kept].any() else [row]
    return both.iloc[kept[len(facilities) :][:CANDIDATES]]


def main(folder: Path) -> None:
    counties, facilities = read_counties(folder), read_facilities(folder)
    nexus = counties["state"].isin(facilities.query(f"opened <= {YEAR}")["state"])
    tables = counties, assume_spending(folder, counties, nexus), facilities
    print("| ψ | Mean miles | Sorted in-house | Employees |\n|---|---|---|---|")
    for availability in (ESTIMATES["availability"], 1.54, 1000):
        flows = order_flows(*tables, availability=availability, order_value=30, period=YEAR)
        homes, built = flows["counties"].frame, flows["facilities"].frame
        miles, share = np.average(homes[["miles", "sorted_share"]], 0, homes["orders"])
        scale = built["kind"].map(lambda kind: ESTIMATES[f"{kind}_labor"])
        staff = scale @ (built["orders"] / 1e6) ** ESTIMATES["labor_elasticity"]
        print(f"| {availability:g} | {miles:.0f} | {share:.1%} | {staff:,.0f} |")

    model = hb.Fulfillment(*tables, sites=candidates(counties, facilities), period=YEAR, runs=2)
    print(f"\n{model}\n", flush=True)
    fixed = {"uniform_tax": 1}
    scenarios = {"same": hb.Change(set=fixed), "new": hb.Change(set=fixed | {"reoptimize": 1})}
    effects = hb.counterfactual(model, scenarios, draws=0, **ESTIMATES, **ASSUMED)
    points = effects.frame.set_index(["outcome", "scenario"]).sort_index()
    print("| Change under a uniform tax | Same network | Re-optimised |\n|---|---|---|")
    for outcome, words in SHOWN.items():
        unit = 1e6 if words.endswith("$m") else 1
        same, new = (points.loc[(outcome, each), "point"].sum() / unit for each in scenarios)
        print(f"| {words} | {same:,.1f} | {new:,.1f} |")
    moved = points.loc[("facilities", "new")].query("point != 0").sort_values("point")
    print("\nFacilities:", ", ".join(f"{r.region} {r.point:+.0f}" for r in moved.itertuples()))
    for exhibit in effects.exhibits[2:]:
        if exhibit.kind == "table":
            print(f"\n{exhibit.title}\n{exhibit.frame.round(1).to_string(index=False)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else data() / "us")
