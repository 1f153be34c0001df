"""The cost of a further draw on the real panel, with all outcomes and their bands."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import hatband as hb
from benchmarks import textbook
from benchmarks.harness import Row, data, timed

NAFTA = ["CAN", "MEX", "USA"]
FEW, MANY = 2_000, 22_000


def gegravity(frame, coefficient):
    """One solve by gegravity, if GEGRAVITY_PYTHON names an environment that has it."""
    python = os.environ.get("GEGRAVITY_PYTHON")
    if not python:
        return None
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "flows.csv", index=False)
        script = Path(__file__).parents[1] / "peer_gegravity.py"
        done = subprocess.run(
            [python, script, path, str(coefficient)], stdout=subprocess.PIPE, check=True
        )
    return json.loads(done.stdout.splitlines()[-1])


def measure():
    panel = hb.read(data() / "wto_guide" / "panel.csv.gz").where("year % 4 == 2")
    fit = hb.ppml("trade ~ rta | exporter^year + importer^year + pair_id", panel, cluster="pair_id")
    model, last = hb.Armington(panel, period=2006), panel.frame.query("year == 2006")
    flows, rta = (
        last.pivot(index="exporter", columns="importer", values=v) for v in ("trade", "rta")
    )
    inside, foreign = flows.index.isin(NAFTA), 1 - np.eye(len(flows))
    flows, leaving = flows.to_numpy(), np.outer(inside, inside) * foreign * rta.to_numpy()
    nafta = hb.Change(set={"rta": 0}, between=NAFTA)
    cases = [
        ("NAFTA", nafta, lambda b, theta: np.exp(-b * leaving), "1/100"),
        (
            "a shock to all pairs",
            hb.Change(scale={"trade_cost": 0.9}, where="exporter != importer"),
            lambda b, theta: 0.9 ** (-theta * foreign),
            "",
        ),
    ]

    def run(change, draws, model=model):
        options = {"trade_elasticity": hb.LogNormal(4, 0.2), "draws": draws, "workers": 1}
        effects = hb.counterfactual(model, change, trade_costs=fit, **options)
        return effects, effects.frame

    rows = []
    for name, change, effect, target in cases:
        few, many = (timed(lambda c=change, n=n: run(c, n), 5) for n in (FEW, MANY))
        draws = run(change, MANY)[0].draws.isel(draw=slice(200))
        pairs = zip(
            draws["estimate_trade_costs"].values[:, 0],
            draws["trade_elasticity"].values,
            strict=True,
        )
        problems = [(flows, effect(b, theta), theta) for b, theta in pairs]
        peer = timed(lambda own=problems: [textbook.solve(*each) for each in own], 5) / len(
            problems
        )
        theirs = np.array([textbook.solve(*each)[0] for each in problems])
        gap = np.abs(1 + draws["welfare"].values[:, 0] / 100 - theirs).max()
        task = f"Armington, 69 countries, {name}: a further draw"
        rows.append(
            Row(task, (many - few) / (MANY - FEW), "NumPy fixed point", peer, gap, target=target)
        )

    noisy = hb.Armington(panel, period=2006, flow_noise=0.3)
    few, many = (timed(lambda n=n: run(nafta, n, noisy)) for n in (200, 2200))
    task = "Armington, 69 countries, NAFTA: a further draw with noise in the flows"
    rows.append(Row(task, (many - few) / 2000, rows[0].peer, rows[0].peer_seconds, target="1/2"))

    if found := gegravity(last, fit.coefficients["rta"]):
        ours = run(nafta, 0, hb.Armington(last, deficits="multiplicative"))[1]
        real = ours.query("outcome == 'real_wage'").set_index("region")["point"]
        gap = max(abs(real[name] - value) for name, value in found["real_wage"].items()) / 100
        rows.append(Row(rows[0].task, rows[0].seconds, "gegravity", found["seconds"], gap))
    return rows
