"""msgpack for messages and checkpoints, with arrays as raw buffers. Nothing is ever pickled."""

import dataclasses
import struct
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from itertools import accumulate
from typing import Any, TypeVar

import msgpack
import numpy as np
from numpy.typing import NDArray

from sqso_emu.basics.columns import Columns, same
from sqso_emu.basics.packed import Packed

WIRE_VERSION = 1

# A one-dimensional array is the msgpack extension whose code is its place here.
_DTYPES = [np.dtype(name) for name in ("<f8", "<i8", "<i4", "i1", "?", "<f4", "<i2", "u1", "<u8")]
_CODES = {dtype: code for code, dtype in enumerate(_DTYPES)}
_BYTES = _CODES[np.dtype("u1")]
_APART = 64  # Added to the code for one that is in a later frame. It then holds this:
_PLACE = struct.Struct("<III")  # Which of those frames, the offset, and the length.
_MIDDLING_BYTES, LARGE_BYTES = 2_000, 1_000_000
TAG = "$"
_FILL, _ROWS, _COLUMNS = "fill", "$rows", "$columns"
_RECORDS: dict[str, type] = {}
_TAGS: dict[type, str] = {}

_extension = partial(tuple.__new__, msgpack.ExtType)  # Its own checks cost more than the packing.

T = TypeVar("T")


class CodecError(ValueError):
    """Bytes that are not something that `encode` made."""


def record(cls: type[T]) -> type[T]:
    """Let a dataclass travel between the processes of a run, which all have the same code."""
    return stored(cls.__name__)(cls)


def stored(tag: str) -> Callable[[type[T]], type[T]]:
    """The same for one that checkpoints hold. The tag outlives the class's name and place.

    A new field needs a default, which for a column is `filled`. Any other change to the fields
    needs a migration: see results/migrations.py.
    """

    def register(cls: type[T]) -> type[T]:
        _RECORDS[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def filled(value: np.generic) -> Any:
    """Declare a column that has this value throughout where a checkpoint lacks it."""
    return dataclasses.field(metadata={_FILL: value})


def encode(value: object, *, to_keep: bool = False) -> bytes:
    """Tuples come back as lists. Raises TypeError for what cannot travel.

    What is `to_keep` names every column, so that later code can read it.
    """
    packed: bytes = msgpack.packb(value, default=partial(_pack, to_keep, None))
    return packed


def encode_frames(value: object) -> tuple[bytes, list[list[Any]], int]:
    """With fewer copies: the msgpack, the buffers of each later frame, and the bytes in those.

    All the middling arrays make one frame, and each large one another.
    """
    frames = _Frames()
    head = msgpack.packb(value, default=partial(_pack, False, frames))
    size = frames.size + sum(array.nbytes for array in frames.large)
    return head, [frames.joined, *([array] for array in frames.large)] if size else [], size


class _Frames:
    def __init__(self) -> None:
        self.joined: list[Any] = []
        self.large: list[Any] = []
        self.size = 0

    def place(self, array: NDArray[Any]) -> bytes:
        array, size = np.ascontiguousarray(array), array.nbytes
        if size >= LARGE_BYTES:
            self.large.append(array)
            return _PLACE.pack(len(self.large), 0, len(array))
        return self._join([array], size, len(array))

    def _join(self, pieces: list[Any], size: int, length: int) -> bytes:
        offset, padding = self.size, -size % 8
        self.joined += [*pieces, bytes(padding)] if padding else pieces
        self.size += size + padding
        return _PLACE.pack(0, offset, length)

    def table(self, arrays: Sequence[Any]) -> list[Any] | None:
        """Like columns, as their codes, their length and one buffer. None if they are not alike."""
        try:
            codes, shape = bytes([_CODES[array.dtype] for array in arrays]), arrays[0].shape
        except (LookupError, AttributeError):
            return None
        if len(shape) != 1 or shape[0] * 8 >= LARGE_BYTES:
            return None
        for array in arrays:
            if array.shape != shape or not array.flags.c_contiguous:
                return None
        order, _, width = _lay_out(codes)
        pieces, size = [arrays[k] for k in order], shape[0] * width
        if size < _MIDDLING_BYTES:
            return [codes, shape[0], b"".join(pieces) if size else b""]
        return [codes, shape[0], _extension((_APART + _BYTES, self._join(pieces, size, size)))]


@lru_cache(256)
def _lay_out(codes: bytes) -> tuple[list[int], list[tuple[np.dtype[Any], int]], int]:
    """The widest go first, so that all are aligned: that order, each one's type and the bytes of a
    row that come before it, and the bytes of a row."""
    sizes = [_DTYPES[code].itemsize for code in codes]
    order = sorted(range(len(codes)), key=lambda k: -sizes[k])
    before = dict(zip(order, accumulate([sizes[k] for k in order], initial=0), strict=False))
    return order, [(_DTYPES[code], before[k]) for k, code in enumerate(codes)], sum(sizes)


def _columns(codes: bytes, count: int, data: Any) -> list[NDArray[Any]]:
    if count < 0:
        raise ValueError("a table's length is negative")
    return [np.frombuffer(data, kind, count, count * before) for kind, before in _lay_out(codes)[1]]


def decode(
    data: bytes | memoryview, migrate: Callable[[Any], Any] | None = None, apart: Sequence[Any] = ()
) -> Any:
    """Arrays come back read-only. `migrate` gets the content with its records still as maps.

    `apart` are the later frames of `encode_frames`.
    """
    hook = None if migrate else _unpack
    try:
        value = msgpack.unpackb(
            data, ext_hook=partial(_array, apart), object_hook=hook, strict_map_key=False
        )
        return decode(encode(migrate(value))) if migrate else value
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        struct.error,
        msgpack.UnpackException,
    ) as error:
        raise CodecError(f"{type(error).__name__}: {error}") from error


def _pack(to_keep: bool, frames: _Frames | None, value: Any) -> object:
    if tag := _TAGS.get(type(value)):
        if isinstance(value, Packed):
            return {TAG: tag} | (value.columns() if to_keep else {_ROWS: value.rows.view("u1")})
        fields = {name: getattr(value, name) for name in _fields(tag)}
        if frames and isinstance(value, Columns) and (table := frames.table([*fields.values()])):
            return {TAG: tag, _COLUMNS: table}
        for name, field in fields.items():
            if frames and type(field) is dict and (table := frames.table([*field.values()])):
                fields[name] = {TAG: "named", "names": [*field], _COLUMNS: table}
        return {TAG: tag} | fields
    if isinstance(value, np.ndarray) and (code := _CODES.get(value.dtype)) is not None:
        if value.ndim != 1:
            return {TAG: "array", "shape": value.shape, "values": value.ravel()}
        if value.strides == (0,) and len(value) > 1 and not to_keep:
            return {TAG: "same", "value": value[:1], "count": len(value)}
        if frames and value.nbytes >= _MIDDLING_BYTES:
            return _extension((_APART + code, frames.place(value)))
        return _extension((code, value.tobytes()))
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a {type(value).__name__} cannot be encoded")


@cache
def _fields(tag: str) -> dict[str, Any]:
    """Each field's name, and what fills it where it is missing."""
    return {field.name: field.metadata.get(_FILL) for field in dataclasses.fields(_RECORDS[tag])}


def _array(apart: Sequence[Any], code: int, data: bytes) -> object:
    if code < _APART:
        return np.frombuffer(data, _DTYPES[code])
    frame, offset, count = _PLACE.unpack(data)
    array = np.frombuffer(apart[frame], _DTYPES[code - _APART], count, offset)
    if (offset % 8 or type(apart[frame]) is not bytes) and array.ctypes.data % 8:
        array = array.copy()
    array.setflags(False)
    return array


def _unpack(fields: dict[str, Any]) -> object:
    name = fields.pop(TAG, None)
    if name is None:
        return fields
    if name == "named":
        return dict(zip(fields["names"], _columns(*fields[_COLUMNS]), strict=True))
    if _COLUMNS in fields:
        return _RECORDS[name](*_columns(*fields[_COLUMNS]))
    if name == "same":
        return same(fields["value"][0], fields["count"])
    if name == "array":
        return fields["values"].reshape(fields["shape"])
    if issubclass(kind := _RECORDS[name], Packed):
        if _ROWS not in fields:
            return kind.of(fields)
        rows = fields[_ROWS].view(kind.DTYPE)
        return kind(rows) if rows.flags.aligned else kind(rows).copy()
    if len(fields) < len(_fields(name)):
        for key, fill in _fields(name).items():
            if fill is not None and key not in fields:
                fields[key] = np.full(len(next(iter(fields.values()))), fill)
    return kind(**fields)
