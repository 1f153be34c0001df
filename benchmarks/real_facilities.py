"""The simulated-facility instrument on US counties, Amazon's warehouses and state shipments.

Usage: python -m benchmarks.real_facilities
"""

import warnings

import pandas as pd

import hatband as hb
from benchmarks.harness import data
from hatband.instruments import facility_distances

GEOGRAPHY = [
    "popcenter_elev_ft / 1000",
    "jan_temp_f_1941_70",
    "jul_temp_f_1941_70",
    "precip_in_2019",
    "tornado_records_2008_2020",
]
CONTIGUOUS = "{0} not in ['AK', 'HI']"
SPECIFICATIONS = {
    "last": ("origin^destination + origin^year", ["destination"]),
    "whole": ("origin^destination + origin^year + destination^year", ["origin", "destination"]),
}


def shipments(leg: str) -> hb.Table:
    """Shipments between contiguous states in 2007 and 2017, with both distances."""
    folder = data() / "us"
    flows = pd.concat([hb.read(folder / f"shipments_{year}.csv").frame for year in (2007, 2017)])
    flows = flows.query(" and ".join(map(CONTIGUOUS.format, ("origin", "destination"))))
    income = hb.read(folder / "county_years.csv.gz").frame.set_index(["year", "fips"])
    growth = income.personal_income_kusd[2017] / income.personal_income_kusd[2007]
    counties = hb.read(folder / "counties.csv").where(CONTIGUOUS.format("state")).frame
    centres = {"latitude": "popcenter_lat", "longitude": "popcenter_lon"}
    return facility_distances(
        flows.query("origin != destination"),
        regions=hb.read(folder / "states.csv", columns=centres),
        sites=counties.assign(income_growth=counties.fips.map(growth)),
        facilities=hb.read(folder / "facilities.csv").where("kind == 'fulfillment'"),
        geography=GEOGRAPHY,
        growth="income_growth",
        leg=leg,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", hb.HatbandWarning)
    for leg, (effects, cluster) in SPECIFICATIONS.items():
        table = shipments(leg)
        fit = hb.iv(
            f"log(value_musd) ~ 1 | {effects} | log(real_distance) ~ log(simulated_distance)",
            table,
            cluster=cluster,
            interval="anderson_rubin",
        )
        plain = hb.ols(f"log(value_musd) ~ log(real_distance) | {effects}", table, cluster=cluster)
        print(f"\n== {leg} ==")
        for exhibit in (*table.exhibits, *fit.exhibits):
            if exhibit.kind == "table":
                print(exhibit.title, exhibit.note, exhibit.frame.to_string(index=False), sep="\n")
        print(plain.summary(), fit, fit.intervals, sep="\n")
