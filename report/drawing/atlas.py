"""Where regions are: outlines or points from a GeoJSON file, or a table's coordinates."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, counted, listing, require_choice
from ...data_schemas.core.names import fold, label
from ...data_schemas.core.paths import as_path
from ...data_schemas.formats.text import decode
from ...data_schemas.formats.unpack import unpack
from ...data_schemas.geography.places import Places
from ...data_schemas.tables.intake import Data, as_table

_CONVERT = "Convert it to GeoJSON, with mapshaper, ogr2ogr or GeoDataFrame.to_file."
_DEPTHS = {"Point": 0, "MultiPoint": 1, "Polygon": 2, "MultiPolygon": 3}


@dataclass(frozen=True, eq=False)
class Feature:
    """Each of the `parts` is (points, east and north): a ring, or a single point."""

    names: Mapping[str, str]
    parts: Sequence[Array]


@dataclass(frozen=True, eq=False)
class Atlas:
    """Features, and the property that names them if the user has said which."""

    source: str
    features: Sequence[Feature]
    key: str | None = None

    def regions_of(self, regions: Sequence[str]) -> list[str | None]:
        """Each feature's region, by the property that names most regions."""
        known = _Spellings(regions)
        keys = [self.key] if self.key else list({k: 0 for f in self.features for k in f.names})
        tries = [[known.find(each.names.get(key)) for each in self.features] for key in keys]
        counts = [len(set(found) - {None}) for found in tries]
        if not any(counts):
            sample = listing((self.features[0].names.get(key, "") for key in keys), 6)
            raise InputError(
                f"{self.source} names none of the model's regions ({listing(regions, 4)}). Its "
                f"first place is called: {sample or 'nothing'}. Use the same names in both."
            )
        best = [k for k, count in enumerate(counts) if count == max(counts)]
        for other in best[1:]:
            if any(a and b and a != b for a, b in zip(tries[best[0]], tries[other], strict=True)):
                raise InputError(
                    f"{self.source}: '{keys[best[0]]}' and '{keys[other]}' could each name the "
                    f'regions, and they disagree. Choose one with key = "{keys[best[0]]}".'
                )
        return tries[best[0]]

    def lacking(self, regions: Sequence[str]) -> list[str]:
        """A warning about the regions that cannot be drawn, if there are any."""
        drawn = set(self.regions_of(regions))
        absent = [name for name in regions if name not in drawn]
        count = counted(len(absent), "region")
        return [f"The maps leave out {count} that {self.source} lacks: {listing(absent)}."] * bool(
            absent
        )


class _Spellings:
    """Finds a region whatever its letter case, and a code that has lost its leading zeros."""

    def __init__(self, regions: Sequence[str]) -> None:
        self.exact = set(regions)
        self.loose: dict[str, str | None] = {}
        for name in regions:
            self.loose[self._bare(name)] = None if self._bare(name) in self.loose else name

    @staticmethod
    def _bare(name: str) -> str:
        return name.lstrip("0") if name.isdigit() else fold(name)

    def find(self, name: str | None) -> str | None:
        return name if name is None or name in self.exact else self.loose.get(self._bare(name))


def _flatten_rings(coordinates: Any, depth: int) -> Iterator[Any]:
    if depth:
        for each in coordinates:
            yield from _flatten_rings(each, depth - 1)
    else:
        yield coordinates


def _parts(geometry: Any) -> Iterator[Array]:
    kind = geometry["type"] if geometry else None
    if kind == "GeometryCollection":
        for each in geometry["geometries"]:
            yield from _parts(each)
    elif kind in _DEPTHS and len(geometry["coordinates"]):
        depth = _DEPTHS[kind]
        for each in _flatten_rings(geometry["coordinates"], depth - (depth > 1)):
            part = np.array(each if depth > 1 else [each], dtype=float)
            if part.size and (part.shape[1] < 2 or not np.isfinite(part[:, :2]).all()):
                raise ValueError(kind)
            yield from [part[:, :2]] if part.size else []


def from_geojson(content: Any, source: str, key: str | None = None) -> Atlas:
    """The polygons and points of a parsed FeatureCollection."""
    if not isinstance(content, Mapping) or not isinstance(content.get("features"), list | tuple):
        topology = isinstance(content, Mapping) and content.get("type") == "Topology"
        found = "is TopoJSON" if topology else "is not a GeoJSON FeatureCollection"
        raise InputError(f"{source} {found}. {_CONVERT}")
    features = []
    for number, each in enumerate(content["features"], 1):
        try:
            names = {"id": each.get("id"), **(each.get("properties") or {})}
            parts = list(_parts(each.get("geometry")))
        except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError):
            raise InputError(
                f"{source}, feature {number}: this is not a geometry with pairs of numbers for "
                "coordinates. Repair it, or export the file again."
            ) from None
        texts = {k: label(v) for k, v in names.items() if isinstance(v, str | int | float)}
        features += [Feature(texts, parts)] if parts else []
    if not features:
        raise InputError(f"{source} has no polygons or points. Give a file of the regions' areas.")
    if key is not None:
        require_choice(f"{source}: key", key, {k: 0 for f in features for k in f.names})
    return Atlas(source, features, key)


def read_geojson(path: Path, key: str | None = None) -> Atlas:
    """A GeoJSON file, which may be compressed."""
    if path.suffix.lower() in (".shp", ".gpkg", ".kml", ".kmz"):
        raise InputError(f"{path.name} is not GeoJSON. {_CONVERT}")
    try:
        content = json.loads(decode(unpack(path.read_bytes(), path.name), path.name))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (json.JSONDecodeError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(
            f"{path.name}, line {line}: this is not valid JSON. {_CONVERT} A table of coordinates "
            'goes in a [data] section, which [map] names with data = "...".'
        ) from None
    return from_geojson(content, path.name, key)


def from_coordinates(data: Data) -> Atlas:
    """A point for each region, from a table with region, latitude and longitude."""
    table = as_table(data, "the coordinates")
    places, (codes, names) = Places.of(table), table.codes("region")
    points = np.column_stack([places.longitude, places.latitude])
    first = points[np.unique(codes, return_index=True)[1]]
    if (moved := (points != first[codes]).any(axis=1)).any():
        problem = "this region has other coordinates in an earlier row"
        raise table.error(table.role("region"), moved, problem, "Keep one place for each region.")
    features = [Feature({"region": name}, [first[[k]]]) for k, name in enumerate(names)]
    return Atlas(table.source, features, "region")


def as_atlas(shapes: Any, key: str | None = None) -> Atlas:
    """From a file's path, a GeoDataFrame or parsed GeoJSON, or a table of coordinates."""
    if isinstance(shapes, str | os.PathLike):
        return read_geojson(as_path(shapes), key)
    content = getattr(shapes, "__geo_interface__", shapes)
    if isinstance(content, Mapping):
        return from_geojson(content, "the GeoJSON", key)
    return from_coordinates(shapes)
