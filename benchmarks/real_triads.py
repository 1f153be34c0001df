"""Pool Caliendo and Parro's (2015) sector elasticities in their narrowest sample."""

import hatband as hb
from benchmarks.harness import data

triads = hb.read(data() / "caliendo_parro" / "triads.csv.gz")
fits = hb.split(hb.ols, "y ~ x - 1", triads, by="sector", where="sample == 975")
pooled = hb.bayes.hierarchical(fits, elasticity="-x")
print("| Sector | Raw | Its error | Pooled | 95% interval |\n|---|--:|--:|--:|---|")
for row in pooled.exhibits[0].frame.sort_values("raw").itertuples():
    cells = [f"{value:.2f}" for value in (row.raw, row.raw_se, row.pooled)]
    print(f"| {row.sector} | {' | '.join(cells)} | {row.low:.2f} to {row.high:.2f} |")
print(pooled.statistics, *pooled.caveats, sep="\n")
