"""A bootstrap of constrained gravity with its counterfactuals, beside plain estimates by SciPy."""

import numpy as np
import pandas as pd
from scipy.optimize import root

import hatband as hb
from benchmarks.harness import Row, data, timed

SHAPE, REPLICATES, ESTIMATES = 3.6, 1000, 10


def by_scipy(flows, covariates, population, cutoff):
    """The paper's four steps on ready arrays, to its tolerance of 1e-12.

    It is given every plain economy: technologies are substituted out, which halves the unknowns,
    and each solve starts from the last.
    """
    count, k = len(population), SHAPE
    origin, destination = np.nonzero((flows > 0) & ~np.eye(count, dtype=bool))
    outcome, x = np.log(flows[origin, destination]), covariates[origin, destination]
    own, dummies = covariates[range(count), range(count)], np.eye(count)
    effects = np.hstack([x, dummies[origin], dummies[destination]])
    beta = np.linalg.lstsq(effects.T @ effects, effects.T @ outcome, rcond=1e-10)[0][:2]
    tied = x - (k + 1) / k * own[destination]
    solver = np.linalg.pinv(np.column_stack([tied, np.ones(len(x))]))

    def constraints(log_wage, openness, market):
        wage = np.exp(log_wage)
        buyer, income = market * wage ** (k + 1), wage * population
        seller = income / (openness @ buyer)
        return np.log(buyer * (seller @ openness) / income * income.sum())

    log_wage = np.zeros(count)
    for _ in range(200):
        openness = np.exp(covariates @ beta)
        market = population * (cutoff * np.exp(-own @ beta / k)) ** (k + 1)
        log_wage = root(constraints, log_wage, (openness, market), tol=1e-12).x
        wage = np.exp(log_wage)
        seller = wage * population / (openness @ (market * wage ** (k + 1)))
        buyer = population * (wage * cutoff) ** (k + 1)
        old, beta = beta, (solver @ (outcome - np.log(seller[origin] * buyer[destination])))[:2]
        if np.linalg.norm(beta - old) < 1e-12:
            return beta
    raise RuntimeError("The peer did not converge.")


def measure() -> list[Row]:
    folder = data() / "us_canada"
    pairs, regions = pd.read_csv(folder / "pairs.csv"), pd.read_csv(folder / "regions.csv")
    names = regions["region"]

    def matrix(column):
        wide = pairs.pivot_table(column, "origin", "destination", dropna=False)
        return wide.loc[names, names].to_numpy()

    arrays = (
        matrix("value"),
        np.stack([np.log(matrix("distance")), matrix("border")], axis=-1),
        (regions["population"] / regions["population"].sum()).to_numpy(),
        (regions["productivity"].mean() / regions["productivity"]).to_numpy(),
    )

    def ours():
        fit = hb.constrained_gravity(
            "value ~ log(distance) + border",
            pairs,
            regions=regions,
            pareto_shape=SHAPE,
            zeros="drop",
            own_flows=False,
            uncertainty="bootstrap",
            replicates=REPLICATES,
            workers=1,
        )
        change = hb.Change(set={"border": 0})
        effects = hb.counterfactual(hb.FirmSelection(fit), change, draws=REPLICATES, workers=1)
        return fit, effects.frame

    difference = np.abs(ours()[0].coefficients.to_numpy()[:2] - by_scipy(*arrays)).max()

    def peer():
        return [by_scipy(*arrays) for _ in range(ESTIMATES)]

    # In turns, so that a busy spell on the machine slows both alike.
    seconds, peer_seconds = np.min([(timed(ours, 1), timed(peer, 1)) for _ in range(7)], axis=0)
    return [
        Row(
            f"Constrained gravity, 61 regions: {REPLICATES:,} bootstrap replicates, each with its "
            "counterfactual",
            float(seconds),
            f"{ESTIMATES} estimates with scipy.optimize.root",
            float(peer_seconds),
            float(difference),
            target="1",
        )
    ]


if __name__ == "__main__":
    print(*measure(), sep="\n")
