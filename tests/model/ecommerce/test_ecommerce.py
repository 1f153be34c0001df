"""The e-commerce model against the same economy in levels, with every market cleared by SciPy."""

from dataclasses import dataclass, field
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

import hatband as hb
from hatband.model.ecommerce import equations
from hatband.model.ecommerce.inequality import dispersion, gini

REGIONS, SECTORS = ["A", "B", "C", "D"], ["food", "toys"]
ACTIVITIES = ["services"] + [
    f"{trade}: {sector}" for trade in ("manufacturing", "online", "stores") for sector in SECTORS
]
SIGMA, THETA = np.array([[3.1], [4.0]]), np.array([[4.5], [6.0]])
NU, BETA, PHI, RHO = np.array([1.5, 2.5, 3.0, 2.0]), np.array([0.3, 0.2, 0.25, 0.35]), 6.5, 0.55
PEOPLE, DEFICIT = np.array([1.0, 2.0, 0.7, 1.4]), np.array([0.004, -0.006, 0.003, -0.001])
FOREIGN = 1 - np.eye(4)
RANDOM = np.random.default_rng(5)
TALENT, GAMMA = RANDOM.uniform(0.5, 1.5, (7, 4)), RANDOM.uniform(0.3, 0.5, (2, 4))
TASTE = RANDOM.dirichlet([20, 10, 10], 4).T
PLACES = RANDOM.uniform(0.5, 1.5, (2, 4))


@dataclass(frozen=True)
class World:
    """Fundamentals, by (activity, region) or (sector, origin, destination)."""

    chosen: bool
    productivity: np.ndarray = field(default_factory=lambda: np.ones((7, 4)))
    structures: np.ndarray = field(default_factory=lambda: np.ones((7, 4)))
    wholesale: np.ndarray = field(default_factory=lambda: 1 + FOREIGN * np.full((2, 1, 1), 0.3))
    shipping: np.ndarray = field(default_factory=lambda: 2 + FOREIGN * np.full((2, 1, 1), 0.4))
    matching: np.ndarray | float = 1.0
    tax: np.ndarray | float = 0.0
    pooled: float = 0.0
    grants: np.ndarray | float = 0.0
    deficit: np.ndarray | float = field(default_factory=DEFICIT.copy)
    before: SimpleNamespace | None = None

    def at(self, x):
        wage, price, (spending, cpi) = np.split(np.exp(x).reshape(-1, 4), [7, 9])
        pull = TALENT * wage**NU
        total = pull.sum(axis=0) + 3 * cpi**NU
        jobs = pull / total
        added = PEOPLE * total ** (1 / NU) * jobs / (1 - BETA)
        bundle = wage ** (1 - BETA) * (BETA * added / self.structures) ** BETA
        offers = (self.wholesale * (bundle / self.productivity)[1:3, :, None]) ** -THETA[..., None]
        inputs = offers.sum(axis=1) ** (-1 / THETA)
        online_cost, store_cost = (
            bundle[at] ** GAMMA * inputs ** (1 - GAMMA) / self.productivity[at]
            for at in (slice(3, 5), slice(5, 7))
        )
        delivered = online_cost[..., None] * self.shipping * (1 + self.tax) / self.matching
        each = (delivered / price[:, None]) ** (1 - SIGMA[..., None]) * (TASTE[1:] * spending)[
            :, None
        ]
        revenue = (each / (1 + self.tax)).sum(axis=2)  # of a seller with a productivity of 1
        entry = np.ones((2, 4)) if self.before is None else wage[3:5] / self.before.wage[3:5]
        supply = PLACES
        if self.chosen:
            appeal = PLACES * revenue ** (PHI / (1 - RHO) / (SIGMA - 1))
            sales = appeal * appeal.sum(axis=1, keepdims=True) ** -RHO
            supply = 30 * sales * entry ** (1 - PHI / (SIGMA - 1)) / revenue
        gross = each * supply[..., None]
        online = gross / (1 + self.tax)
        stores = (store_cost / price) ** (1 - SIGMA) * TASTE[1:] * spending
        bought = (1 - GAMMA) * (online.sum(axis=2) + stores)
        wholesale = offers / offers.sum(axis=1, keepdims=True) * bought[:, None]
        services, taxes = TASTE[0] * spending, (gross - online).sum(axis=(0, 1))
        income = PEOPLE * total ** (1 / NU) / (1 - BETA)
        size = income if self.before is None else self.before.income
        rebate = (1 - self.pooled) * taxes + self.pooled * taxes.sum() * size / size.sum()
        transfer = self.grants * added.sum()
        demand = [services, wholesale.sum(axis=2), GAMMA * online.sum(axis=2), GAMMA * stores]
        prices = np.vstack([bundle[0] / self.productivity[0], price])
        gaps = [
            np.vstack(demand) / added,
            (gross.sum(axis=1) + stores) / (TASTE[1:] * spending),
            (added.sum(axis=0) + self.deficit * added.sum() + rebate + transfer) / spending,
            (prices**TASTE).prod(axis=0) / cpi,
        ]
        return SimpleNamespace(**locals(), idle=1 - jobs.sum(axis=0))

    def solve(self):
        """The numeraire is one wage, where the model's is national value added."""
        start = np.zeros(44) if self.before is None else self.before.x

        def gaps(x):
            return np.append(x[0], np.log(np.vstack(self.at(x).gaps)).ravel()[1:])

        now = self.at(root(gaps, start, method="lm", tol=1e-14).x)
        assert np.vstack(now.gaps) == pytest.approx(1, abs=1e-10)  # the spare market too
        return now


def long(values, *roles):
    index = pd.MultiIndex.from_product([SECTORS] + [REGIONS] * len(roles), names=["sector", *roles])
    return pd.DataFrame({"value": values.ravel()}, index).reset_index()


@cache
def baseline(chosen):
    return World(chosen).solve()


def tables(chosen=False):
    old = baseline(chosen)
    regions = {"services": old.services, "non_employment": old.idle, "population": PEOPLE}
    return {
        "wholesale": long(old.wholesale, "origin", "destination"),
        "online": long(old.online, "origin", "destination"),
        "stores": long(old.stores, "region"),
        "regions": pd.DataFrame({"region": REGIONS, **regions}),
    }


def effects(changes, chosen=False, data=None, settings=None, **given):
    model = hb.Ecommerce(
        **(data or tables(chosen)),
        seller_locations="chosen" if chosen else "fixed",
        **(settings or {}),
    )
    parameters = {
        "retailer_elasticity": dict(zip(SECTORS, SIGMA[:, 0], strict=True)),
        "trade_elasticity": dict(zip(SECTORS, THETA[:, 0], strict=True)),
        "labor_supply_elasticity": dict(zip(REGIONS, NU, strict=True)),
        "structures_share": dict(zip(REGIONS, BETA, strict=True)),
        **({"seller_dispersion": PHI, "seller_correlation": RHO} if chosen else {}),
    }
    return hb.counterfactual(model, changes, **(parameters | given))


def point(found, outcome, by=None):
    """An outcome as (by, region), or by region, or alone."""
    rows = found.frame[found.frame["outcome"] == outcome]
    if by is None:
        return rows[rows["sector"] == ""]["point"].to_numpy()
    return rows.pivot(index="sector", columns="region", values="point").loc[by].to_numpy()


def hat(found, outcome, by=None):
    return 1 + point(found, outcome, by) / 100


def scaled(values, at, factor):
    values = values.copy()
    values[at] *= factor
    return values


PLATFORM = hb.Change(scale={"shipping_cost": 0.97, "match_efficiency": 1.27})
TAX = hb.Change(set={"online_tax": 0.1}, where="origin != destination")
BASE = World(False)
SHOCKS = {
    "platform": (PLATFORM, {"shipping": BASE.shipping * 0.97, "matching": 1.27}),
    "one pair": (
        hb.Change(scale={"shipping_cost": 0.7}, origin="B", destination="C", sector="toys"),
        {"shipping": scaled(BASE.shipping, (1, 1, 2), 0.7)},
    ),
    "favoured origin": (
        hb.Change(scale={"match_efficiency": 1.3}, origin="A"),
        {"matching": scaled(np.ones((4, 1)), 0, 1.3)},
    ),
    "wholesale": (
        hb.Change(scale={"wholesale_cost": 0.9}, between=["A", "D"]),
        {"wholesale": scaled(BASE.wholesale, (..., [0, 3], [3, 0]), 0.9)},
    ),
    "productivity": (
        [
            hb.Change(scale={"productivity": 1.2}, region="A", sector="food"),
            hb.Change(scale={"online_productivity": 1.2}, region="B", sector="toys"),
            hb.Change(scale={"store_productivity": 1.2}, region="C", sector="food"),
            hb.Change(scale={"services_productivity": 1.2}, region="D"),
        ],
        {"productivity": scaled(BASE.productivity, ([1, 4, 5, 0], [0, 1, 2, 3]), 1.2)},
    ),
    "capacity": (
        [
            hb.Change(scale={"online_capacity": 2}, region="A", sector="food"),
            hb.Change(scale={"store_capacity": 2}, region="B", sector="toys"),
        ],
        {"structures": scaled(BASE.structures, ([3, 6], [0, 1]), 2)},
    ),
    "tax": (TAX, {"tax": 0.1 * FOREIGN}),
    "pooled tax": (
        [TAX, hb.Change(set={"pooled_revenue": 0.6})],
        {"tax": 0.1 * FOREIGN, "pooled": 0.6},
    ),
}


def assert_agree(found, old, new):
    unit, price = new.added.sum() / old.added.sum(), new.cpi / old.cpi
    income = (new.income + new.rebate + new.transfer) / old.income
    sales = new.online.sum(axis=2) / old.online.sum(axis=2)
    national = (new.online.sum(axis=(1, 2)) / old.online.sum(axis=(1, 2)))[:, None]
    online = [each.gross.sum(axis=1) / each.spending for each in (old, new)]
    expected = {
        ("welfare", None): income / price,
        ("income", None): income / unit,
        ("price", None): price / unit,
        ("real_spending", None): new.spending / old.spending / price,
        ("non_employment", None): new.idle / old.idle,
        ("employment", None): (1 - new.idle) / (1 - old.idle),
        ("employment", tuple(ACTIVITIES)): new.jobs / old.jobs,
        ("sales_share", tuple(SECTORS)): sales / national,
        ("online_share", tuple(SECTORS)): online[1] / online[0],
    }
    for (outcome, by), values in expected.items():
        assert hat(found, outcome, by and list(by)) == pytest.approx(values, abs=1e-8), outcome


@pytest.mark.parametrize("chosen", [False, True])
@pytest.mark.parametrize("shock", SHOCKS)
def test_every_shock_gives_the_equilibrium_in_which_all_markets_clear(shock, chosen):
    changes, fundamentals = SHOCKS[shock]
    old = baseline(chosen)
    assert_agree(effects(changes, chosen), old, World(chosen, before=old, **fundamentals).solve())


@pytest.mark.parametrize("case", ["fixed", "chosen"])
def test_reference_cases(shared, case):
    folder = shared / "cases" / f"ecommerce-{case}"
    found = hb.run(folder / "study.toml").effects
    both = pd.read_csv(folder / "expected_effects.csv").merge(found, on=["outcome", "region"])
    assert len(both) == 30
    assert ((both["point_x"] - both["point_y"]).abs() <= both["tolerance"]).all()


@pytest.mark.parametrize("chosen", [False, True])
def test_no_shock_changes_nothing(chosen):
    assert not effects(hb.Change(scale={"shipping_cost": 1}), chosen).frame["point"].any()


@pytest.mark.parametrize("chosen", [False, True])
def test_real_outcomes_ignore_the_numeraire_the_unit_and_the_order_of_rows(chosen):
    changes = [PLATFORM, TAX, hb.Change(set={"transfer": 0.02}, region="C")]
    other = {name: frame.iloc[::-1].copy() for name, frame in tables(chosen).items()}
    for frame in other.values():
        frame["value" if "value" in frame else "services"] *= 1e9
    first = effects(changes, chosen).frame
    second = effects(changes, chosen, other, {"numeraire": "B"}).frame
    real = ~first["outcome"].isin(["income", "price", "net_transfer", "tax_rebate"])
    assert first["point"][real].to_numpy() == pytest.approx(second["point"][real], abs=1e-7)
    assert (first["point"] - second["point"])[~real].abs().min() > 1e-3


def test_a_price_index_can_be_the_numeraire():
    first, second = effects(PLATFORM), effects(PLATFORM, settings={"numeraire": {"price": "B"}})
    assert hat(second, "price") == pytest.approx(hat(first, "price") / hat(first, "price")[1])
    assert hat(second, "welfare") == pytest.approx(hat(first, "welfare"))


def test_a_fixed_return_to_non_employment_moves_with_the_numeraire_alone():
    with pytest.warns(hb.HatbandWarning, match="fixed in the numeraire"):
        found = effects(PLATFORM, settings={"non_employment_return": "fixed"})
    assert hat(found, "non_employment") == pytest.approx(hat(found, "income") ** -NU)


def test_the_tax_is_returned_in_full():
    old = baseline(False)
    new = World(False, before=old, tax=0.1 * FOREIGN, pooled=1).solve()
    rebate = point(effects([TAX, hb.Change(set={"pooled_revenue": 1})]), "tax_rebate")
    raised = 0.1 * (new.online * FOREIGN).sum() * old.added.sum() / new.added.sum()
    assert rebate == pytest.approx(raised * old.income / old.income.sum())


def test_a_transfer_balances_and_shows_in_full():
    old = baseline(False)
    found = effects(hb.Change(set={"transfer": 0.02}, region="C"))
    net = point(found, "net_transfer")
    levy = 0.02 * old.income[2] / old.income.sum()
    assert net == pytest.approx((np.array([0, 0, 0.02, 0]) - levy) * old.income)
    assert net.sum() == pytest.approx(0, abs=1e-12)
    from_work = hat(found, "price") * hat(found, "non_employment") ** (-1 / NU)
    assert hat(found, "income") - from_work == pytest.approx(net / old.income)
    assert_agree(found, old, World(False, before=old, grants=net / old.added.sum()).solve())


@pytest.mark.parametrize("chosen", [False, True])
def test_equalising_transfers_balance_and_leave_one_gain_in_every_draw(chosen):
    changes = [PLATFORM, hb.Change(set={"equal_gains": 1})]
    drawn = effects(changes, chosen, retailer_elasticity=hb.Uniform(3, 4), draws=50)
    rows = drawn.frame.groupby("outcome")[["low", "high"]]
    assert rows.std().loc["welfare"].max() < 1e-7 < np.diff(rows.mean().loc["welfare"])
    found, old = effects(changes, chosen), baseline(chosen)
    net = point(found, "net_transfer")
    assert net.sum() == pytest.approx(0, abs=1e-12)
    world = World(chosen, before=old, grants=net / old.added.sum(), **SHOCKS["platform"][1])
    assert_agree(found, old, world.solve())


def test_prominence_moves_attention_without_making_any():
    old, weight = baseline(True), np.array([[1.5], [1], [1], [1]])
    found = effects(hb.Change(scale={"prominence": 1.5}, where="population == 1"), True)
    mean = (old.online * weight).sum(axis=1, keepdims=True) / old.online.sum(axis=1, keepdims=True)
    matching = (weight / mean) ** (1 / (SIGMA[..., None] - 1))
    assert_agree(found, old, World(True, before=old, matching=matching).solve())
    assert effects(hb.Change(scale={"prominence": 3}), True).frame["point"].abs().max() < 1e-9


def test_simulated_workers_sort_as_the_closed_forms_say():
    old = baseline(False)
    new = World(False, before=old, **SHOCKS["platform"][1]).solve()
    found, random = effects(PLATFORM), np.random.default_rng(0)
    for n in (1, 2):
        skills = (np.append(TALENT[:, n], 3) / random.exponential(size=(400_000, 8))) ** (1 / NU[n])
        pay = [
            skills * np.append(each.wage[:, n], each.cpi[n]) / each.cpi[n] for each in (old, new)
        ]
        before, after = (np.bincount(each.argmax(axis=1)) for each in pay)
        closed = np.append(
            hat(found, "employment", ACTIVITIES)[:, n], hat(found, "non_employment")[n]
        )
        assert (
            np.abs(after / before - closed) < 4 * np.sqrt(np.abs(closed - 1) / before) + 1e-3
        ).all()
        gain = pay[1].max(axis=1).mean() / pay[0].max(axis=1).mean()
        assert gain == pytest.approx(hat(found, "welfare")[n], abs=2e-3)
        assert hat(found, "welfare")[n] > 1.01


def test_simulated_sellers_settle_as_the_closed_forms_say():
    """A Pareto draw times Fréchet draws by place has the multivariate Pareto's tail."""
    changes, fundamentals = SHOCKS["favoured origin"]
    old, random, shape = baseline(True), np.random.default_rng(0), PHI / (1 - RHO)
    new, found = World(True, before=old, **fundamentals).solve(), effects(changes, True)
    talent = (PLACES[0] / random.exponential(size=(1_500_000, 4))) ** (1 / shape)
    talent = (talent * random.uniform(size=(len(talent), 1)) ** (-1 / PHI)) ** (SIGMA[0] - 1)
    cost, shares = np.quantile((talent * old.revenue[0]).max(axis=1), 0.96), []
    for each in (old, new):
        offers = talent * each.revenue[0]
        place, sales = offers.argmax(axis=1), offers.max(axis=1)
        enters = sales > cost * each.entry[0, place]
        totals = np.array([np.bincount(place[enters], w) for w in (None, sales[enters])])
        shares.append(totals / totals.sum(axis=1, keepdims=True))
    closed = np.array([hat(found, name, SECTORS)[0] for name in ("seller_share", "sales_share")])
    assert shares[1] / shares[0] == pytest.approx(closed, rel=0.03)
    assert closed[0, 0] > 1.1
    assert closed[1, 0] > 1.1 * closed[0, 0]


def employment_table(jobs):
    index = pd.MultiIndex.from_product([ACTIVITIES, REGIONS], names=["activity", "region"])
    return pd.DataFrame({"value": jobs.ravel()}, index).reset_index()


def test_observed_employment_replaces_the_split_by_value_added():
    old = baseline(False)
    same = effects(PLATFORM, settings={"employment": employment_table(1000 * old.jobs)})
    assert_agree(same, old, World(False, before=old, **SHOCKS["platform"][1]).solve())
    jobs = scaled(old.jobs, slice(5, 7), 3)
    found = effects(PLATFORM, settings={"employment": employment_table(jobs)})
    growth = (jobs * hat(found, "employment", ACTIVITIES)).sum(axis=0) / jobs.sum(axis=0)
    assert hat(found, "employment") == pytest.approx(growth)
    assert (hat(found, "employment") < hat(same, "employment")).all()  # stores shed more jobs


def test_inequality_matches_its_definitions():
    old = baseline(False)
    new = World(False, before=old, **SHOCKS["platform"][1]).solve()

    def by_pairs(values):
        gaps = np.abs(values[:, None] - values)
        return PEOPLE @ gaps @ PEOPLE / (2 * PEOPLE.sum() * (PEOPLE @ values))

    found, per_head = effects(PLATFORM), old.added.sum(axis=0) / PEOPLE
    later = new.added.sum(axis=0) / PEOPLE * old.cpi / new.cpi
    assert hat(found, "income_gini") == pytest.approx(by_pairs(later) / by_pairs(per_head))
    assert hat(found, "non_employment_gini") == pytest.approx(
        by_pairs(new.idle) / by_pairs(old.idle)
    )
    spread = np.sqrt(np.cov(point(found, "welfare"), aweights=PEOPLE, ddof=0))
    assert point(found, "welfare_dispersion") == pytest.approx(spread)
    assert gini(np.array([[0.0, 0, 0, 1]]), np.ones(4)) == pytest.approx(0.75)
    assert dispersion(np.array([[1.0, 3]]), np.ones(2)) == pytest.approx(1)


@pytest.mark.parametrize("chosen", [False, True])
def test_absent_activities_are_the_limit_of_tiny_ones(chosen):
    def shrunk(factor):
        data = tables(chosen)
        online, wholesale, stores = data["online"], data["wholesale"], data["stores"]
        wholesale["value"] *= 0.3
        online.loc[online["origin"] == "A", "value"] *= factor
        wholesale.loc[wholesale["origin"] == "B", "value"] *= factor
        for frame, role in ((online, "origin"), (online, "destination"), (stores, "region")):
            frame.loc[(frame[role] == "C") & (frame["sector"] == "toys"), "value"] *= factor
        wholesale.loc[wholesale.eval("destination == 'C' and sector == 'toys'"), "value"] *= factor
        return effects(PLATFORM, chosen, data)

    none, tiny = shrunk(0), shrunk(1e-9)
    assert point(none, "welfare") == pytest.approx(point(tiny, "welfare"), abs=1e-5)
    rows = none.frame.dropna(subset="point")
    assert rows.query("outcome == 'sales_share' and region == 'A'").empty


def test_draws_match_solving_each_alone_with_or_without_the_preconditioner(monkeypatch):
    change = [hb.Change(scale={"match_efficiency": "mu"}, origin=["A", "B"]), TAX]
    priors = {"mu": hb.Uniform(1.1, 1.4), "retailer_elasticity": hb.Uniform(3, 4)}
    drawn = effects(change, True, draws=40, **priors).draws
    values = {name: float(drawn[name][7].mean()) for name in priors}
    alone = point(effects(change, True, **values), "welfare")
    assert drawn["welfare"].isel(draw=7).to_numpy().ravel() == pytest.approx(alone, abs=1e-7)
    monkeypatch.setattr(equations, "DIFFERENCED", 0)
    again = effects(change, True, draws=40, **priors).draws
    assert again["welfare"].to_numpy() == pytest.approx(drawn["welfare"].to_numpy(), abs=1e-7)


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        ({"labor_supply_elasticity": 1}, "labor_supply_elasticity must be above 1"),
        ({"retailer_elasticity": 0.9}, "retailer_elasticity must be above 1"),
        ({"seller_dispersion": 3}, "seller_dispersion must exceed retailer_elasticity − 1"),
        ({"structures_share": 30}, "structures_share must be at least 0 and below 1"),
        ({"seller_correlation": 1}, "seller_correlation must be at least 0 and below 1"),
    ],
)
def test_parameters_outside_their_range(parameter, message):
    with pytest.raises(hb.InputError, match=message):
        effects(PLATFORM, True, **parameter)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("regions", lambda f: f.eval("non_employment = 100 * non_employment"), "0.38 for 38%"),
        ("wholesale", lambda f: f.eval("value = 3 * value"), "purchases exceed their sales"),
        ("online", lambda f: f.iloc[1:], "lacks 1 row"),
        ("stores", lambda f: f.replace({"A": "Z"}), "not in the model's other tables"),
        ("regions", lambda f: f.iloc[:1], "only one region"),
    ],
)
def test_bad_tables(name, spoil, message):
    data = tables()
    with pytest.raises(hb.InputError, match=message):
        hb.Ecommerce(**(data | {name: spoil(data[name])}))


def test_an_activity_with_sales_needs_workers():
    jobs = employment_table(scaled(baseline(False).jobs, (3, 0), 0))
    with pytest.raises(hb.InputError, match="must have workers"):
        hb.Ecommerce(**tables(), employment=jobs)


def test_a_period_is_taken_from_those_tables_that_are_panels():
    plain, change = tables(), hb.Change(scale={"shipping_cost": 0.9})
    panels = {
        name: pd.concat([plain[name].assign(year=2017), plain[name].assign(year=2007, value=9.0)])
        for name in ("online", "stores")
    }
    found = effects(change, data=plain | panels, settings={"period": 2017})
    assert point(found, "welfare") == pytest.approx(point(effects(change), "welfare"), rel=1e-12)
    with pytest.raises(hb.InputError, match="Set period to one of: 2007"):
        hb.Ecommerce(**plain | panels)
    with pytest.raises(hb.InputError, match="period"):
        hb.Ecommerce(**plain, period=2017)


@pytest.mark.parametrize("name", ["platform", "pooled tax"])
def test_purged_deficits_match_a_world_in_levels_that_has_none(name):
    change, moved = SHOCKS[name]
    old = World(False, deficit=0.0).solve()
    new = World(False, deficit=0.0, before=old, **moved).solve()
    assert_agree(effects(change, settings={"deficits": "purged"}), old, new)


def test_policies_are_sized_on_the_purged_world():
    old = World(False, deficit=0.0).solve()
    same = {"online": long(old.online, "origin", "destination")}
    same |= {"wholesale": long(old.wholesale, "origin", "destination")}
    same |= {"stores": long(old.stores, "region")}
    same["regions"] = tables()["regions"].assign(services=old.services, non_employment=old.idle)
    changes = [
        hb.Change(set={"transfer": 0.02}, region="A"),
        hb.Change(scale={"prominence": 2}, region="B"),
        hb.Change(set={"equal_gains": 0.5}),
    ]
    purged = effects(changes, settings={"deficits": "purged"})
    balanced = effects(changes, data=same)
    for outcome in ("welfare", "real_spending", "national_welfare", "non_employment_gini"):
        assert point(purged, outcome) == pytest.approx(point(balanced, outcome), abs=1e-6)


@pytest.mark.parametrize(
    ("idle", "words"),
    [
        (hb.Change(set={"pooled_revenue": 1}), "without an online_tax"),
        (hb.Change(set={"transfer": 0.01}), "takes it all back"),
        (hb.Change(scale={"prominence": 1.2}), "only shifts sales"),
    ],
)
def test_a_policy_that_does_nothing_is_named_beside_one_that_acts(idle, words):
    cheaper = hb.Change(scale={"shipping_cost": 0.97})
    both = effects([cheaper, idle])
    assert words in " ".join(both.warnings)
    assert np.allclose(point(both, "welfare"), point(effects(cheaper), "welfare"))
