"""Reads mean cloud cover by place and month."""

import calendar
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from sqso_emu.readers.coordinates import LATITUDE, LONGITUDE, read_coordinates
from sqso_emu.readers.files.archives import PathLike, place_of
from sqso_emu.readers.files.documents import read_documents
from sqso_emu.readers.files.names import key, listing
from sqso_emu.readers.files.table import Table
from sqso_emu.readers.sites import coordinate_columns
from sqso_topologies.arrays import Floats, Ints
from sqso_topologies.errors import InputError

_ENGLISH = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_ENGLISH.split(), 1)
    for spelling in (name, name[:3], name[:4], str(number), f"{number:02}", f"{number}.0")
}
_NOT_COVER = "free|less|top|base|height|ceiling|optical|thickness|water|liquid|ice|type"
_CLOUD = rf"(mean|total|avg|average)*(cloud(?!{_NOT_COVER})\w*|tcc|clt|cfc)"
_CALENDAR = "|".join(name for name in _MONTHS if name.isalpha())


@dataclass(frozen=True)
class CloudFile:
    lat_deg: Floats
    lon_deg: Floats
    month: Ints
    """From 1. A row for the whole year comes twelve times."""
    share: Floats
    unit: str
    left_out: dict[str, int]


def read_clouds(path: PathLike) -> CloudFile:
    found = [table for one in read_documents(path) for table in one.tables(_is_header)]
    if len(usable := [table for table in found if _is_header(table.keys)]) > 1:
        raise InputError(f"{place_of(path)}: holds several tables of cloud. Keep only one.")
    table = (usable or found)[0]
    columns, months = _value_columns(table)
    lat_deg: Floats = np.zeros(len(table))
    lon_deg = lat_deg
    if table.find(LATITUDE, "y") is not None or table.find(LONGITUDE, "x") is not None:
        lat_deg, lon_deg = read_coordinates(table, *coordinate_columns(table))
    share, unit = _shares(table, columns)
    share, months = np.broadcast_arrays(share, months)
    left_out, known = table.left_out, ~np.isnan(share + lat_deg + lon_deg)
    left_out["no place or no value"] += int((~known).sum()) // (len(share) // len(columns))
    if not known.any():
        raise InputError(f"{table.place}: no row has both a place and a cloud cover.")
    rows = known.nonzero()[1]
    keys = np.column_stack([lat_deg[rows], lon_deg[rows], months[known]])
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    earlier = first[inverse.ravel()]
    for at in np.flatnonzero(share[known] != share[known][earlier]):
        raise InputError(
            f"{table.where(rows[at])}: this place and month has another cloud cover at "
            f"{table.where(rows[earlier[at]]).rpartition(', ')[2]}. Give one mean, by latitude, "
            "longitude and month."
        )
    lat_deg, lon_deg, month = keys[first].T
    share = share[known][first]
    return CloudFile(lat_deg, lon_deg, month.astype(np.int64), share, unit, dict(+left_out))


def _is_header(keys: list[str]) -> bool:
    names = [name for name in keys if re.fullmatch(f"{_CLOUD}|{_CALENDAR}|{LATITUDE}|month", name)]
    return len(names) > 1


def _value_columns(table: Table) -> tuple[list[int], Ints]:
    """And their months, by column and row."""
    if (column := table.find(_CLOUD)) is None:
        if wide := table.find_all(f"({_CALENDAR})(pct|percent)?"):
            return wide, np.array([[_MONTHS[table.keys[one][:3]]] for one in wide])
        raise InputError(
            f"{table.place}: no column of cloud cover among {listing(table.header)}. It needs a "
            "header such as latitude,longitude,month,cloud_share."
        )
    if (when := table.find("month(num(ber)?|name|ofyear)?", "date|time")) is None:
        return [column], np.arange(1, 13)[:, None]
    cells = (re.sub(r"^\d{4}-(\d\d)(-\d\d.*)?$", r"\1", cell) for cell in table.text(when))
    months = np.array([_MONTHS.get(cell.lower().rstrip("."), 0) for cell in cells], np.int64)
    table.require(months > 0, when, "is not a month. Write 1 to 12, Jan or 2024-01.")
    return [column], months[None]


def _shares(table: Table, columns: list[int]) -> tuple[Floats, str]:
    values = np.array([table.numbers(one, units=["%"], likely="small") for one in columns])
    header, given = table.header[columns[0]], values[values > 0]
    marked = "%" in header + "".join(table.sample(columns[0])) or re.search("pct|perc", key(header))
    unit, whole = "share", 1
    if "okta" in key(header):
        unit, whole = "oktas", 8
    elif marked or (len(given) and np.median(given) > 10):
        unit, whole = "per cent", 100
    hint = " For per cent or oktas, put % or okta in the header." * (whole == 1)
    for column, own in zip(columns, values, strict=True):
        table.require(~((own < 0) | (own > whole)), column, f"is not from 0 to {whole}.{hint}")
    return values / whole, unit


def inspect_clouds(path: PathLike) -> dict[str, Any]:
    read = read_clouds(path)
    return {
        "places": len(np.unique(read.lat_deg + 1j * read.lon_deg)),
        "months": [calendar.month_abbr[month] for month in np.unique(read.month)],
        "read_as": read.unit,
        "cloud_share": {
            name: float(getattr(read.share, name)()) for name in ("min", "max", "mean")
        },
        "left_out": read.left_out,
    }
