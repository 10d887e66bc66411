"""Tells KML and GeoJSON from other text, and finds their features."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element

from sqso_emu.readers.files.names import key
from sqso_emu.readers.files.structured import is_json, is_xml, parse_json, parse_xml
from sqso_topologies.errors import InputError


@dataclass(frozen=True)
class Found:
    layout: str
    """KML, GeoJSON, other XML or JSON, or nothing."""
    parsed: Any = None
    """The root of XML, or the values of JSON."""
    features: list[dict[str, Any]] = field(default_factory=list)
    """As in GeoJSON. One from KML has its element too, as `placemark`."""


def find_features(text: str, place: str) -> Found:
    if is_xml(text):
        root = parse_xml(text, place)
        marks = list(map(_of_placemark, root.iter("placemark")))
        return Found("KML" if marks or root.tag == "kml" else "XML", root, marks)
    if not is_json(text):
        return Found("")
    values = parse_json(text, place)
    top = values[0] if isinstance(values[0], dict) else {}
    if top.get("crs") and not re.search("CRS84|4326|4979|4258|4269", str(top["crs"]), re.I):
        raise InputError(f"{place}: its crs is not WGS84. Export it in EPSG:4326.")
    features = _features_in(values)
    return Found("GeoJSON" if features or top.get("features") == [] else "JSON", values, features)


def _features_in(value: Any) -> list[dict[str, Any]]:
    """Wherever they lie."""
    if isinstance(value, dict) and "geometry" in value:
        return [value]
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return [feature for each in inner for feature in _features_in(each)]


def _of_placemark(placemark: Element) -> dict[str, Any]:
    """Its geometry is its one Point, if any: LookAt and Camera are places to look from."""
    properties = {"name": placemark.findtext("name", "")}
    for data in (*placemark.iter("data"), *placemark.iter("simpledata")):
        name, text = data.get("name", ""), data.findtext("value", data.text or "")
        if key(name) != "name" or not properties["name"]:
            properties["name" if key(name) == "name" else name] = text
    points = [point.findtext("coordinates", "") for point in placemark.iter("point")]
    point = points[0].split(",") if len(points) == 1 else []
    return {"geometry": {"coordinates": point}, "properties": properties, "placemark": placemark}
