"""Baselines that a model can use, and that are not what it expects."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb

DATA = hb.simulate_world(regions=8).frame.query("year == 2006")
SHARES = DATA["trade"] / DATA.groupby("destination")["trade"].transform("sum")
MODELS = [hb.Armington, hb.ProductionNetwork, lambda data: hb.InputOutput(data.assign(sector="a"))]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.log1p(DATA["trade"]), "look like logs"),
        (SHARES, "add up to 1."),
        (100 * SHARES, "add up to 100."),
        (DATA["trade"] * (DATA["origin"] != DATA["destination"]), "Own flows are zero"),
    ],
)
def test_flows_must_be_values_in_money(model, values, words):
    assert words in " ".join(model(DATA.assign(trade=values)).warnings)
    assert words not in " ".join(model(DATA.assign(trade=DATA["trade"] / 1e6)).warnings)


def test_tariffs_are_rates_on_foreign_goods():
    assert "tariff on sales within" in hb.Armington(DATA.assign(tariff=0.05)).warnings[0]
    with pytest.raises(hb.InputError, match="one plus the rate"):
        hb.Armington(DATA.assign(tariff=1 + DATA["tariff"]))


def linked():
    """Tables that add up, with tariffs of 20%."""
    random, labels = np.random.default_rng(0), [f"{r}_{s}" for r in "ABC" for s in "xy"]
    cells = random.uniform(1, 9, (6, 9)) * np.r_[[1] * 6, [6] * 3]
    wide = pd.DataFrame(cells, index=labels, columns=[*labels, "A_c", "B_c", "C_c"])
    tables = {name: table.frame for name, table in hb.networks.from_wide_table(wide).items()}
    flows = tables["flows"]
    rates = 0.2 * (flows["origin"] != flows["destination"])
    paid = (flows["value"] * rates).groupby([flows["destination"], flows["sector"]]).sum()
    final = tables["final"].set_index(["region", "sector"])["value"]
    final = (final + paid.rename_axis(final.index.names)).rename("value").reset_index()
    return tables | {"flows": flows.assign(tariff=rates), "final": final}


def test_tables_that_add_up_when_read_otherwise_say_how():
    tables = linked()
    flows, inputs, added, final = (tables[k] for k in ("flows", "inputs", "value_added", "final"))
    ends = {"origin": "destination", "destination": "origin"}
    slips = {
        "origin and destination were swapped": {"flows": flows.rename(columns=ends)},
        "input and sector were swapped": {
            "inputs": inputs.rename(columns={"input": "sector", "sector": "input"})
        },
        "changed places": {"final": added, "value_added": final},
        "to make them net": {"flows": flows.assign(value=flows["value"] * (1 + flows["tariff"]))},
        "different periods": {"flows": flows.assign(year=2010), "final": final.assign(year=2015)},
    }
    assert not hb.InputOutput(**tables).warnings
    for words, changed in slips.items():
        assert words in hb.InputOutput(**tables | changed).warnings[0]


def test_firm_selection_notices_logs_behind_its_estimate():
    world = hb.border.simulate_border(north=3, south=5, unobserved=0)
    pairs = world["pairs"].frame.assign(value=lambda frame: np.log1p(frame["value"]))
    formula = "value ~ log(distance) + border"
    fit = hb.constrained_gravity(formula, pairs, regions=world["regions"], pareto_shape=3.6)
    assert "look like logs" in hb.FirmSelection(fit).warnings[0]
