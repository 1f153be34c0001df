"""Run examples/border on the real tables, and set its results beside the paper's.

    python -m benchmarks.paper_firm_selection [FOLDER]

FOLDER holds pairs.csv and regions.csv for the 51 US regions and 10 Canadian provinces. The paper is
Behrens, Mion, Murata and Südekum (2008), IZA Discussion Paper 3682.
"""

import re
import sys
import tempfile
from pathlib import Path

import pandas as pd

import hatband as hb
from benchmarks.harness import data

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "border"
TABLE_1 = {
    "log_distance": [-1.2287, -1.4766, -1.2006, -1.5222, -1.2380, -1.2233],
    "border": [-1.6809, -1.5378, -1.6812, -1.6504, -1.6795, -1.7682],
    "Adjusted R²": [0.8911, 0.8861, 0.8916, 0.9060, 0.8957, 0.6094],
}
TABLE_2 = {
    "Minimum": [0.4241, 0.5837, 0.3903, 0.3255, 0.4285, 0.4142],
    "Mean": [1.7284, 1.7480, 1.6847, 1.7142, 1.7323, 1.8117],
    "Maximum": [4.5036, 4.2804, 4.3914, 4.6622, 4.5107, 4.8886],
}
TABLE_3 = [5.3704, 0.8500, 1.0451, 0.9081, 4.3322]  # British Columbia to Washington
NATIONAL = {"CAN": 7.15, "USA": 4.03}
BY_REGION = {
    "table4_welfare": ("no_border", "welfare"),
    "table4_exporters_before": ("no_border", "exporters_before"),
    "table4_exporters_after": ("no_border", "exporters_after"),
    "table5_welfare": ("population_growth", "welfare"),
}


def real_study(folder: Path) -> str:
    """The example, edited as its comments say."""
    text = re.sub(r'from = "world.*\n', "", (EXAMPLE / "study.toml").read_text(encoding="utf-8"))
    text = re.sub(r"# (path|join|numeraire|decompose) =", r"\1 =", text)
    for name, home in {"pairs": folder, "regions": folder, "published": EXAMPLE}.items():
        text = text.replace(f'"{name}.csv"', f"'{home / name}.csv'")
    return text


def show(label: str, ours, papers) -> None:
    cells = (f"{a:.3f} ({b:.3f})" for a, b in zip(ours, papers, strict=True))
    print(f"| {label} | {' | '.join(cells)} |")


def main(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch) / "study.toml"
        study.write_text(real_study(folder.resolve()), encoding="utf-8")
        result = hb.run(study)
    exhibits = {each.name: each.frame for each in result.exhibits}
    for name, papers in TABLE_1.items():
        show(name, [{**f.coefficients, **f.statistics}[name] for f in result.fits.values()], papers)
    moments = exhibits["border_effect_moments"].set_index("Statistic")
    for name, papers in TABLE_2.items():
        show(name, moments.loc[name], papers)
    parts = exhibits["no_border_border_decomposition"].set_index(["Exporter", "Importer"])
    show("BC to WA", parts.loc[("BC", "WA")], TABLE_3)
    effects = result.effects.set_index(["scenario", "outcome", "region"]).sort_index()
    for country, papers in NATIONAL.items():
        row = effects.loc[("no_border", "national_border_effect", country)]
        print(
            f"| {country} | {row['point']:.2f} [{row['low']:.2f}, {row['high']:.2f}] | {papers} |"
        )
    paper = pd.read_csv(EXAMPLE / "published.csv", index_col="region")
    for column, key in BY_REGION.items():
        ours = effects.loc[key, "point"]
        gap = (ours - paper[column]).abs()
        figures = f"{ours.corr(paper[column]):.4f} | {gap.median():.2f} | {gap.max():.2f}"
        print(f"| {column} | {figures} ({gap.idxmax()}) |")
    sensitivity(folder)


def sensitivity(folder: Path) -> None:
    """The benchmark with dyadic errors, and with Canada's productivity a tenth higher."""
    pairs, regions = pd.read_csv(folder / "pairs.csv"), pd.read_csv(folder / "regions.csv")
    country = regions.set_index("region")["country"]
    for factor, errors in ((1, "robust"), (1, "dyadic"), (1.1, "robust")):
        raised = regions["productivity"] * factor ** (regions["country"] == "CAN")
        fit = hb.constrained_gravity(
            "value ~ log(distance) + border",
            pairs,
            regions=regions.assign(productivity=raised),
            pareto_shape=3.6,
            zeros="dummy",
            own_flows=False,
            errors=errors,
        )
        effects = hb.counterfactual(hb.FirmSelection(fit), hb.Change(set={"border": 0}), draws=0)
        means = effects.summary("border_effect")["point"].groupby(country).mean()
        print(f"Canada's productivity × {factor}, {errors} errors")
        print(
            fit.summary().iloc[:2, :2].round(3), "\nMean regional effect:", means.round(2).to_dict()
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else data() / "us_canada")
