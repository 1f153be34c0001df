"""The tables of the recent world data sets, made from their published files.

Values are in millions of current US dollars, and flows are net of tariffs.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .wide_tables import from_wide_table

ELASTICITIES = {
    "theta": "FGO",
    "theta_caliendo_parro": "CP",
    "theta_lashkaripour_lugovskyy": "LL",
}
"""Our columns, and the names of their sources in the MATLAB files."""

ICIO_SECTORS = {
    "A01": "Farming",
    "A02": "Forestry",
    "A03": "Fishing",
    "B05": "Coal",
    "B06": "Crude oil and gas",
    "B07": "Metal ores",
    "B08": "Other mining",
    "B09": "Mining support",
    "C10T12": "Food, drink and tobacco",
    "C13T15": "Textiles, clothing and leather",
    "C16": "Wood",
    "C17_18": "Paper and printing",
    "C19": "Refined petroleum and coke",
    "C20": "Chemicals",
    "C21": "Pharmaceuticals",
    "C22": "Rubber and plastics",
    "C23": "Non-metallic minerals",
    "C24A": "Iron and steel",
    "C24B": "Non-ferrous metals",
    "C25": "Metal products",
    "C26": "Computers and electronics",
    "C27": "Electrical equipment",
    "C28": "Machinery",
    "C29": "Motor vehicles",
    "C301": "Ships",
    "C302T309": "Aircraft and other transport equipment",
    "C31T33": "Other manufacturing",
    "services": "Services",
}

WIOD_2014_SECTORS = {
    "agriculture": (0,),
    "mining": (1,),
    "food": (2,),
    "textiles": (3,),
    "wood": (4,),
    "paper": (4,),
    "petroleum": (5,),
    "chemicals": (6,),
    "rubber and plastics": (7,),
    "minerals": (7,),
    "metals": (8, 9),
    "electronics and electrical": (10, 11),
    "machinery": (12,),
    "transport equipment": (13,),
    "other manufacturing": (14,),
    "services": (15,),
}
"""The sectors of the file's flows, in order, with the positions of their tariffs and elasticities.

The file's own labels, which its tariffs and elasticities follow, do not fit its flows from the
fifth to the twelfth. Russia and India lead the exports of its "chemicals", which are refined
petroleum, and Canada is high in its "petroleum", which is paper.
"""

WIOD_2011_GOODS = (
    "agriculture",
    "mining",
    "food",
    "textiles",
    "leather",
    "wood",
    "paper",
    "petroleum",
    "chemicals",
    "rubber and plastics",
    "minerals",
    "metals",
    "machinery",
    "electronics and electrical",
    "transport equipment",
    "other manufacturing",
)
WIOD_2011_SERVICES = (
    "utilities",
    "construction",
    "vehicle trade",
    "wholesale",
    "retail",
    "hotels and restaurants",
    "land transport",
    "water transport",
    "air transport",
    "transport support",
    "post and telecommunications",
    "finance",
    "real estate",
    "business services",
    "government",
    "education",
    "health",
    "other services",
    "domestic service",
)


def _totals(flows: pd.DataFrame) -> pd.DataFrame:
    """Flows summed over sectors, with the mean tariff that raises the same revenue."""
    taxed = flows.assign(tariff=flows["value"] * flows.get("tariff", 0.0))
    sums = taxed.groupby(["origin", "destination"], observed=True)[["value", "tariff"]].sum()
    sums["tariff"] = (sums["tariff"] / sums["value"]).fillna(0.0)
    return sums.reset_index().drop(columns=[] if "tariff" in flows else ["tariff"])


def _from_matlab(file: Path, sectors: dict[str, tuple[int, ...]]) -> dict[str, pd.DataFrame]:
    """One of Lashkaripour's files, whose arrays are (sector, destination, origin)."""
    import h5py

    def by_sector(values: Array) -> Array:
        return np.array([values[list(own)].mean(axis=0) for own in sectors.values()])

    with h5py.File(file) as opened:
        data = opened["data"]
        regions = ["".join(map(chr, data[at][()].ravel())) for at in data["countries"][0]]
        gross, tariffs = data["Xjik_3D"][()], by_sector(data["tjik_3D"][()])
        elasticities = {
            column: by_sector(data[f"sigma/{source}/epsilon_S"][0])
            for column, source in ELASTICITIES.items()
        }
    keys = pd.MultiIndex.from_product(
        [regions, regions, list(sectors)], names=["origin", "destination", "sector"]
    )
    flows = keys.to_frame(index=False).assign(
        value=(gross / (1 + tariffs)).T.ravel(), tariff=tariffs.T.ravel()
    )
    listed = pd.DataFrame({"sector": list(sectors), **elasticities})
    return {"flows": flows, "sectors": listed, "totals": _totals(flows)}


def read_icio_2022(file: Path) -> dict[str, pd.DataFrame]:
    frames = _from_matlab(file, {code: (at,) for at, code in enumerate(ICIO_SECTORS)})
    for part in ("flows", "sectors"):
        frames[part]["name"] = frames[part]["sector"].map(ICIO_SECTORS)
    return frames


def read_wiod_2014(file: Path) -> dict[str, pd.DataFrame]:
    return _from_matlab(file, WIOD_2014_SECTORS)


def read_wiod_2011(file: Path) -> dict[str, pd.DataFrame]:
    """An R list whose `inter` is by industry and `final` by five uses, both within regions."""
    import rdata

    with warnings.catch_warnings(action="ignore"):  # about its class, which is a plain list
        wiot = rdata.read_rda(file)["wiot_2011"]
    regions = [{"ROM": "ROU", "RoW": "ROW"}.get(code, str(code)) for code in wiot["countries"]]
    sectors = [*WIOD_2011_GOODS, *WIOD_2011_SERVICES]
    industries = [f"{region}_{sector}" for region in regions for sector in sectors]
    final = np.asarray(wiot["final"], dtype=float).reshape(len(industries), len(regions), -1)
    wide = pd.DataFrame(
        np.hstack([np.asarray(wiot["inter"], dtype=float), final.sum(axis=2)]),
        index=industries,
        columns=[*industries, *(f"{region}_final" for region in regions)],
    )
    frames = {part: table.frame for part, table in from_wide_table(wide).items()}
    flows = frames["flows"][["origin", "destination", "sector", "value"]]
    frames["flows"] = flows.assign(goods=flows["sector"].isin(WIOD_2011_GOODS).astype(int))
    listed = pd.DataFrame({"sector": sectors, "code": list(map(str, wiot["industries"]))})
    listed["goods"] = listed["sector"].isin(WIOD_2011_GOODS).astype(int)
    return frames | {"sectors": listed, "totals": _totals(flows)}
