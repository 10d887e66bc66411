"""Reads ground sites from a table, GeoJSON, KML, JSON, or Hypatia's or StarPerf's files."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sqso_emu.readers.coordinates import (
    LATITUDE,
    LONGITUDE,
    hemisphere_columns,
    read_coordinates,
)
from sqso_emu.readers.features import find_features
from sqso_emu.readers.files import limits
from sqso_emu.readers.files.archives import PathLike, place_of
from sqso_emu.readers.files.documents import Document, read_documents
from sqso_emu.readers.files.names import clean, key, listing, quote
from sqso_emu.readers.files.numbers import is_number
from sqso_emu.readers.files.records import json_tables, records_table
from sqso_emu.readers.files.structured import leaves
from sqso_emu.readers.files.table import Table
from sqso_emu.readers.measures import DEGREES, LENGTH_M, Measure
from sqso_topologies.arrays import Floats
from sqso_topologies.errors import InputError
from sqso_topologies.sites import Sites

_MBPS = {
    f"{prefix}{unit}": factor * size
    for prefix, factor in (("", 1e-6), ("k", 1e-3), ("m", 1.0), ("g", 1e3))
    for unit, size in (("(?:bps|bits?(?:per)?s|bs)", 1), ("bytes", 8))
}
_WATTS = {"w|watts?": 1.0, "kwp?": 1e3, "mwp?": 1e6}
_UP = "(?:el|elev|elevation|horizon)"
_NONE = {"": 1.0}
_SETTINGS = {
    "min_elevation_deg": Measure(
        f"(?:min(?:imum)?|lowest|mask|cutoff){_UP}(?:mask)?(?:angle)?"
        f"|{_UP}(?:angle)?(?:min(?:imum)?|limit|cutoff|threshold)(?:angle)?"
        f"|{_UP}?mask(?:angle)?|(?:horizon|cutoff)(?:angle)?|elevationangle|elevation(?=deg)",
        DEGREES,
    ),
    "link_mbps": Measure("(?:down)?link(?:rate|speed)?|(?:data)?rate", _MBPS),
    "station_mbps": Measure("station(?:rate|capacity)?|total(?:rate)?|capacity", _MBPS),
    "cpu_w": Measure("cpu(?:power)?|computepower", _WATTS),
    "cpu_hz": Measure(
        "cpu(?:clock|freq|frequency|speed)?|clock", {"hz": 1, "mhz": 1e6, "ghz": 1e9}
    ),
    "cores": Measure("(?:cpu|n|num|numberof)?cores|corecount", _NONE),
    "antennas": Measure("(?:n|num|numberof)?antenna[se]|antennacount|dishes", _NONE),
    "usd_per_antenna_minute": Measure(
        "(?:antenna)?usd(?:per)?(?:antenna)?", {"min(?:ute)?": 1.0, "h(?:our)?": 1 / 60}
    ),
    "min_contact_usd": Measure("min(?:imum)?contact(?:fee|charge)?", {"usd": 1.0}),
    "rent_usd_per_day": Measure("rent(?:usd)(?:per)?", {"d(?:ay)?": 1.0, "h(?:our)?": 24.0}),
    "usd_per_gb": Measure("(?:data|egress)?usd(?:per)?", {"gb": 1.0, "tb": 1e-3}),
    "solar_w": Measure("(?:solar|pv)(?:power|capacity|peak)?", _WATTS),
    "wind_w": Measure("wind(?:power|capacity|peak)?", _WATTS),
    "idle_w": Measure("idle(?:power)?", _WATTS),
    "pue": Measure("pue", _NONE),
}
_RANGES = {"min_elevation_deg": (0, 90), "pue": (1, 10), "cores": (1, math.inf)}
_ALTITUDE = Measure("alt|altitude|ele|elev|elevation|height|hohe|標高", {"": 1.0, **LENGTH_M})
NAME_COLUMNS = (
    *(
        "name",
        "(site|station|groundstation|gs|gateway|city|location|place)name",
        "nom|nombre|名前|名称",
    ),
    *("site", "station|groundstation", "gateway", "city", "location", "place", "label", "title"),
    *("description", "key", "(site|station)id", "code", "id"),
)
_NOT_SITES = ("lookat", "camera", "trkpt", "rtept")  # viewpoints and tracks
_HYPATIA = ["id", "name", "latitude", "longitude", "altitude_m", "x_m", "y_m", "z_m"]


@dataclass(frozen=True)
class SiteFile:
    sites: Sites
    """In the file's order. A name that comes again gets " (2)", " (3)", ..."""
    layout: str
    left_out: dict[str, int]
    """How many were left out, by reason."""
    notes: list[str] = field(default_factory=list)
    """What a user should know of the reading, such as the columns that were not used."""


def read_sites(
    path: PathLike, *, where: Mapping[str, str] | None = None, targets: bool = False
) -> SiteFile:
    """Read sites. `where`, such as `{"type": "gateway"}`, keeps those with that text.

    Of `targets`, only the names and places are read.
    """
    place, noun = place_of(path), "target" if targets else "site"
    table, layout = _site_table(read_documents(path), place)
    limits.check(place, len(table), limits.MAX_STATIONS, f"{noun}s")
    lat_column, lon_column = coordinate_columns(table)
    lat, lon = read_coordinates(table, lat_column, lon_column)
    left_out = table.left_out
    keep = ~np.isnan(lat + lon)
    if not keep.all():
        first = table.where(int(keep.argmin())).rpartition(", ")[2]
        left_out[f"no coordinates (first at {first})"] = int((~keep).sum())
    for name, wanted in (where or {}).items():
        if (column := table.find(re.escape(key(name)))) is None:
            raise InputError(f"{place}: no column {quote(name)} among {listing(table.header)}.")
        matches = np.array([key(cell) == key(wanted) for cell in table.text(column)], bool)
        left_out[f"{clean(name)} is not {quote(wanted)}"] = int((keep & ~matches).sum())
        keep &= matches
    if not keep.any():
        reasons = "; ".join(f"{reason}: {n:,}" for reason, n in left_out.items())
        raise InputError(f"{place}: no {noun} to use ({reasons or 'the file lists none'}).")

    name_column = table.find(
        *NAME_COLUMNS[:2], *["(target|area|aoi)(name)?"] * targets, *NAME_COLUMNS[2:]
    )
    altitude_column = None if targets else _ALTITUDE.find(table)
    columns = {} if targets else {name: one.find(table) for name, one in _SETTINGS.items()}
    names = [""] * len(table) if name_column is None else table.text(name_column)
    sites = Sites(
        name=tuple(clean(name) or f"{noun} {row}" for row, name in enumerate(names, start=1)),
        lat_deg=lat,
        lon_deg=lon,
        altitude_m=_altitudes_m(table, altitude_column),
        settings={n: _setting(table, n, c) for n, c in columns.items() if c is not None},
    ).take(np.flatnonzero(keep))
    used = {lat_column, lon_column, name_column, altitude_column, *columns.values()}
    used.update(hemisphere_columns(table))
    notes = _notes(table, used, np.flatnonzero(keep).tolist())
    unique = unique_names(sites.name)
    if renamed := [new for new, old in zip(unique, sites.name, strict=True) if new != old]:
        notes.append(f"repeated names became {listing(renamed, 5)}")
    return SiteFile(replace(sites, name=unique), layout, dict(+left_out), notes)


def _is_header(keys: list[str]) -> bool:
    return any(re.fullmatch(LATITUDE, name) for name in keys) or {"x", "y"} <= set(keys)


def _site_table(documents: list[Document], place: str) -> tuple[Table, str]:
    found = [pair for document in documents for pair in _tables(document)]
    usable = [pair for pair in found if _is_header(pair[0].keys)]
    if len(usable) > 1:
        raise InputError(
            f"{place}: holds several lists of sites: {listing(t.place for t, _ in usable)}. "
            "Keep only the one to read."
        )
    return (usable or found)[0]


def _tables(document: Document) -> list[tuple[Table, str]]:
    place = document.place
    found = find_features(document.text, place)
    if found.layout in ("KML", "GeoJSON"):
        is_kml = found.layout == "KML"
        if not found.features:
            why = "the KML has no Placemark" if is_kml else "the file lists none"
            raise InputError(f"{place}: no site to use ({why}).")
        records = list(map(_feature, found.features))
        return [(records_table(records, place, "XML" if is_kml else "JSON"), found.layout)]
    if found.layout == "XML":
        root = found.parsed
        holders = [e for e in root.iter() if _is_header([*map(key, e.attrib), *(c.tag for c in e)])]
        holders = [e for e in holders if e.tag not in _NOT_SITES]
        records = [{"id": e.tag.upper(), **e.attrib, **leaves(e)} for e in holders]
        return [
            (records_table(records, place, "XML"), "GPX" if root.tag == "gpx" else "StarPerf XML")
        ]
    if found.layout == "JSON":
        return [(table, "JSON list") for table in json_tables(found.parsed, place, _is_header)]
    return [_named_columns(table) for table in document.tables(_is_header)]


def _feature(feature: dict[str, Any]) -> dict[str, Any]:
    """A feature's properties, with its point (longitude first) in place of any that they give."""
    geometry, properties = feature.get("geometry"), feature.get("properties")
    point = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if isinstance(point, list) and len(point) == 1:
        point = point[0]  # a MultiPoint of one
    if not isinstance(point, list) or any(isinstance(part, list | dict) for part in point):
        point = []
    record = {
        name: value
        for name, value in (properties.items() if isinstance(properties, dict) else ())
        if not re.fullmatch(f"{LATITUDE}|{LONGITUDE}", key(name))
    }
    if "id" in feature and "id" not in map(key, record):
        record["id"] = feature["id"]
    record["longitude"], record["latitude"] = [*point, None, None][:2]
    if len(point) > 2 and not any(map(_ALTITUDE.unit_of, record)):
        record["altitude_m"] = point[2]
    return record


def _named_columns(table: Table) -> tuple[Table, str]:
    """Hypatia's files have no header: a count from 0 or 1, a name, and three or six numbers."""
    width = len(table.header)
    if not table.has_header and width >= 5 and len(table):
        first = [table.text(column)[0] for column in range(width)]
        counted = is_number(first[0]) and not is_number(first[1])
        if counted and all(map(is_number, first[2:5])) and sum(map(bool, first)) in (5, 8):
            header = [*_HYPATIA, *table.header[len(_HYPATIA) :]][:width]
            return replace(table, header=header), "Hypatia"
    return table, table.form


def coordinate_columns(table: Table) -> tuple[int, int]:
    lat, lon = table.find(LATITUDE, "y"), table.find(LONGITUDE, "x")
    if lat is None or lon is None:
        has = f"Its columns are {listing(table.header)}."
        raise InputError(
            f"{table.place}: no {'latitude' if lat is None else 'longitude'} column. "
            + (has if table.has_header else "It needs a header such as name,latitude,longitude.")
        )
    if (table.keys[lat] == "y" or table.keys[lon] == "x") and "z" in table.keys:
        raise InputError(f"{table.place}: x, y and z are not a latitude and a longitude.")
    return lat, lon


def _altitudes_m(table: Table, column: int | None) -> Floats:
    if column is None:
        return np.zeros(len(table))
    values = np.nan_to_num(_ALTITUDE.read(table, column))
    table.require((values >= -1e3) & (values <= 5e4), column, "is not the altitude of a site.")
    return values


def _setting(table: Table, name: str, column: int) -> Floats:
    counts = name in ("cores", "antennas")
    likely = "whole" if counts else "small" if name in _RANGES else None
    values = _SETTINGS[name].read(table, column, likely)
    least, most = _RANGES.get(name, (0, math.inf))
    cause = f"is not between {least} and {most}." if most < math.inf else f"is below {least}."
    table.require(~((values < least) | (values > most) | np.isinf(values)), column, cause)
    if counts:
        table.require(~(values % 1 > 0), column, "is not a whole number.")
    return values


def _notes(table: Table, used: set[int | None], rows: list[int]) -> list[str]:
    notes = []
    if unused := [n for i, n in enumerate(table.header) if i not in used and table.sample(i, 1)]:
        notes.append(f"columns not used: {listing(unused)}")
    for column in table.find_all("status|type|kind"):
        cells = table.text(column)
        kinds = Counter(cells[row] for row in rows)
        if 1 < len(kinds) <= 8:
            counts = ", ".join(f"{n:,} {quote(kind)}" for kind, n in kinds.most_common())
            notes.append(f"sites of every {table.header[column]} are kept: {counts}")
    return notes


def unique_names(names: tuple[str, ...]) -> tuple[str, ...]:
    taken = set(names)
    seen: Counter[str] = Counter()
    unique = []
    for name in names:
        seen[name] += 1
        new = name
        if seen[name] > 1:
            while (new := f"{name} ({seen[name]})") in taken:
                seen[name] += 1
            taken.add(new)
        unique.append(new)
    return tuple(unique)
