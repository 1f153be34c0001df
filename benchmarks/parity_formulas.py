"""Generate formulas, fit them with R's fixest, and print those on which hatband differs.

    python -m benchmarks.parity_formulas [COUNT] [--save]

Needs Rscript with fixest, on the PATH or named by HATBAND_RSCRIPT. `--save` rewrites the values
that tests/estimation/regression/test_fixest_parity.py checks without R.
"""

import os
import random
import runpy
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

TEST = Path(__file__).resolve().parents[1] / "tests/estimation/regression/test_fixest_parity.py"
NUMBERS = [
    *("x", "z", "x^2", "log(v)", "I(x / v)", "as.numeric(x > 0 & z < 1)"),
    *("l(x)", "f(z, 1)", "d(x)", "l(z, 1:2)", "l(x, -1, fill = 0)", "log(l(v, 2))"),
]
SETS = ["g", "h", "size", "factor(k)"]
CALLS = [
    *("i(k)", "i(g)", "i(k, ref = 2)", "i(k, 3)", "i(k, ref = c(1, 4))", "i(k, keep = 2:3)"),
    *("i(k, x)", "i(g, z, ref = 'b')", "i(k, x, ref = TRUE)", "i(k, z, keep = c(1, 4))"),
    *("i(k, i.h)", "i(g, h)", "i(k, i.h, ref = 1, ref2 = 'u')", "i(g, i.k, keep2 = 1:2)"),
    *("i(k, bin = list(low = 1:2))", "i(k, x, bin = c(2, 3))", "i(k, bin = 'bin::2')"),
    *("i(g, x, bin = list(ab = c('a', 'b')), ref = 'c')", "i(pair, rare)", "i(year, x, 2004)"),
    *("I(x > 0 | !(z < 1))", "I(k %in% c(1, 3))", "I(x > 0)*z", "I(year %% 4 == 0)"),
    *("(x + I(z > 0)):i(k)", "x*z - x", "x*z*v - x:z:v", "(x + z)*h"),
]
EFFECTS = [
    *("origin", "pair", "origin + year", "origin^year + destination^year + pair", "g^h"),
    *("pair[year]", "origin[x] + year", "origin[[z]]", "origin[[z]] + destination", "g[x, z]"),
    *("origin^year + origin^destination[year]", "origin[v] + destination[v]"),
]
FIT = """
suppressMessages(library(fixest)); setFixest_notes(FALSE); setFixest_nthreads(1)
d <- read.csv("data.csv"); d$size <- factor(d$size, c("small", "mid", "large"))
asked <- read.csv("formulas.csv")
found <- lapply(seq_len(nrow(asked)), function(at) tryCatch({
  method <- if (asked$method[at] == "ols") feols else function(...) fepois(..., glm.tol = 1e-12)
  fit <- suppressMessages(method(as.formula(asked$formula[at]), d, panel.id = ~pair + year,
    fixef.tol = 1e-11, fixef.iter = 1e5, fixef.rm = "singleton"))
  c(nobs(fit), coef(fit)[["w"]], sum(resid(fit)^2))
}, error = function(e) rep(NA, 3)))
found <- setNames(as.data.frame(do.call(rbind, found)), c("n", "w", "squares"))
write.csv(cbind(asked, signif(found, 9)), "found.csv", row.names = FALSE)
"""


def generated(count: int) -> pd.DataFrame:
    pick, rows = random.Random(0), []

    def term() -> str:
        if pick.random() < 0.45:
            return pick.choice(CALLS)
        factors = pick.sample(NUMBERS + 2 * SETS, pick.choice([1, 2, 2]))
        return pick.choice(":*").join(dict.fromkeys(factors))

    for _ in range(count):
        terms = ["w", *(term() for _ in range(pick.randint(1, 3)))]
        # With no constant, fixest still takes a level from every i() after the first.
        terms += ["0"] * (pick.random() < 0.25 and "".join(terms).count("i(") < 2)
        effects = f" | {pick.choice(EFFECTS)}" * (pick.random() < 0.5)
        rows.append((pick.choice(["ols", "ols", "ppml"]), f"y ~ {' + '.join(terms)}{effects}"))
    return pd.DataFrame(rows, columns=["method", "formula"])


def main() -> None:
    test, count = runpy.run_path(str(TEST)), int(next(filter(str.isdigit, sys.argv), 300))
    with tempfile.TemporaryDirectory() as folder:
        test["panel"]().to_csv(Path(folder, "data.csv"), index=False)
        generated(count).to_csv(Path(folder, "formulas.csv"), index=False)
        Path(folder, "fit.R").write_text(FIT)
        command = [os.environ.get("HATBAND_RSCRIPT", "Rscript"), "fit.R"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        found = pd.read_csv(Path(folder, "found.csv")).dropna()
    with warnings.catch_warnings(action="ignore"):
        gaps = pd.Series([test["difference"](*row) for row in found.to_numpy()], found.index)
    for formula, gap in zip(found.formula[gaps != ""], gaps[gaps != ""], strict=True):
        print(formula, gap, sep="\n    ")
    print(f"{(gaps == '').sum()} of the {len(found)} formulas that fixest can fit agree.")
    if "--save" in sys.argv:
        found[gaps == ""][:60].to_csv(TEST.with_name("fixest_values.csv"), index=False)


if __name__ == "__main__":
    main()
