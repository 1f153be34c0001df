"""Time and memory from 300 to 3,000 regions, with 1,000 draws."""

from benchmarks.harness import Row, in_own_process

JOB = """
import time, warnings
import numpy as np, pandas as pd
from threadpoolctl import threadpool_limits
import hatband as hb

warnings.simplefilter("ignore")
threadpool_limits(1)
size, random = {size}, np.random.default_rng(0)
mass, place = random.lognormal(0, 1, size), random.random(size) + 1j * random.random(size)
distance = 0.05 + np.abs(place[:, None] - place)
flows = np.outer(mass, mass) / mass.sum() / distance + np.diag(4 * mass)
flows *= random.lognormal(0, 0.2, flows.shape)
names, codes = [f"R{{k:04}}" for k in range(size)], np.arange(size)
keys = {{"origin": codes.repeat(size), "destination": np.tile(codes, size)}}
keys = {{role: pd.Categorical.from_codes(own, names) for role, own in keys.items()}}
table = pd.DataFrame({{**keys, "value": flows.ravel()}})
change = hb.Change(scale={{"trade_cost": "cost"}}, between=names[: size // {share}])
beliefs = dict(trade_elasticity=hb.LogNormal(4, 0.2), cost=hb.Normal(0.8, 0.03), workers=1)
# A small run first, so that imports are not timed.
hb.counterfactual(hb.Armington(hb.simulate_world(regions=200, periods=1)),
    hb.Change(scale={{"productivity": "cost"}}, region="R0001"), draws=9, **beliefs).frame
start = time.process_time()
effects = hb.counterfactual(hb.Armington(table), change, draws=1000, **beliefs)
effects.frame
if {pairs}:
    for part in effects._bilateral_parts(None, hb.Workers(1)):
        pass
print(time.process_time() - start)
"""


def run(size, share=30, pairs=False):
    """Seconds and peak bytes when costs fall among one region in `share`."""
    printed, peak = in_own_process(JOB.format(size=size, share=share, pairs=pairs))
    return float(printed), peak


def measure():
    rows = []
    for share, shock in ((30, "a bloc"), (1, "all pairs")):
        task, (small, peak) = "Armington, {:,} regions, 1,000 draws, " + shock, run(300, share)
        rows.append(Row(task.format(300), small, peak=peak))
        for size in (1000, 3000):
            seconds, peak = run(size, share)
            peer, scaled = "300 regions, times the ratio of regions²", small * (size / 300) ** 2
            rows.append(Row(task.format(size), seconds, peer, scaled, None, peak, "1; 3 GB"))
    seconds, peak = run(1000, pairs=True)
    return [*rows, Row("Armington, 1,000 regions, bands for every flow", seconds, peak=peak)]
