import io

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import hatband as hb

mpl.use("agg")


@pytest.fixture(autouse=True)
def closed():
    import matplotlib.pyplot as plt

    yield
    plt.close("all")


def marks(ax, marker):
    return [(line.get_xdata()[0], line) for line in ax.lines if line.get_marker() == marker]


def names(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def test_effects_are_sorted_with_their_bands(effects, awkward):
    figure = effects.plot()
    assert len(figure.axes) == 2
    ax = figure.axes[1]
    frame = effects.frame.query("scenario == 'unsure' and outcome == 'welfare'").set_index("region")
    order = ["Bloc", *frame.drop("Bloc").sort_values("point", ascending=False).index]
    assert names(ax) == order
    assert [x for x, _ in marks(ax, "o")] == frame.loc[order, "point"].tolist()
    assert {line.get_markerfacecolor() for _, line in marks(ax, "o")} == {"white"}
    bands = [list(line.get_xdata()) for line in ax.lines if line.get_marker() == "None"]
    assert bands[:6] == frame.loc[order, ["low", "high"]].to_numpy().tolist()


def test_names_stay_text_and_notes_go_along(effects, awkward):
    with mpl.rc_context({"svg.fonttype": "none"}):
        effects.plot("wage", "sure").savefig(file := io.StringIO(), format="svg")
    assert awkward[3] in file.getvalue()
    assert "numeraire" in file.getvalue()


def test_joint_bands_are_wider(effects):
    def width(**how):
        line = effects.plot(scenario="sure", regions=["<b>"], **how).axes[0].lines[0]
        return np.ptp(line.get_xdata())

    assert width(joint=True) > width()


def test_an_unbounded_set_ends_in_arrows(estimate):
    weak = estimate({"x": (3, 1)}, intervals={"x": ((-np.inf, -1.0), (2.0, np.inf))})
    ax = hb.plots.coefficients({"OLS": estimate({"x": (1, 0.1)}), "IV": weak}).axes[0]
    assert names(ax) == ["OLS", "IV"]
    assert [marks(ax, "<")[0][0], marks(ax, ">")[0][0]] == list(ax.get_xlim())


def test_several_terms_have_a_legend(estimate):
    fit = estimate({"Intercept": (9, 1), "a": (1, 1), "b": (2, 1)})
    ax = hb.plots.coefficients({"_one": fit, "two": fit}, labels={"a": "A"}).axes[0]
    assert names(ax) == ["A", "b"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_one", "two"]
    with pytest.raises(hb.InputError, match="Choose one term"):
        hb.plots.coefficients([fit] * 7)


def test_the_size_of_a_shock_drives_its_own_regions_band(effects, awkward):
    ax = hb.plots.drivers(effects, scenario="unsure").axes[0]
    assert ax.get_legend().get_texts()[0].get_text() == "doubt"
    assert names(ax)[0] == awkward[0]
    assert ax.patches[0].get_width() > 95


def test_a_map_hatches_only_bands_that_include_zero(effects, awkward):
    places = pd.DataFrame({"region": awkward, "lat": range(40, 45), "lon": [3, 9, 1, 7, 5]})
    figure = hb.plots.map(effects, places)
    hatched = [
        sum(len(c.get_paths()) for c in ax.collections if c.get_hatch()) for ax in figure.axes
    ]
    assert hatched == [0, 5]
    with pytest.raises(hb.InputError, match="no single figure for a region"):
        hb.plots.map(effects, places, "world_trade")


def test_bad_requests(effects, flows):
    import matplotlib.pyplot as plt

    with pytest.raises(hb.InputError, match="Did you mean 'welfare'"):
        effects.plot("welfar")
    with pytest.raises(hb.InputError, match="most must be"):
        effects.plot(most=0)
    with pytest.raises(hb.InputError, match="One set of axes"):
        effects.plot(ax=plt.gca())
    assert effects.plot(scenario="sure", ax=plt.gca()) is plt.gcf()
    points = hb.counterfactual(
        hb.Armington(flows), hb.Change(scale={"productivity": 2}), trade_elasticity=4
    )
    with pytest.raises(hb.InputError, match="no band to explain"):
        hb.plots.drivers(points)


def test_a_chart_by_pair_with_maths_and_notes_of_ones_own(effects):
    labels = {"<b>": {"math": r"\hat\beta_{\text{a b}}"}}
    figure = hb.plots.effects(effects, None, "sure", origins=["<b>"], labels=labels, notes="$5, $6")
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    (ax,) = figure.axes
    pairs = effects.bilateral("sure").query("outcome == 'flow' and origin == '<b>' != destination")
    assert sorted(x for x, _ in marks(ax, "o")) == pytest.approx(sorted(pairs["point"]))
    assert r"$\hat{\beta }_{\mathrm{a\ b}}$ → =1+1" in names(ax)
    assert ax.texts[-1].get_text() == "$5, $6\n"
    assert not hb.plots.effects(effects, notes=False).axes[0].texts
