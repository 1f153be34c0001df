import gzip
import json

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.report.drawing.atlas import as_atlas
from hatband.report.drawing.maps import NEUTRAL, ColourScale, Drawing, svg_path
from hatband.report.drawing.projection import equal_earth


def box(east, north, size=1.0):
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    return (corners * size + [east, north]).tolist()


def collection(*features):
    listed = [
        {"properties": names, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for names, ring in features
    ]
    return {"type": "FeatureCollection", "features": listed}


def area(ring):
    return abs(np.sum(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1])) / 2


def drawn(**boxes):
    shapes = collection(*(({"name": name}, ring) for name, ring in boxes.items()))
    regions = Drawing.of(as_atlas(shapes), list(boxes)).regions
    return {name: parts[0] for name, parts in regions.items()}


@pytest.mark.parametrize("east", [20, 170], ids=["regional", "world"])
def test_areas_stay_in_proportion_and_north_is_up(east):
    found = drawn(a=box(0, 0), b=box(east, 60), c=box(-east, 30))
    on_sphere = (np.sin(np.radians(61)) - np.sin(np.radians(60))) / np.sin(np.radians(1))
    assert area(found["b"]) / area(found["a"]) == pytest.approx(on_sphere, rel=1e-3)
    assert found["b"][0, 0] > found["a"][0, 0] > found["c"][0, 0]
    assert found["b"][0, 1] < found["c"][0, 1] < found["a"][0, 1]


def test_equal_earth_has_the_spheres_area():
    north = np.linspace(-90, 90, 2001)
    x, y = equal_earth(np.column_stack([np.full_like(north, 179.999), north])).T
    assert 2 * np.trapezoid(x, y) == pytest.approx(4 * np.pi, rel=1e-4)


def test_neighbours_across_the_date_line_stay_neighbours():
    found = drawn(west=box(178, -17), east=box(-180, -17))
    assert 0 < found["east"][0, 0] - found["west"][0, 0] < 700


def test_projected_coordinates_are_drawn_as_they_are():
    found = drawn(a=box(5e5, 4e6, 1e4), b=box(6e5, 4e6, 2e4))
    assert area(found["b"]) / area(found["a"]) == pytest.approx(4)


def test_a_tiny_region_stays_visible():
    assert "a2.5" in svg_path([np.array(box(10, 10, 0.01))], 5)


def test_the_naming_property_is_found_whatever_its_spelling():
    shapes = collection(
        ({"name": "Autauga", "fips": 1001}, box(0, 0)), ({"name": "x", "fips": "na "}, box(1, 0))
    )
    atlas = as_atlas(shapes)
    assert atlas.regions_of(["NA", "01001", "ZZ"]) == ["01001", "NA"]
    assert atlas.lacking(["NA", "01001", "ZZ"]) == [
        "The maps leave out 1 region that the GeoJSON lacks: ZZ."
    ]


def test_two_properties_that_disagree_are_refused():
    shapes = collection(({"a": 1, "b": 2}, box(0, 0)), ({"a": 2, "b": 1}, box(1, 0)))
    with pytest.raises(hb.InputError, match='Choose one with key = "a"'):
        as_atlas(shapes).regions_of(["1", "2"])
    assert as_atlas(shapes, "b").regions_of(["1", "2"]) == ["2", "1"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_files_as_people_save_them(encoding, pack, tmp_path):
    text = json.dumps(collection(({"name": "Québec"}, box(0, 0))), ensure_ascii=False)
    (tmp_path / "a.geojson").write_bytes(pack(text.encode(encoding)))
    assert as_atlas(tmp_path / "a.geojson").regions_of(["Québec"]) == ["Québec"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("region,lat\n", "line 1: this is not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ('{"type": "Topology"}', "is TopoJSON"),
        ("[]", "not a GeoJSON FeatureCollection"),
        ('{"features": [{"geometry": null}]}', "no polygons or points"),
        ('{"features": [3]}', "feature 1"),
        (json.dumps(collection(({}, [["a", 1]]))), "feature 1"),
        (json.dumps(collection(({}, [[float("nan"), 1]]))), "feature 1"),
        (json.dumps(collection(({}, [1, 2]))), "feature 1"),
        (json.dumps(collection(({"name": "B"}, box(0, 0)))), "names none of the model's regions"),
    ],
    ids=range(10),
)
def test_bad_files(text, message, tmp_path):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(hb.InputError, match=message):
        as_atlas(tmp_path / "a.json").regions_of(["A"])


def test_other_faults(tmp_path):
    with pytest.raises(hb.InputError, match="Cannot read"):
        as_atlas(tmp_path / "absent.json")
    with pytest.raises(hb.InputError, match="Convert it to GeoJSON"):
        as_atlas(tmp_path / "a.shp")
    with pytest.raises(hb.InputError, match="Did you mean 'name'"):
        as_atlas(collection(({"name": "A"}, box(0, 0))), "nam")
    with pytest.raises(hb.InputError, match="other coordinates in an earlier row"):
        as_atlas(pd.DataFrame({"region": ["A", "A"], "lat": [1, 2], "lon": 3}))


@pytest.mark.parametrize("seed", range(40))
def test_each_value_gets_the_colour_that_the_legend_gives_it(seed):
    random = np.random.default_rng(seed)
    values = random.normal(random.normal(0, 2), 1, 1 + seed) ** random.choice([1, 5])
    values = (values * 10.0 ** random.integers(-2, 8)).tolist()
    scale = ColourScale.of(values)
    assert len(set(scale.colours)) == len(scale.colours) <= 10
    for value in (value for value in values if scale.colour(value) != NEUTRAL):
        at = scale.colours.index(colour := scale.colour(value))
        assert scale.breaks[at] <= value <= scale.breaks[at + 1]
        assert (colour[5:7] > colour[1:3]) == (value > 0)  # more blue than red
