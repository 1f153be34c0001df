"""The models with sectors beside plain fixed points in NumPy, and the transactions aggregator."""

import json
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hatband as hb
from benchmarks.harness import Row, data, in_own_process, timed

TOLERANCE = 1e-10


def plain_input_output(net, tariffs, used, added, final, theta, damping, inner):
    """Welfare from a damped fixed point, first without deficits and then under new tariffs.

    Flows are (sector, origin, destination), inputs (region, input, sector), the rest (sector,
    region). For each step in wages, prices and then spending take up to `inner` sweeps, starting
    from the last step's. Caliendo and Parro solve both in full; one sweep is faster here.
    """
    spending = (net * (1 + tariffs[0])).sum(axis=1)
    costs = used.sum(axis=1).T + added
    inputs, labor, alpha = used / costs.T[:, None], added / costs, final / final.sum(axis=0)
    income, wage, cost = added.sum(axis=0), np.ones(added.shape[1]), np.zeros(added.shape)
    old, theta, real = net * (1 + tariffs[0]) / spending[:, None], theta[:, None], []
    for tariff in tariffs:
        gross = old * ((1 + tariff) / (1 + tariffs[0])) ** -theta[:, None]
        kept = gross / (1 + tariff)
        for _ in range(100_000):
            before = cost
            for _ in range(inner):
                seller = np.exp(-theta * cost)
                access = (seller[:, None] @ gross)[:, 0]
                price, last = np.log(access) / -theta, cost
                cost = labor * np.log(wage) + (price.T[:, None] @ inputs)[:, 0].T
                if inner == 1 or np.abs(cost - last).max() < TOLERANCE:
                    break
            taxed = 1 - (seller[:, None] @ kept)[:, 0] / access
            for _ in range(inner):
                output = seller * (kept @ (spending / access)[:, :, None])[:, :, 0]
                spent, last = wage * income + (spending * taxed).sum(axis=0), spending
                spending = (inputs @ output.T[:, :, None])[:, :, 0].T + alpha * spent
                if inner == 1 or (np.abs(spending - last) / income).max() < TOLERANCE:
                    break
            gap = np.log((labor * output).sum(axis=0) / (wage * income))
            wage = wage * np.exp(damping * gap)
            wage /= wage @ income / income.sum()
            if not max(np.abs(gap).max(), np.abs(cost - before).max()) > TOLERANCE:
                break
        real.append(spent / np.exp((alpha * price).sum(axis=0)))
    return 100 * (real[1] / real[0] - 1)


def plain_network(flows, final, tau, sigma, gamma_b, gamma_s, mu, lam, damping):
    """Welfare from a damped fixed point. Flows are (sector, buyer sector, origin, destination)."""
    sigma, gamma_b, gamma_s = sigma[:, None], gamma_b[:, None], gamma_s[:, None]
    b, s = lam / gamma_b, lam / gamma_s
    delta = 1 / (1 - b[:, None] - s)
    purchases = flows.sum(axis=2)
    revenue = flows.sum(axis=(1, 3)) + final
    beta, labor = purchases / revenue * sigma / (sigma - 1), revenue - purchases.sum(axis=0)
    income, spending = labor.sum(axis=0), final.sum(axis=0)
    shares = flows / purchases[:, :, None] * tau ** ((1 - sigma[:, None]) * delta)[..., None]
    wage, cost, firms = np.zeros(len(income)), np.zeros(final.shape), np.zeros(final.shape)
    for _ in range(100_000):
        search = mu * wage + (1 - mu) * cost
        seller = np.exp(delta * ((lam - b) * firms - b * search + (1 - sigma) * cost)[:, None])
        access = (seller[:, :, None] @ shares)[:, :, 0]
        buyer = purchases * np.exp(wage + firms) / access
        spent = (spending + income * np.expm1(wage)) / spending
        sales = (seller * (shares @ buyer[..., None])[..., 0]).sum(axis=1) + final * spent
        reach = wage + (lam - s) * firms - s * search + (np.log(access) - wage - firms) / delta
        new = (1 - beta.sum(axis=0)) * wage + (beta / (1 - sigma[:, None]) * reach).sum(axis=0)
        wanted = np.log(sales / revenue) - wage
        gap = np.log((labor * np.exp(wanted)).sum(axis=0) / income)
        if not max(np.abs(new - cost).max(), np.abs(wanted - firms).max()) > TOLERANCE:
            break
        cost, firms, wage = new, wanted - gap, wage + damping * gap
        wage -= np.log(np.exp(wage) @ income / income.sum())
    found = (1 - 1 / gamma_b) * firms + (np.log(spent) - search) / gamma_b
    price = (final / spending * (cost + found / (1 - sigma))).sum(axis=0)
    return 100 * (spent / np.exp(price) - 1)


def _welfare(effects):
    return effects.frame.query("outcome == 'welfare'")["point"].to_numpy()


def nafta_tables():
    folder = data() / "caliendo_parro"
    names = ("flows.csv.gz", "inputs.csv.gz", "value_added.csv", "final.csv")
    tables = [pd.read_csv(folder / name) for name in names]
    theta = pd.read_csv(folder / "sectors.csv", index_col="sector")["theta"].sort_index()

    def dense(frame, column, *keys):
        return frame.set_index(list(keys))[column].sort_index().to_xarray().to_numpy()

    net, *tariffs = (
        dense(tables[0], column, "sector", "origin", "destination")
        for column in ("value", "tariff", "tariff_nafta")
    )
    others = [dense(table, "value", "sector", "region") for table in tables[2:]]
    used = dense(tables[1], "value", "region", "input", "sector")
    return tables, theta, (net, tariffs, used, *others, theta.to_numpy())


def nafta() -> list[Row]:
    tables, theta, arrays = nafta_tables()
    model = hb.InputOutput(*tables, deficits="purged")
    uncertain = {sector: hb.LogNormal(value, 0.2) for sector, value in theta.items()}

    def ours(draws):
        change = hb.Change(set={"tariff": "tariff_nafta"})
        return _welfare(
            hb.counterfactual(model, change, trade_elasticity=uncertain, draws=draws, workers=1)
        )

    seconds, rows = (timed(lambda: ours(640), 1) - timed(lambda: ours(40), 1)) / 600, []
    for peer, (damping, inner) in NAFTA_PEERS.items():
        plain = partial(plain_input_output, *arrays, damping, inner)
        task = "Input-output model, 31 regions × 40 sectors: a further draw of the elasticities"
        difference = float(np.abs(ours(0) - plain()).max())
        rows.append(Row(task, seconds, peer, timed(plain), difference, target="1/10"))
    return rows


def country(places=348, sectors=9):
    """A long, thin simulated country with three large partners, and a bridge to ten places."""
    random = np.random.default_rng(0)
    spot = random.uniform((0, 0), (200, 3000), (places, 2))
    spot[:3], spot[3:13, 1] = random.uniform(8000, 15000, (3, 2)), random.uniform(0, 100, 10)
    size = random.lognormal(0, 1.3, places)
    size[:3] = 40 * size.sum()
    minutes = 15 + np.linalg.norm(spot[:, None] - spot, axis=2)
    island = (np.arange(places) >= 3) & (np.arange(places) < 13)
    crossing = island[:, None] != island
    minutes += 35 * crossing
    flows = np.outer(size, size) * minutes**-1.4
    for _ in range(300):
        flows *= (size / flows.sum(axis=1))[:, None]
        flows *= size / flows.sum(axis=0)
    flows = flows * random.lognormal(0, 0.3, (sectors, sectors, places, places))
    final = flows.sum(axis=(0, 2)) * random.uniform(1, 1.5, (sectors, places))
    tau = (1 - 35 * crossing / minutes) ** 0.2
    medians = [np.linspace(*ends, sectors) for ends in ((3.5, 6), (2.3, 2.6), (2, 3.5))]
    return flows, final, tau, *medians


def _long(values, **axes):
    index = pd.MultiIndex.from_product([pd.CategoricalIndex(a) for a in axes.values()], names=axes)
    return pd.DataFrame({"value": values.reshape(-1)}, index=index).reset_index()


def network_draws() -> None:
    """Run the paper's size in this process, and print a further draw's time and the welfare."""
    warnings.simplefilter("ignore", hb.HatbandWarning)
    flows, final, tau, *medians = country()
    places, sectors = [f"{i:03}" for i in range(len(tau))], [f"s{k}" for k in range(len(final))]
    model = hb.ProductionNetwork(
        _long(flows, sector=sectors, buyer_sector=sectors, origin=places, destination=places),
        _long(final, sector=sectors, region=places),
        pairs=_long(tau, origin=places, destination=places).rename(columns={"value": "bridged"}),
        benchmark=False,
    )
    del flows
    names = ("substitution_elasticity", "buyer_search_curvature", "supplier_search_curvature")
    parameters = {
        name: {k: hb.LogNormal(value, 0.04) for k, value in zip(sectors, values, strict=True)}
        for name, values in zip(names, medians, strict=True)
    }
    parameters |= dict.fromkeys(("buyer_matching_elasticity", "supplier_matching_elasticity"), 0.5)
    change, seconds = hb.Change(scale={"trade_cost": "bridged"}, where="bridged < 1"), []
    for draws in (8, 200):
        start = time.process_time()
        effects = hb.counterfactual(
            model, change, draws=draws, workers=1, advertising_labor_share=0.58, **parameters
        )
        welfare = _welfare(effects).tolist()
        seconds.append(time.process_time() - start)
    print(json.dumps([(seconds[1] - seconds[0]) / 192, welfare]))


def network() -> Row:
    code = "import benchmarks.speed.production_network as s; s.network_draws()"
    printed, peak = in_own_process(code)
    seconds, welfare = json.loads(printed)
    economy, found = country(), []
    peer = timed(lambda: found.append(plain_network(*economy, 0.58, 0.5, NETWORK_DAMPING)), 1)
    return Row(
        "Production network, 348 places × 9 sectors (simulated): a further draw, of 200",
        seconds,
        "damped fixed point in NumPy",
        peer,
        float(np.abs(found[0] - welfare).max()),
        peak,
        "1/10; 4 GB",
    )


_WRITE = """
import duckdb
duckdb.sql("SET threads = 2; SET memory_limit = '1GB'; SET enable_progress_bar = false")
duckdb.sql('''SELECT 'F' || hash(i // 2) % 500000 AS seller,
    'F' || hash(i // 2, 1) % 500000 AS buyer, 1 + hash(i, 2) % 9999 AS value
    FROM range({rows}) AS t(i)''').write_parquet({file!r})
"""
_AGGREGATE = """
import time, pathlib, numpy as np, pandas as pd, hatband as hb
number = np.arange(500_000)
firms = pd.DataFrame(
    {{"firm": [f"F{{i}}" for i in number], "region": number % 345, "sector": number // 345 % 9}}
)
start = time.process_time()
tables = hb.networks.aggregate_transactions(firms, file=pathlib.Path({file!r}))
print(time.process_time() - start, tables["flows"].frame["value"].sum())
"""


def transactions(rows=28_000_000) -> Row:
    import pyarrow.compute
    import pyarrow.parquet

    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "transactions.parquet")
        in_own_process(_WRITE.format(rows=rows, file=file))
        printed, peak = in_own_process(_AGGREGATE.format(file=file))
        total = sum(
            pyarrow.compute.sum(
                part["value"].filter(pyarrow.compute.not_equal(*part.columns[:2]))
            ).as_py()
            for part in pyarrow.parquet.ParquetFile(file).iter_batches(1_000_000)
        )
    seconds, ours = map(float, printed.split())
    return Row(
        f"Aggregate {rows / 1e6:g} million simulated transactions to 345 places × 9 sectors",
        seconds,
        difference=abs(ours / total - 1),
        peak=peak,
        target="2 GB",
    )


# The steps at which the peers converge fastest on these inputs, from a search over a grid.
NAFTA_PEERS = {
    "the authors' nested fixed point, in NumPy": (0.4, 1000),
    "one loop with a tuned step, in NumPy": (0.3, 1),
}
NETWORK_DAMPING = 0.7


def measure() -> list[Row]:
    warnings.simplefilter("ignore", hb.HatbandWarning)
    return [*nafta(), network(), transactions()]


if __name__ == "__main__":
    print(*measure(), sep="\n")
