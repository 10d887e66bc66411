"""Reads areas from GeoJSON, KML or KMZ, and targets from any table of sites."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from sqso_emu.readers import sites
from sqso_emu.readers.features import find_features
from sqso_emu.readers.files import limits
from sqso_emu.readers.files.archives import PathLike, place_of, read_parts
from sqso_emu.readers.files.names import clean, key, listing, quote
from sqso_emu.readers.files.text import decode
from sqso_emu.readers.polygons import line_of, polygon_of, positions
from sqso_topologies.earth import direction
from sqso_topologies.errors import InputError
from sqso_topologies.reach import MEAN_RADIUS_KM, Outline

_MOST_AREAS, _MOST_VERTICES = 10_000, 2_000_000
_EDGE_DEG = 0.5  # A chord this long strays at most 30 m from an edge that is straight on the map.
_KINDS = ("point", "linestring", "polygon")
_NAMES = (
    *sites.NAME_COLUMNS[:3],
    r"\w+name|name(en|long)|incident|area|aoi|target|region|admin",
    *sites.NAME_COLUMNS[3:],
)
Feature = tuple[str, str, Any]  # Its place, its name and its geometry.


@dataclass(frozen=True)
class Area:
    name: str
    shape: Any
    """A shapely geometry within ±180°."""
    outlines: list[Outline]

    @property
    def size_km2(self) -> float:
        total = 0.0
        for outline in self.outlines:
            lon, lat = np.radians(outline.lon_lat_deg.T)
            total -= outline.is_ring * float(
                (np.diff(lon) * np.sin(lat[1:] / 2 + lat[:-1] / 2)).sum()
            )
        return total * MEAN_RADIUS_KM**2

    @property
    def outline_km(self) -> float:
        steps = (np.diff(direction(*one.lon_lat_deg.T[::-1])) for one in self.outlines)
        return sum(float(np.linalg.norm(step, axis=0).sum()) for step in steps) * MEAN_RADIUS_KM


@dataclass(frozen=True)
class AreaFile:
    areas: list[Area]
    layout: str
    left_out: dict[str, int]
    notes: list[str]


def read_areas(path: PathLike) -> AreaFile:
    place = place_of(path)
    layout, features = _features(path)
    if not layout:
        return _targets(path)
    limits.check(place, len(features), _MOST_AREAS, "areas")
    shapes, names, left_out, vertices = [], [], Counter[str](), 0
    remarks: dict[str, list[str]] = {}
    for number, (where, name, geometry) in enumerate(features, 1):
        said: set[str] = set()
        try:
            parts = list(_shapes(geometry, said))
        except InputError as error:
            raise InputError(f"{where}{f' ({quote(name)})' * bool(name)}: {error}") from None
        if not parts:
            left_out["no geometry"] += 1
            continue
        shapes.append(shapely.segmentize(shapely.union_all(parts), _EDGE_DEG))
        names.append(name or f"area {number}")
        vertices += shapely.get_num_coordinates(shapes[-1])
        limits.check(place, vertices, _MOST_VERTICES, "vertices")
        for remark in sorted(said):
            remarks.setdefault(remark, []).append(names[-1])
    if not shapes:
        raise InputError(f"{place}: no area to use: it has no polygon, line or point.")
    unique = sites.unique_names(tuple(names))
    if renamed := [new for new, old in zip(unique, names, strict=True) if new != old]:
        remarks["numbered, since the name is repeated"] = renamed
    notes = [f"{remark}: {listing(which, 5)}" for remark, which in remarks.items()]
    return AreaFile(list(map(_area, unique, shapes)), layout, dict(left_out), notes)


def _targets(path: PathLike) -> AreaFile:
    table = sites.read_sites(path, targets=True)
    points = shapely.points(table.sites.lon_deg, table.sites.lat_deg)
    areas = list(map(_area, table.sites.name, points))
    return AreaFile(areas, table.layout, table.left_out, table.notes)


def _area(name: str, shape: Any) -> Area:
    outlines = []
    for part in shapely.get_parts(shapely.get_parts(shape)):
        is_ring = part.geom_type == "Polygon"
        lines = shapely.get_rings(shapely.geometry.polygon.orient(part)) if is_ring else [part]
        outlines += [Outline(shapely.get_coordinates(line), is_ring) for line in lines]
    return Area(name, shape, outlines)


def _features(path: PathLike) -> tuple[str, list[Feature]]:
    """No layout means that it is neither GeoJSON nor KML."""
    parts, layout, features = read_parts(path), "", list[Feature]()
    for part in parts:
        if part.data.startswith(b"\0\0\x27\x0a") or part.data.startswith(b"SQLite format"):
            raise InputError(
                f"{part.place}: a shapefile or GeoPackage is not read. Export it as GeoJSON."
            )
    # A KMZ holds icons and pictures too.
    for part in [p for p in parts if re.search(r"\.kml\W*$", p.place, re.I)] or parts:
        if part.is_workbook or part.data.startswith(b"PAR1"):
            continue
        place, found = part.place, find_features(decode(part), part.place)
        if found.layout == "KML":
            layout = found.layout
            for number, one in enumerate(found.features, 1):
                geometry = _geometry(one["placemark"])
                features.append((f"{place}, Placemark {number}", _name(one), geometry))
        elif found.layout.endswith("JSON"):
            top = found.parsed[0] if isinstance(found.parsed[0], dict) else {}
            if top.get("type") == "Topology" or "spatialReference" in top:
                raise InputError(f"{place}: TopoJSON and Esri JSON are not read. Export GeoJSON.")
            bare = "type" in top and top.keys() & {"coordinates", "geometries"}
            own = [{"geometry": value} for value in found.parsed] if bare else found.features
            layout = "GeoJSON" if bare or found.layout == "GeoJSON" else layout
            for number, one in enumerate(own, 1):
                features.append((f"{place}, feature {number}", _name(one), one["geometry"]))
    return layout, features


def _name(feature: dict[str, Any]) -> str:
    given = feature.get("properties")
    given = {"id": feature.get("id"), "name": feature.get("name")} | (
        given if isinstance(given, dict) else {}
    )
    texts = [(key(k), clean(str(v)).strip()) for k, v in given.items() if isinstance(v, str | int)]
    found = (v for name in _NAMES for k, v in texts if v and len(v) < 200 and re.fullmatch(name, k))
    return next(found, "")


def _geometry(mark: Element) -> dict[str, Any]:
    """A Placemark's, as GeoJSON."""

    def lists(element: Element) -> list[list[list[str]]]:
        texts = (re.sub(r"\s*,\s*", ",", one.text or "") for one in element.iter("coordinates"))
        return [[position.split(",") for position in text.split()] for text in texts]

    found: list[tuple[str, Any]] = []
    for polygon in mark.iter("polygon"):
        sides = sorted(polygon, key=lambda side: side.tag != "outerboundaryis")
        found.append(("Polygon", [ring for side in sides for ring in lists(side)]))
    found += [("Polygon", lists(ring)) for ring in mark.findall("linearring")]
    found += [("MultiLineString", lists(line)) for line in mark.iter("linestring")]
    if not found:  # Beside a shape, a point only places its label.
        found = [("MultiPoint", one) for point in mark.iter("point") for one in lists(point)]
    members = [{"type": kind, "coordinates": coordinates} for kind, coordinates in found]
    return {"type": "GeometryCollection", "geometries": members}


def _shapes(geometry: Any, said: set[str]) -> Iterator[Any]:
    if geometry is None:
        return
    stated = str(geometry.get("type")) if isinstance(geometry, dict) else str(geometry)
    kind = key(stated)
    if kind.removeprefix("multi") not in (*_KINDS, "geometrycollection") or stated == geometry:
        raise InputError(f"{quote(stated)} is not a type of GeoJSON geometry.")
    needed = "geometries" if kind.endswith("collection") else "coordinates"
    if not isinstance(members := geometry.get(needed), list):
        raise InputError(f"a {stated} needs a list of {needed}.")
    for member in members if kind not in _KINDS else [members] * bool(members):
        if kind.endswith("collection"):
            yield from _shapes(member, said)
        elif kind.endswith("point"):
            lon_deg, lat_deg = positions([member])[0]
            yield shapely.Point(lon_deg - 360 * np.round(lon_deg / 360), lat_deg)
        else:
            yield (polygon_of if kind.endswith("polygon") else line_of)(member, said)


def inspect_areas(path: PathLike) -> dict[str, Any]:
    read = read_areas(path)
    return {
        "count": len(read.areas),
        "layout": read.layout,
        "left_out": read.left_out,
        "notes": read.notes,
        "areas": [
            {"name": area.name, "kind": area.shape.geom_type, "size_km2": round(area.size_km2, 3)}
            | dict(zip(("west", "south", "east", "north"), _box_deg(area), strict=True))
            for area in read.areas
        ],
    }


def _box_deg(area: Area) -> tuple[float, ...]:
    """Across the date line, west is greater than east."""
    west, south, east, north = area.shape.bounds
    lon_deg = np.unique(shapely.get_coordinates(area.shape)[:, 0])
    if (gaps := np.diff(lon_deg)).max(initial=0) > max(360 - east + west, 2 * _EDGE_DEG):
        west, east = lon_deg[gaps.argmax() + 1], lon_deg[gaps.argmax()]
    return tuple(round(float(value), 6) for value in (west, south, east, north))
