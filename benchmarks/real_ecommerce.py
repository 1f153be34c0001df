"""The e-commerce model for the 50 US states in 2007, with proxies for what is not public.

Usage: python -m benchmarks.real_ecommerce
"""

import warnings

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import hatband as hb
from benchmarks.harness import data
from hatband.data_schemas.geography.places import Places, own_distance

GOODS = {
    "durable": [
        "Computer and Electronics",
        "Electrical Equipment",
        "Furniture",
        "Machinery",
        "Miscellaneous",
        "Nonmetallic Mineral",
        "Primary and Fabricated Metal",
        "Transportation Equipment",
    ],
    "nondurable": [
        "Chemicals",
        "Food, Beverage, Tobacco",
        "Petroleum and Coal",
        "Plastics and Rubber",
        "Printing",
        "Textile, Apparel, Leather",
        "Wood and Paper",
    ],
}
GDP_LINES = {"durable": 13, "nondurable": 25, "retail": 35}
MERGED = {"DC": "VA", "Virginia and DC": "VA"}
PAIR = ["origin", "destination"]
PARAMETERS = {
    "retailer_elasticity": {"durable": hb.LogNormal(3.1, 0.1), "nondurable": hb.LogNormal(4, 0.1)},
    "trade_elasticity": {"durable": hb.LogNormal(4.5, 0.2), "nondurable": hb.LogNormal(6, 0.2)},
    "labor_supply_elasticity": hb.LogNormal(1.5, 0.1),
    "structures_share": 0.3,
}
LOCATION = {"seller_dispersion": "retailer_elasticity + 1", "seller_correlation": 0.55}


def read(name: str) -> pd.DataFrame:
    return hb.read(data() / "us" / name).frame


def parcels() -> pd.DataFrame:
    """Parcel shipments, with withheld flows taken from a gravity fit."""
    states = hb.read(data() / "us/states.csv")
    centres = Places.of(states, latitude="popcenter_lat", longitude="popcenter_lon")
    km = np.maximum(centres.distances(), np.diag(own_distance(states.numbers("land_km2"))))
    pairs = pd.MultiIndex.from_product([states.labels("state")] * 2, names=PAIR)
    seen = read("parcels_2007.csv").set_index(PAIR)["value_musd"].reindex(pairs)
    flows = pd.DataFrame({"value": seen, "km": km.ravel()}).reset_index()
    flows["own"] = (flows.origin == flows.destination).astype(float)
    fit = hb.ppml("value ~ log(km) + own | origin + destination", flows)
    filled = hb.prepare.fill_from_fit(flows, fit)
    print(*filled.notes, sep="\n")
    return filled.frame.replace(MERGED).groupby(PAIR, as_index=False)["value"].sum()


def baseline(online_share: float) -> dict[str, hb.Table]:
    flows = read("sector_flows_2007.csv.gz").replace(MERGED)
    flows["sector"] = flows.sector.map({name: k for k, names in GOODS.items() for name in names})
    shipments = flows.groupby([*PAIR, "sector"])["value_musd"].sum().rename("value")
    received = shipments.groupby(["destination", "sector"]).sum().rename_axis(["region", "sector"])
    split = received / received.groupby("region").transform("sum")

    def by_state(name: str) -> pd.DataFrame:
        return read(name).query("year == 2007").replace(MERGED).rename(columns={"state": "region"})

    states = by_state("state_years.csv").groupby("region").sum()
    gdp = by_state("state_gdp.csv.gz").groupby(["region", "line"])["gdp_musd"].sum().unstack()
    gdp = gdp[list(GDP_LINES.values())].set_axis(pd.Index(GDP_LINES, name="sector"), axis=1)
    added = {"manufacturing": gdp[list(GOODS)].stack(), "retail": split.mul(gdp["retail"], axis=0)}
    regions = {
        "services": states.pce_musd - states.pce_goods_musd,
        "non_employment": states.not_employed / states.civ_noninst_pop,
        "population": states.civ_noninst_pop,
    }
    return hb.ecommerce.calibrate_ecommerce(
        shipments.reset_index(),
        spending=split.mul(states.pce_goods_musd, axis=0).rename("value").reset_index(),
        regions=pd.DataFrame(regions).reset_index(),
        online_share=online_share,
        online_pattern=parcels(),
        value_added=pd.DataFrame(added).reset_index(),
    )


def platform(match_efficiency: float) -> hb.Change:
    return hb.Change(scale={"shipping_cost": 0.97, "match_efficiency": match_efficiency})


def matching_for(growth: float, model: hb.Ecommerce, online: hb.Table, **parameters) -> float:
    """The match efficiency at which the online share of spending grows by this factor."""
    weights = online.frame.groupby(["destination", "sector"])["value"].sum()

    def gap(match_efficiency: float) -> float:
        rows = hb.counterfactual(model, platform(match_efficiency), draws=0, **parameters).frame
        change = rows[rows.outcome == "online_share"].set_index(["region", "sector"]).point
        return 1 + np.average(change[weights.index], weights=weights) / 100 - growth

    return brentq(gap, 1, 2.5, xtol=1e-3)


def main() -> None:
    sales = read("online_sales.csv").set_index("year")
    share = sales.naics4541_ecommerce_musd / sales.retail_musd
    print(f"Online share: {share[2007]:.2%} in 2007 and {share[2016]:.2%} in 2016")
    tables = baseline(share[2007])
    print(*tables["regions"].notes, tables["regions"].exhibits[0].frame.to_string(), sep="\n")
    for locations, more in (("fixed", {}), ("chosen", LOCATION)):
        model = hb.Ecommerce(**tables, seller_locations=locations)
        growth = share[2016] / share[2007]
        implied = matching_for(growth, model, tables["online"], **PARAMETERS, **more)
        scenarios = {
            "paper": platform(1.27),
            "shipping alone": platform(1),
            "matching alone": hb.Change(scale={"match_efficiency": 1.27}),
            f"observed share, matching {implied:.2f}": platform(implied),
            "shared": [platform(1.27), hb.Change(set={"equal_gains": 1})],
            "tax": hb.Change(set={"online_tax": 0.05}, where="origin != destination"),
        }
        effects = hb.counterfactual(model, scenarios, draws=1000, **PARAMETERS, **more)
        effects = effects.with_groups({"US": model.axes["region"]})
        print(f"\n== {locations} locations ==", *effects.warnings, sep="\n")
        for name, rows in effects.frame.groupby("scenario", sort=False):
            welfare = rows[rows.outcome == "welfare"].sort_values("point")
            national = ~rows.region.isin(model.axes["region"])
            shown = pd.concat([welfare.iloc[[0, -1]], rows[national]])
            columns = ["outcome", "region", "sector", "point", "low", "high"]
            print(f"\n{name}", shown[columns].round(3).to_string(index=False), sep="\n")
            if name == "shared":
                paid = rows[rows.outcome == "net_transfer"].point.clip(lower=0).sum()
                print(f"Transfers paid: {paid:,.0f} million dollars")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hb.HatbandWarning)
    main()
