"""A scenario accounts for itself, and warns when it does less than it seems to."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.model.scenarios import companions

TWO_WAY = " | origin^year + destination^year"
THREE_WAY = f"{TWO_WAY} + origin^destination"
NAMES = [f"R{k:02}" for k in range(14)]
BLOC, OTHERS = NAMES[:3], NAMES[3:6]


def simulate(step=1):
    """A panel whose columns were all made outside hatband, and named to give nothing away."""
    random = np.random.default_rng(0)
    t, i, j = np.indices((7, 14, 14)).reshape(3, -1)
    low, high, foreign = np.minimum(i, j), np.maximum(i, j), 1.0 * (i != j)
    start = random.integers(0, 18, (14, 14))
    start[:3, :3], start[:3, 3:6] = 1, 99
    start = np.where(i == j, 99, start[low, high])
    distance = np.where(i == j, 50, random.uniform(200, 9000, (14, 14))[low, high])
    rta, tariff = 1.0 * (t >= start), foreign * random.uniform(0, 0.2, len(t))
    frame = pd.DataFrame({"origin": np.take(NAMES, i), "destination": np.take(NAMES, j)}).assign(
        year=2000 + step * t,
        rta=rta,
        intl=foreign,
        dist=distance,
        ld=np.log(distance).astype("float32"),
        rate=tariff,
        lang=foreign * (random.random((14, 14)) < 0.3)[low, high],
        mfn=random.uniform(0, 0.2, (7, 14))[t, j],
        lag=1.0 * (t >= start + 2),
        lead=1.0 * (t >= start - 1),
        joint=(rta * np.log(distance)).astype("float32"),
        centred=rta * (np.log(distance) - 8),
        union=rta * (high < 8),
        square=np.log(distance) ** 2,
        far=1.0 * (distance > 5000),
        late_distance=np.log(distance) * (t == 6),
        late_border=foreign * (t == 6),
        earlier_rate=np.where(t > 0, np.roll(tariff, 14 * 14), 0),
    )
    mean = np.exp(12 - np.log(distance) + 0.4 * rta - foreign)
    return frame.assign(trade=mean * random.lognormal(0, 0.1, len(t)))


PANEL = simulate()
WORLD = hb.Armington(PANEL, period=2006, deficits="purged")


def solve(change, terms=None, effects=TWO_WAY, model=WORLD, **options):
    fit = terms and hb.ppml(f"trade ~ {terms}{effects}", PANEL)
    return hb.counterfactual(model, change, trade_costs=fit, trade_elasticity=4, draws=0, **options)


def said(*arguments, **options):
    return " ".join(solve(*arguments, **options).warnings)


def test_the_account_counts_rows_terms_and_the_direct_effect():
    fit = hb.ppml(f"trade ~ rta + rta:log(dist) + log(dist) + intl{TWO_WAY}", PANEL)
    changes = [
        hb.Change(set={"rta": 0}, origin=BLOC[0], destination=[*BLOC[1:], *OTHERS]),
        hb.Change(add={"tariff": 0.1}, scale={"trade_cost": 1.2}, between=BLOC),
    ]
    found = hb.counterfactual(WORLD, changes, trade_costs=fit, trade_elasticity=4, draws=0)
    rows = PANEL.query("year == 2006 and origin == 'R00' and 'R00' < destination < 'R06'")
    moved, (level, slope) = rows[rows["rta"] == 1], fit.coefficients.iloc[:2]
    direct = np.average(np.exp(-level - slope * np.log(moved["dist"])), weights=moved["trade"])
    table = found.changes.set_index("target")
    assert table["selected"].tolist() == [5, 6, 6] and table["moved"].tolist() == [2, 6, 6]
    assert table.loc["rta", "terms"] == "rta; rta:log(dist)"
    assert table.loc["rta", "share"] == pytest.approx(moved["trade"].sum() / rows["trade"].sum())
    np.testing.assert_allclose(table["direct_effect"], [100 * (direct - 1), 20, 10])
    assert table["unit"].tolist() == ["percent of flows", "percent", "percentage points"]
    assert "rta moved in 2 of 5 selected rows" in repr(found)


@pytest.mark.parametrize(
    "rows",
    [
        {"origin": "R00", "destination": [*BLOC[1:], *OTHERS]},
        {"where": "'R00' == origin and destination in ['R01', 'R02', 'R03', 'R04', 'R05']"},
    ],
)
def test_named_pairs_that_already_have_the_value(rows):
    assert "does not move in 3 of the 5 selected pairs" in said(
        hb.Change(set={"rta": 0}, **rows), "rta"
    )


@pytest.mark.parametrize(
    ("changes", "terms", "message"),
    [
        (hb.Change(set={"rta": 1}, between=BLOC), "rta", "Nothing changes in rta.*already 1"),
        (hb.Change(scale={"dist": 1.00001}), "I(dist > 5000)", "no term of the estimate responds"),
        (
            [
                hb.Change(add={"tariff": 0.1}, between=BLOC),
                hb.Change(scale={"tariff": 2}, between=OTHERS),
            ],
            None,
            "Nothing changes in tariff, in any of the 6",
        ),
        (
            [
                hb.Change(add={"tariff": 0.1}, between=BLOC),
                hb.Change(set={"tariff": 0.2}, between=NAMES),
            ],
            None,
            "a later change sets tariff anew",
        ),
        ([hb.Change(scale={"population": x}) for x in (2, 0.5)], None, "its changes cancel"),
        (
            hb.Change(add={"tariff": "0.1 + (origin == 'RO1')"}, between=BLOC),
            None,
            "no row has 'RO1'",
        ),
        (hb.Change(parameters={"trade_elasticity": 8}), None, "It has no change"),
        (hb.Change(scale={"productivity": 10}, region="R00"), None, "raises it by 900%"),
        (hb.Change(add={"trade_cost": 10}, between=BLOC), None, "use add = 0.1"),
    ],
)
def test_a_change_that_does_nothing_or_too_much(changes, terms, message):
    with pytest.warns(hb.HatbandWarning, match=message):
        solve(changes, terms)


@pytest.mark.parametrize(
    ("zeros", "message"), [(6, "only 6 rows with a baseline of zero"), (2, "zero in 2 of the 6")]
)
def test_flows_that_are_zero(zeros, message):
    frame = PANEL.query("year == 2006").copy()
    inside = frame.query("origin in @BLOC and destination in @BLOC and origin != destination")
    frame.loc[inside.index[:zeros], "trade"] = 0
    model = hb.Armington(frame, deficits="purged")
    assert message in said(hb.Change(scale={"trade_cost": 0.9}, between=BLOC), model=model)


@pytest.mark.parametrize(
    ("change", "terms"),
    [
        (hb.Change(set={"rta": 0}), "rta + ld + intl + lang + rate"),
        (hb.Change(set={"rta": 1}, region=BLOC, partners=OTHERS), "rta + union + ld + intl"),
        (hb.Change(set={"rta": 0, "lag": 0}, between=BLOC), "rta + lag + ld + intl"),
        (hb.Change(set={"intl": 0}), "rta + ld + intl + lang + rate + far"),
        (hb.Change(scale={"dist": 0.9}, between=BLOC), "rta + log(dist) + intl + lang"),
        (hb.Change(scale={"rate": 0.5}), "rta + ld + intl + lang + rate"),
    ],
)
def test_ordinary_requests_get_no_warning(change, terms):
    assert said(change, terms) == ""


@pytest.mark.parametrize(
    ("change", "terms", "finding"),
    [
        ({"set": {"rta": 0}}, "rta + lag", "lag is a lag of rta"),
        ({"set": {"rta": 1}, "origin": BLOC, "destination": OTHERS}, "rta + lag", "a lag of rta"),
        ({"set": {"rta": 0}}, "rta + lead", "lead is a lead of rta"),
        ({"set": {"rta": 0}}, "rta + joint", "joint is rta times"),
        (
            {"set": {"rta": 1}, "origin": BLOC, "destination": OTHERS},
            "rta + centred",
            "is rta times",
        ),
        ({"set": {"rta": 0}}, "rta + union", "union is in use mainly where rta is"),
        ({"add": {"ld": -0.1}}, "ld + joint", "joint is ld times"),
        ({"add": {"ld": -0.1}}, "ld + square", "square is a function of ld"),
        ({"scale": {"dist": 0.5}}, "log(dist) + far", "far is a function of dist"),
        ({"scale": {"dist": 0.9}}, "log(dist) + late_distance", "late_distance is log(dist) times"),
        ({"set": {"intl": 0}}, "intl + late_border", "intl times something that varies by period"),
        ({"scale": {"rate": 0.5}}, "rate + earlier_rate", "earlier_rate is a lag of rate"),
    ],
)
def test_terms_made_elsewhere_are_found_from_the_data(change, terms, finding):
    assert finding in said(hb.Change(**change), terms)


def test_they_are_found_in_a_sample_of_a_large_table(monkeypatch):
    monkeypatch.setattr(companions, "MOST_ROWS", 600)
    assert "lag is a lag of rta" in said(hb.Change(set={"rta": 0}), "rta + lag")


@pytest.mark.parametrize(
    ("change", "terms"),
    [
        ({"set": {"intl": 0}}, "i(year, intl, ref=2000)"),
        ({"set": {"intl": 0}}, "intl + i(year, intl, ref=2000)"),
        ({"set": {"intl": 0}}, "i(year, intl)"),
        ({"scale": {"dist": 0.5}}, "rta + rta:log(dist)"),
    ],
)
def test_an_absorbed_level_is_refused_listed_or_not(change, terms):
    with pytest.raises(hb.InputError, match=r"absorb|no coefficient"):
        solve(hb.Change(**change), terms, THREE_WAY)


def test_levels_that_are_no_trade_cost_and_ready_made_borders_get_a_warning():
    found = said(hb.Change(scale={"mfn": 0.5}), "mfn:intl", THREE_WAY)
    assert "destination^year absorb the level of 'mfn'" in found
    found = said(hb.Change(set={"late_border": 0}), "late_border", THREE_WAY)
    assert "does not remove borders" in found
