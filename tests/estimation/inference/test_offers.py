"""Every registered method against every choice of errors and uncertainty."""

import inspect
import pickle
import re
from functools import cache
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.estimation.inference.offers import REFUSED
from hatband.estimation.inference.options import Errors, Uncertainty
from hatband.study.spec.registry import METHODS, lookup

CHOICES = [("errors", each) for each in get_args(Errors)]
CHOICES += [("uncertainty", each) for each in get_args(Uncertainty)]
EFFECTS = "origin^year + destination^year"


@cache
def flows():
    random = np.random.default_rng(0)
    year, origin, destination = np.indices((3, 9, 9)).reshape(3, -1)
    z, u, tariff = random.normal(size=(3, len(year)))
    rta = 1.0 * (year >= random.integers(1, 5, (9, 9))[origin, destination])
    frame = pd.DataFrame({"year": year, "origin": origin, "destination": destination, "z": z})
    frame = frame.assign(x=z + 0.3 * u, rta=rta, tariff=0.1 * np.exp(0.3 * tariff))
    links = 1 + random.poisson(50 * np.exp(0.4 * frame.x + 0.1 * u))
    value = links * np.exp(0.2 * frame.x + 0.3 * rta + random.normal(0, 0.1, len(year)))
    return frame.assign(links=links, value=value / (1 + frame.tariff) ** 20)


@cache
def arguments(method):
    if method == "constrained_gravity":
        tables = hb.border.simulate_border(north=4, south=8, unobserved=2)
        given = {"data": tables["pairs"], "regions": tables["regions"], "pareto_shape": 3.6}
        return {"formula": "value ~ log(distance) + border", **given}
    if method in ("mode_demand", "facility_labor"):
        world = hb.fulfillment.simulate_rollout(counties=40, facilities=30, years=3, seed=1)
        if method == "mode_demand":
            return {"spending": world["spending"]}
        return {**world, "order_value": 30}
    plain, instrumented = f"value ~ x | {EFFECTS}", f"value ~ 1 | {EFFECTS} | x ~ z"
    curvatures = {"buyer_curvature": 2.5, "supplier_curvature": 2.2}
    return {"data": flows()} | {
        "staggered": {
            "formula": f"value ~ rta + x | {EFFECTS} + origin^destination",
            "treatment": "rta",
        },
        "iv": {"formula": instrumented},
        "iv_ppml": {"formula": instrumented},
        "frictions": {"formula": plain, "friction": "matching", **curvatures},
        "gravity_margin": {"formula": plain, "margin": "links", "estimator": "ols"},
        "search_curvature": {"formula": "links ~ x", "estimator": "ols"},
        "triads": {},
    }.get(method, {"formula": plain})


@cache
def usual(method):
    return lookup("METHODS", method)(**arguments(method))


def reason(method, key, value):
    refused = REFUSED.get(method, {})
    return refused.get(key) or refused.get(value)


@pytest.mark.parametrize("method", METHODS)
def test_each_choice_works_or_is_refused_with_its_reason(method, quick_posteriors, tmp_path):
    function, study = lookup("METHODS", method), tmp_path / "study.toml"
    keys = inspect.signature(function).parameters
    for key, value in CHOICES:
        if why := reason(method, key, value):
            study.write_text(f'[estimate.a]\nmethod = "{method}"\n{key} = "{value}"\n')
            with pytest.raises(hb.InputError, match=re.escape(why)):
                hb.run(study)
            if key in keys:
                with pytest.raises(hb.InputError, match=re.escape(why[:40])):
                    function(**arguments(method), **{key: value})
            continue
        assert value in get_args(get_type_hints(function)[key])
        if value == keys[key].default:
            continue
        few = {"replicates": 20, "workers": 1} if value == "bootstrap" else {}
        fit, plain = function(**arguments(method), **{key: value}, **few), usual(method)
        assert fit.terms == plain.terms
        assert fit.errors != plain.errors
        assert key == "errors" or fit.uncertainty == value
        main = [term for term in fit.terms if term not in fit.background][:2]
        assert ((fit.coefficients - plain.coefficients).abs() < 0.5 * plain.se)[main].all()
        assert (fit.se / plain.se)[main].between(0.25, 4).all(), (key, value)
        draws = pickle.loads(pickle.dumps(fit)).draw(20, workers=1)
        assert np.isfinite(draws.to_numpy()).all()


def test_the_manual_lists_what_each_method_takes():
    text = (Path(__file__).parents[3] / "docs" / "choosing.md").read_text("utf-8")
    listed = {}
    for line in text.split("## What each method takes")[1].splitlines():
        if line.startswith("| `") and "`method`" not in line:
            methods, refused = line.split("|")[1:3]
            listed |= dict.fromkeys(methods.split("`")[1::2], frozenset(refused.split("`")[1::2]))
    assert listed == {method: set(REFUSED.get(method, ())) for method in METHODS}


def conjugate(fit, term, prior):
    precision = fit.se[term] ** -2 + prior.sd**-2
    mean = (fit.coefficients[term] / fit.se[term] ** 2 + prior.mean / prior.sd**2) / precision
    return mean, precision**-0.5


@pytest.mark.parametrize(
    ("method", "term"),
    [
        ("iv_ppml", "x"),
        ("triads", "all"),
        ("frictions", "x"),
        ("constrained_gravity", "border"),
        ("mode_demand", "sigma"),
        ("search_curvature", "curvature"),
    ],
)
def test_a_normal_prior_gives_the_conjugate_posterior(method, term, quick_posteriors):
    plain = usual(method)
    prior = hb.Normal(plain.coefficients[term] + 2 * plain.se[term], plain.se[term])
    fit = lookup("METHODS", method)(
        **arguments(method), uncertainty="posterior", priors={term: prior}
    )
    mean, sd = conjugate(plain, term, prior)
    assert fit.coefficients[term] == pytest.approx(mean, abs=0.25 * sd)
    assert fit.se[term] == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize("uncertainty", ["bootstrap", "posterior"])
def test_tied_terms_stay_tied_in_every_draw(uncertainty, quick_posteriors):
    def draws(method, **more):
        given = arguments(method) | {"uncertainty": uncertainty, "replicates": 20} | more
        return lookup("METHODS", method)(**given).draw(20, workers=1)

    found = draws("search_curvature")
    np.testing.assert_allclose(found["curvature"] * found["x"], 1)
    found = draws("constrained_gravity", pareto_shape=hb.LogNormal(3.6, 0.1))
    np.testing.assert_allclose(found["cost_border"] * found["pareto_shape"], -found["border"])
    assert 0.05 < np.log(found["pareto_shape"]).std() < 0.15


@pytest.mark.parametrize(
    ("method", "priors", "message"),
    [
        ("triads", {"al": hb.Normal(0, 1)}, "Did you mean 'all'"),
        ("constrained_gravity", {"cost_border": hb.Normal(0, 1)}, "A term in priors"),
        ("facility_labor", {"availability": hb.Normal(1, 1)}, "lower = 0"),
        ("mode_demand", dict.fromkeys(["sigma", "tax_gap"], hb.Normal(0, 9)), "only one"),
    ],
)
def test_a_prior_that_cannot_apply_is_refused(method, priors, message):
    with pytest.raises(hb.InputError, match=message):
        lookup("METHODS", method)(**arguments(method), uncertainty="posterior", priors=priors)
