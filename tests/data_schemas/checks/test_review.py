"""Each slip is planted in simulated flows, beside a legitimate table that looks like it."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.data_schemas.checks.review import review
from hatband.data_schemas.tables.intake import as_table
from hatband.estimation.gravity.triads import triads

NAMES = [
    "Germany",
    "France",
    "Italy",
    "Austria",
    "Australia",
    "Niger",
    "Nigeria",
    "Brazil",
    "Japan",
    "Canada",
    "India",
    "ROW",
]
PAIR = ["exporter", "importer"]


def simulated(**more):
    axes = {"exporter": NAMES, "importer": NAMES, "year": [2000, 2001, 2002], **more}
    frame = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    random = np.random.default_rng(1)
    size = dict(zip(NAMES, random.lognormal(3, 1, len(NAMES)), strict=True))
    home = np.where(frame.exporter == frame.importer, 40, 1)
    trade = frame.exporter.map(size) * frame.importer.map(size) * home
    return frame.assign(
        trade=(trade * random.lognormal(0, 0.5, len(frame))).round(2),
        rta=random.integers(0, 2, len(frame)),
        dist=random.uniform(200, 19_000, len(frame)).round(1),
    )


PANEL = simulated()
YEAR = PANEL[PANEL.year == 2000]
ABROAD = PANEL[PANEL.exporter != PANEL.importer]
GOODS = simulated(product=["010121", "010129", "020110", "020120", "030211"])


def said(frame, **options):
    return " ".join(review(as_table(frame.reset_index(drop=True)), **options))


def with_sum(frame, column, name, parts=None, of=None):
    rows = frame if of is None else of
    rows = rows if parts is None else rows[rows[column].isin(parts)]
    keys = [key for key in (*PAIR, "year", "product", "hs") if key in frame and key != column]
    sums = rows.groupby(keys, as_index=False).trade.sum().assign(**{column: name})
    return pd.concat([frame, sums], ignore_index=True)


def scaled(frame, rows, factor):
    return frame.assign(trade=frame.trade * np.where(rows, factor, 1))


def renamed(frame, rows, name, columns=("exporter",), old="Brazil"):
    return frame.assign(**{c: frame[c].mask(rows & (frame[c] == old), name) for c in columns})


@pytest.mark.parametrize(
    "frame",
    [
        PANEL,
        YEAR,
        ABROAD,
        GOODS,
        PANEL.sample(frac=0.3, random_state=0),
        PANEL[(PANEL.exporter != "Niger") | (PANEL.year > 2000)],
        GOODS.drop(columns="product"),
        GOODS.rename(columns={"product": "firm"}),
        GOODS.rename(columns={"product": "firm"}).sample(frac=0.2, random_state=0),
        GOODS.drop(columns=["product", "dist"]).assign(trade=np.arange(len(GOODS)) % 3),
        PANEL.rename(columns={"year": "wave"}),
        PANEL.replace({"ROW": "EU", "Germany": "Chile", "France": "Peru"}),
        GOODS.assign(
            product=GOODS["product"].map(
                dict(zip(GOODS["product"][:5], [1, 10, 11, 100, 101], strict=True))
            )
        ),
        PANEL.replace(
            dict(
                zip(
                    NAMES,
                    ["DE", "FR", "IT", "AT", "AU", "NE", "NG", "BR", "JP", "CA", "IN", "NA"],
                    strict=True,
                )
            )
        ),
    ],
)
def test_legitimate_tables_raise_no_doubt(frame):
    assert said(frame, amounts=[name for name in ("rta", "dist") if name in frame]) == ""


@pytest.mark.parametrize("name", ["World", "WLD", "W00", " total", "All countries", "Monde"])
def test_a_total_is_known_by_its_label_though_it_holds_more_than_its_parts(name):
    frame = with_sum(ABROAD, "importer", name)
    frame = scaled(frame, frame.importer == name, np.linspace(1.1, 1.3, len(frame)))
    assert f"'{name.strip()}' looks like a total" in said(frame)


@pytest.mark.parametrize(
    "frame",
    [
        with_sum(PANEL, "importer", "Z"),
        with_sum(PANEL, "importer", "Z", of=ABROAD),
        with_sum(YEAR, "exporter", "Z"),
        with_sum(with_sum(YEAR, "exporter", "Z", NAMES[:4]), "importer", "Z", NAMES[:4]),
        with_sum(ABROAD, "importer", "Z", NAMES[2:7]),
        with_sum(GOODS, "product", "Z"),
        with_sum(GOODS, "product", "Z", ["010121", "030211"]),
        with_sum(PANEL, "importer", "Z").round({"trade": 0}),
    ],
)
def test_a_total_is_known_by_its_numbers_whatever_its_label(frame):
    assert "'Z' is the sum of" in said(frame)


def test_groups_and_wider_codes_are_known_beside_only_some_of_their_parts():
    union = with_sum(ABROAD, "importer", "EU27", NAMES[:5])
    assert "'EU27' looks like a group" in said(union[union.importer != "Australia"])
    chapters = with_sum(GOODS, "product", "01", ["010121", "010129"])
    assert "'01' is a wider code" in said(chapters[chapters["product"] != "010129"])


def test_only_the_rows_in_use_are_reviewed_and_the_remedy_works():
    frame = with_sum(ABROAD, "importer", "World").fillna({"rta": 0})
    formula = "trade ~ rta | exporter^year + importer^year"
    note = hb.ppml(formula, frame).warnings[0]
    fit = hb.ppml(formula, frame, where=note.split('table.where("')[1].removesuffix('").'))
    assert fit.warnings == hb.ppml(formula, ABROAD).warnings
    assert fit.coefficients.equals(hb.ppml(formula, ABROAD).coefficients)


@pytest.mark.parametrize("name", ["N/A", "Unknown", "nan", "-", "Areas, nes", "-99"])
def test_a_placeholder_is_no_region(name):
    assert f"'{name}' names no region" in said(PANEL.replace({"Niger": name}))


@pytest.mark.parametrize(
    "frame",
    [
        pd.concat([PANEL, PANEL]),
        pd.concat([PANEL, YEAR]),
        pd.concat([PANEL, PANEL[7:8]]),
        pd.concat([PANEL, YEAR.assign(rta=1 - YEAR.rta)]),
        pd.concat([PANEL.assign(file="a"), YEAR.assign(file="b")]),
        pd.concat([PANEL, YEAR.assign(trade=YEAR.trade * 1.02)]),
        pd.concat([GOODS, GOODS[:30]]).rename(columns={"product": "firm"}),
        pd.concat([PANEL, PANEL]).set_axis(["a", "b", "c", "trade", "d", "e"], axis=1),
    ],
)
def test_repeated_rows_are_named(frame):
    assert "repeat" in said(frame)


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("Brasil", renamed(PANEL, PANEL.year == 2000, "Brasil")),
        ("Brasil", renamed(YEAR, True, "Brasil")),
        ("BRA", renamed(PANEL, PANEL.year == 2002, "BRA", PAIR)),
        ("Brazl", renamed(PANEL, PANEL.importer.eq("Japan") & PANEL.year.eq(2001), "Brazl")),
        ("DEU", renamed(PANEL, PANEL.importer == "Japan", "DEU", old="Germany")),
        ("Brázil", renamed(ABROAD.sample(frac=0.6, random_state=0), ABROAD.year == 2000, "Brázil")),
    ],
)
def test_a_region_spelt_two_ways_is_named(name, frame):
    assert f"'{name}'" in said(frame) and "count as two regions" in said(frame)


@pytest.mark.parametrize(
    ("column", "code"),
    [("rta", -99), ("rta", 9), ("rta", 999), ("rta", -9), ("dist", -999), ("dist", 9999)],
)
def test_a_code_for_missing_values_is_named(column, code):
    frame = PANEL.assign(x=PANEL[column].mask(PANEL.index % 50 == 3, code))
    assert f"missing = [{code}]" in said(frame, amounts=["log(1 + x)"])
    assert said(frame, amounts=[f"ifelse(x == {code}, 0, x)"]) == ""


def test_real_values_that_equal_a_code_pass():
    frame = PANEL.assign(x=np.arange(len(PANEL)) % 199 - 99, z=np.arange(len(PANEL)) % 3 - 1)
    frame = frame.assign(dist=frame.dist.mask(frame.index == 3, 9999))
    assert said(frame, amounts=["x", "z", "dist"]) == ""


@pytest.mark.parametrize("factor", [1e3, 1e-3, 1e6])
@pytest.mark.parametrize(
    ("frame", "rows", "named"),
    [
        (YEAR, "exporter == importer", "own flows"),
        (YEAR, "exporter == 'Japan'", "Japan"),
        (YEAR, "importer == 'Japan'", "Japan"),
        (YEAR, "exporter == importer == 'Japan'", "Japan"),
        (PANEL, "year == 2001", "2001"),
        (PANEL, "year == 2002 and exporter == importer", "own flows in 2002"),
        (PANEL, "year == 2002 and exporter == 'India'", "India in 2002"),
        (GOODS, "product == '020110'", "020110"),
    ],
)
def test_a_part_in_another_unit_is_named(frame, rows, named, factor):
    note = said(scaled(frame, frame.eval(rows), factor))
    assert named in note and "one unit" in note


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: hb.ppml("trade ~ rta | exporter + importer", d),
        lambda d: hb.ols(
            "log(trade) ~ rta | exp + imp", d.rename(columns={"exporter": "exp", "importer": "imp"})
        ),
        lambda d: hb.iv("log(trade) ~ 1 | exporter | dist ~ z", d.assign(z=np.sqrt(d.dist))),
        lambda d: triads(d.assign(tariff=d.dist / 1e5)),
        lambda d: hb.Armington(d),
        lambda d: hb.InputOutput(d.assign(sector="goods")),
        lambda d: hb.ProductionNetwork(d),
    ],
)
def test_estimators_and_models_say_the_same(fit):
    frame = with_sum(with_sum(YEAR, "exporter", "World"), "importer", "World")
    frame = frame.fillna({"rta": 0, "dist": 5000})
    assert any("'World' is the sum of" in note for note in fit(frame).warnings)
    assert not any(
        "the data, column" in note or "flows, column" in note for note in fit(YEAR).warnings
    )


def test_a_model_blames_a_misspelling_for_the_pairs_that_it_lacks():
    with pytest.raises(hb.InputError, match="count as two regions"):
        hb.Armington(renamed(YEAR, True, "Brasil"))


WORLD = with_sum(ABROAD, "importer", "World")
CODED = GOODS.rename(columns={"product": "hs"})
OUTPUT = YEAR[:12].assign(output=1e5).merge(PANEL.year.drop_duplicates(), how="cross")
OUTPUT = OUTPUT.rename(columns={"importer": "country", "year_y": "year"})[
    ["country", "year", "output"]
]


@pytest.mark.parametrize(
    ("step", "clean", "frame"),
    [
        (lambda d: hb.prepare.add_up(d, PAIR), GOODS, with_sum(GOODS, "product", "TOTAL")),
        (lambda d: hb.prepare.add_up(d, PAIR), CODED, with_sum(CODED, "hs", "01", CODED.hs[:2])),
        (lambda d: hb.prepare.merge_regions(d, keep=["Japan"]), ABROAD, WORLD),
        (lambda d: hb.prepare.own_flows(d, OUTPUT), ABROAD, WORLD),
    ],
)
def test_a_certain_total_is_left_out_of_a_sum_with_a_warning(step, clean, frame):
    with pytest.warns(hb.HatbandWarning, match="would have counted twice"):
        found = step(frame)
    np.testing.assert_allclose(found.values("trade"), step(clean).values("trade"))


def test_a_total_column_and_a_rename_do_not_count_the_world_twice():
    exports = hb.prepare.total(WORLD, "trade", within=["origin"]).frame.trade_total[: len(ABROAD)]
    np.testing.assert_allclose(exports, ABROAD.groupby("exporter").trade.transform("sum"))
    assert len(hb.prepare.rename_regions(WORLD, {"World": "ROW"})) == len(ABROAD)


def test_doubtful_sums_and_merges_are_told_and_sound_ones_are_not():
    with pytest.warns(hb.HatbandWarning, match="'Z' is the sum of"):
        hb.prepare.add_up(with_sum(GOODS, "product", "Z"), PAIR)
    assert (
        "repeated rows"
        in hb.prepare.add_up(pd.concat([PANEL, YEAR], ignore_index=True), PAIR).notes[0]
    )
    codes = pd.DataFrame({"old": NAMES, "new": ["N/A", "N/A", *NAMES[2:]]})
    note = hb.prepare.recode_regions(PANEL, codes, old="old", new="new").notes[0]
    assert "France, Germany is 'N/A'" in note
    levels = with_sum(GOODS.assign(level=6), "product", "TOTAL").fillna({"level": 0})
    assert not hb.prepare.add_up(levels, [*PAIR, "level"]).notes
    assert not hb.prepare.add_up(with_sum(GOODS, "importer", "World"), PAIR).notes


def test_init_leaves_totals_and_codes_out_and_names_what_it_sums(tmp_path):
    import tomllib

    from hatband.study.starters.init import write_study
    from hatband.study.starters.survey import survey

    frame = with_sum(
        with_sum(GOODS, "product", "01", ["010121", "010129"]), "product", "TOTAL", of=GOODS
    )
    frame = with_sum(frame, "importer", "World").rename(columns={"product": "hs"})
    frame.assign(rta=frame.rta.mask(frame.index == 5, -99)).to_csv(tmp_path / "a.csv", index=False)
    assert survey(tmp_path / "a.csv").table.frame.trade.sum() == pytest.approx(GOODS.trade.sum())
    text = write_study(tmp_path / "a.csv", tmp_path).read_text()
    assert "summed over hs (010121, 010129" in text
    assert tomllib.loads(text)["data"]["trade"]["missing"] == [-99]


def test_rates_are_not_divided_twice_without_a_word():
    flows = YEAR.assign(tariff=YEAR.dist / 1e5 * (YEAR.exporter != YEAR.importer))
    percents = flows.assign(tariff=100 * flows.tariff)
    once = hb.read(percents, units={"tariff": "percent"})
    assert not once.notes and not hb.read(percents).derive(x="log(1 + tariff / 100)").notes
    assert "divided twice" in hb.read(flows, units={"tariff": "percent"}).notes[0]
    assert "divided twice" in once.derive(x="log(1 + tariff / 100)").notes[0]
    assert "divided twice" in hb.ppml("trade ~ log1p(tariff * 0.01)", flows).warnings[0]
    assert "by 100 twice" in hb.Armington(flows.assign(tariff=flows.tariff / 100)).warnings[0]
    coded = percents.assign(tariff=percents.tariff.mask(percents.index == 3, -99))
    assert "missing = [-99]" in hb.read(coded, units={"tariff": "percent"}).notes[0]
