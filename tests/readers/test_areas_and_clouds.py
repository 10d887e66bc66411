"""Areas in every spelling, against the closed form for a box on a sphere; and tables of cloud."""

import json
import math
import zipfile

import numpy as np
import pytest

from sqso_emu import InputError
from sqso_emu.readers.areas import inspect_areas
from sqso_emu.readers.clouds import read_clouds


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def box_km2(width_deg, south, north):
    sines = math.sin(math.radians(north)) - math.sin(math.radians(south))
    return 6371.0088**2 * math.radians(width_deg) * sines


def read(tmp_path, *polygons):
    geometry = {"type": "MultiPolygon", "coordinates": polygons}
    (tmp_path / "a.geojson").write_text(json.dumps({"geometry": geometry, "id": "A"}))
    return inspect_areas(tmp_path / "a.geojson")["areas"][0]


SEAM = [[170, 0], [180, 0], [-180, 0], [-170, 0], [-170, 9], [-180, 9], [180, 9], [170, 9]]


@pytest.mark.parametrize(
    "polygons",
    [
        [[box(170, 0, -170, 9)]],
        [[box(170, 0, 190, 9)[::-1]]],
        [[box(-190, 0, -170, 9)[:-1]]],
        [[box(170, 0, 180, 9)], [box(-180, 0, -170, 9)]],
        [[SEAM]],
    ],
)
def test_the_date_line_in_every_spelling(tmp_path, polygons):
    area = read(tmp_path, *polygons)
    assert area["size_km2"] == pytest.approx(box_km2(20, 0, 9))
    assert [area[side] for side in ("west", "south", "east", "north")] == [170, 0, -170, 9]


@pytest.mark.parametrize(
    ("rings", "km2"),
    [
        ([[[lon, -70] for lon in (10, 130, -110)]], box_km2(360, -90, -70)),
        ([[[lon, 70] for lon in range(-180, 181, 30)]], box_km2(360, 70, 90)),
        ([[[lon, 70] for lon in range(360, -1, -30)]], box_km2(360, 70, 90)),
        ([box(-180, 70, 180, 90)], box_km2(360, 70, 90)),
        ([box(-180, -10, 180, 20)], box_km2(360, -10, 20)),
        ([[[0, 80], [100, 80], [200, 80], [200, 90], [0, 90]]], box_km2(200, 80, 90)),
        ([box(170, 0, 190, 9), box(-175, 2, 175, 4)], box_km2(20, 0, 9) - box_km2(10, 2, 4)),
    ],
)
def test_poles_bands_and_holes(tmp_path, rings, km2):
    assert read(tmp_path, rings)["size_km2"] == pytest.approx(km2)


def test_a_kmz_with_a_hole_a_label_and_an_icon(tmp_path):
    def ring(side, *sides):
        text = " ".join(f"{lon}, {lat},0" for lon, lat in box(*sides))
        return f"<{side}><LinearRing><coordinates>{text}</coordinates></LinearRing></{side}>"

    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("files/icon.png", b"\x89PNG\r\n\x1a\n\0\0")
        archive.writestr(
            "doc.kml",
            "<kml><Folder><Placemark><name>Añ</name><MultiGeometry><Point><coordinates>50,50"
            f"</coordinates></Point><Polygon>{ring('innerBoundaryIs', 1, 1, 2, 2)}"
            f"{ring('outerBoundaryIs', 0, 0, 4, 4)}</Polygon></MultiGeometry></Placemark>"
            "<Placemark><Point><coordinates>7,8</coordinates></Point></Placemark></Folder></kml>",
        )
    first, second = inspect_areas(tmp_path / "a.kmz")["areas"]
    assert (first["name"], first["east"]) == ("Añ", 4)
    assert first["size_km2"] == pytest.approx(box_km2(4, 0, 4) - box_km2(1, 1, 2))
    assert (second["name"], second["west"], second["north"]) == ("area 2", 7, 8)


@pytest.mark.parametrize(
    ("rings", "cause"),
    [
        ([[[0, 0], [2, 2], [2, 0], [0, 2]]], "ring 1: it crosses itself, at longitude 1, lat"),
        ([box(30, 100, 31, 101)], "position 1, .* Longitude comes first"),
        ([box(5e5, 4e6, 6e5, 5e6)], "not in degrees"),
        ([[[0, 0], [1, 1], [0, 0]]], "three different"),
        ([[[0, 0], [1, 1], [2, 2]]], "encloses nothing"),
        ([[[0, 0], [1, None], [2, 0]]], "position 2, .* is not a longitude"),
        ([box(0, 0, 1, 1), box(5, 5, 6, 6)], "ring 2: this hole is outside"),
        (box(0, 0, 1, 1), "is not a longitude and a latitude"),
    ],
)
def test_a_bad_area_is_refused_with_its_place(tmp_path, rings, cause):
    with pytest.raises(InputError, match=rf"a\.geojson, feature 1 \(.A.\): .*{cause}"):
        read(tmp_path, rings)


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,month,cloud_share\n10,20,1,0.25\n10,20,2,0.5\n",
        "Latitude;Longitude;Month;Cloud cover (%)\n10;20;January;25,0\n10;20;Feb;50\n",
        "lon,lat,date,cloud_okta\n20,10,2024-01-15,2\n20,10,2024-02,4\n",
        "lat,lon,Jan,Feb,Mar\n10,20,25%,50%,\n",
    ],
)
def test_tables_of_cloud(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    file = read_clouds(tmp_path / "c.csv")
    rows = np.column_stack([file.lat_deg, file.lon_deg, file.month, file.share])
    assert rows.tolist() == [[10, 20, 1, 0.25], [10, 20, 2, 0.5]]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,2,13,0.5", "is not a month"),
        ("1,2,2,65", "is not from 0 to 1"),
        ("1,2,1,0.6", "another cloud cover at line 2"),
        ("91,2,1,0.6", "not within ±90°"),
    ],
)
def test_a_bad_table_of_cloud_is_refused_with_its_line(tmp_path, row, cause):
    (tmp_path / "c.csv").write_text(f"lat,lon,month,cloud\n1,2,1,0.5\n{row}\n3,4,1,0.2\n")
    with pytest.raises(InputError, match=rf"c\.csv, line 3.*{cause}"):
        read_clouds(tmp_path / "c.csv")


@pytest.mark.parametrize("other", ["cloud_free", "Cloudless (%)", "cloud_base_m", "cloud_top_km"])
def test_another_fact_about_cloud_is_not_taken_for_its_cover(tmp_path, other):
    (tmp_path / "c.csv").write_text(f"lat,lon,{other}\n1,2,0.9\n")
    with pytest.raises(InputError, match="no column of cloud cover"):
        read_clouds(tmp_path / "c.csv")
    (tmp_path / "c.csv").write_text(f"lat,lon,{other},cloud_fraction\n1,2,0.9,0.1\n")
    assert set(read_clouds(tmp_path / "c.csv").share) == {0.1}


def test_a_line_from_one_side_of_the_map_to_the_other_has_no_length(tmp_path):
    (tmp_path / "a.json").write_text('{"type": "LineString", "coordinates": [[-180, 0], [180, 0]]}')
    with pytest.raises(InputError, match="feature 1: its positions are one place"):
        inspect_areas(tmp_path / "a.json")
