"""msgpack for messages and checkpoints, with arrays as raw buffers. Nothing is ever pickled."""

import dataclasses
import struct
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import accumulate, chain, repeat
from operator import attrgetter
from typing import Any, TypeVar

import msgpack
import numpy as np
from numpy.typing import NDArray

from sqso_emu.basics.flattening import flattening
from sqso_emu.basics.packed import Packed

WIRE_VERSION = 2

# A one-dimensional array is the msgpack extension whose code is its place here.
_DTYPES = [np.dtype(name) for name in ("<f8", "<i8", "<i4", "i1", "?", "<f4", "<i2", "u1", "<u8")]
_CODES = {dtype: code for code, dtype in enumerate(_DTYPES)}
_BYTES = _CODES[np.dtype("u1")]
_APART = 64  # Added to the code for one that is in a later frame. It then holds this:
_PLACE = struct.Struct("<III")  # Which of those frames, the offset, and the length.
_MIDDLING_BYTES, LARGE_BYTES = 2_000, 1_000_000
TAG = "$"
_FILL, _ROWS, _FLAT = "fill", "$rows", "$flat"
_dtype, _ndim, _nbytes = map(attrgetter, ("dtype", "ndim", "nbytes"))
_contiguous = attrgetter("flags.c_contiguous")
_PADDING = [bytes(-size % 8) for size in range(8)]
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


def encode(value: object) -> bytes:
    """Tuples come back as lists. Raises TypeError for what cannot travel."""
    packed: bytes = msgpack.packb(value, default=partial(_pack, False, None))
    return packed


def encode_to_keep(value: object) -> memoryview:
    """It names every column, so that later code can read it."""
    packer = msgpack.Packer(default=partial(_pack, True, None), autoreset=False)
    packer.pack(value)
    return memoryview(packer.getbuffer())  # No copy. Since msgpack 1.1 it keeps the packer alive.


def encode_frames(value: object) -> tuple[bytes, list[list[Any]], int]:
    """With fewer copies: the msgpack, the buffers of each later frame, and the bytes in those.

    All the middling arrays make one frame, and each large one another.
    """
    frames = _Frames()
    head = msgpack.packb(value, default=partial(_pack, False, frames))
    size = frames.size + sum(map(_nbytes, frames.large))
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
        offset, padding = self.size, -size % 8
        self.joined += (array, bytes(padding)) if padding else (array,)
        self.size += size + padding
        return _PLACE.pack(0, offset, len(array))

    def flat(self, record: Any) -> list[Any] | None:
        """With all its arrays in one buffer. None if any is large, or is not a plain row."""
        flatten, _, packed = flattening(record.__class__)
        try:
            arrays, rest = flatten(record)
            codes = bytes(map(_CODES.__getitem__, map(_dtype, arrays[len(packed) :])))
        except (KeyError, AttributeError):
            return None
        sizes = [*map(_nbytes, arrays)]
        plain = sum(map(_ndim, arrays)) == len(arrays) and all(map(_contiguous, arrays))
        if not (plain and sizes and max(sizes) < LARGE_BYTES):
            return None
        padding = map(_PADDING.__getitem__, map((7).__and__, sizes))
        pieces = [*filter(len, chain.from_iterable(zip(arrays, padding, strict=True)))]
        *starts, size = accumulate(map((~7).__and__, map((7).__add__, sizes)), initial=0)
        if size < _MIDDLING_BYTES:
            data: Any = b"".join(pieces)
        else:
            data = _extension((_APART + _BYTES, _PLACE.pack(0, self.size, size)))
            self.joined += pieces
            self.size += size
        return [rest, data, codes, [*map(len, arrays)], starts]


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


def _pack(to_keep: bool, frames: _Frames | None, value: object) -> object:
    if isinstance(value, np.ndarray) and (code := _CODES.get(value.dtype)) is not None:
        if value.ndim == 1 and frames and value.nbytes >= _MIDDLING_BYTES:
            return _extension((_APART + code, frames.place(value)))
        if value.ndim == 1:
            return _extension((code, value.tobytes()))
        return {TAG: "array", "shape": value.shape, "values": value.ravel()}
    if isinstance(value, np.generic):
        return value.item()
    if tag := _TAGS.get(type(value)):
        if isinstance(value, Packed):
            return {TAG: tag} | (_views(value) if to_keep else {_ROWS: value.as_bytes()})
        if frames and (flat := frames.flat(value)):
            return {TAG: tag, _FLAT: flat}
        return {TAG: tag} | {name: getattr(value, name) for name in _fields(tag)}
    raise TypeError(f"a {type(value).__name__} cannot be encoded")


def _views(table: Packed) -> dict[str, NDArray[Any]]:
    return {name: table.rows[name] for name in table.NAMES}


@cache
def _fields(tag: str) -> dict[str, Any]:
    """Each field's name, and what fills it where it is missing."""
    return {field.name: field.metadata.get(_FILL) for field in dataclasses.fields(_RECORDS[tag])}


def _array(apart: Sequence[Any], code: int, data: bytes) -> object:
    if code < _APART:
        return np.frombuffer(data, _DTYPES[code])
    frame, offset, count = _PLACE.unpack(data)
    array = np.frombuffer(apart[frame], _DTYPES[code - _APART], count, offset)
    if type(apart[frame]) is bytes and not offset % 8:  # Python aligns these.
        return array
    if array.ctypes.data % 8:
        array = array.copy()
    array.setflags(write=False)
    return array


def _unpack(fields: dict[str, Any]) -> object:
    name = fields.pop(TAG, None)
    if name is None:
        return fields
    if _FLAT in fields:
        (rest, data, codes, counts, starts), (_, build, packed) = (
            fields[_FLAT],
            flattening(_RECORDS[name]),
        )
        kinds = chain(packed, map(_DTYPES.__getitem__, codes))
        return build([*map(np.frombuffer, repeat(data), kinds, counts, starts)], rest)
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
