"""Checkpoints: a header line, a SHA-256 sum, and msgpack. The last two are kept."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.parquet as pq

from sqso_emu.basics import codec
from sqso_emu.model.world import World
from sqso_emu.nodes.building import RunState
from sqso_emu.results.folder import atomic
from sqso_emu.results.migrations import CHECKPOINT_VERSION, migrated
from sqso_emu.results.recorder import Tally, part_files
from sqso_topologies.errors import InputError

_MAGIC = b"sqso-emu checkpoint "


@codec.stored("checkpoint")
@dataclass(frozen=True)
class Checkpoint:
    state: RunState
    tally: Tally
    stored_bytes: int  # Of the tables' parts before it, to notice one that is lost or cut short.

    @classmethod
    def initial(cls, world: World) -> Self:
        return cls(RunState.initial(world), Tally.initial(world), 0)


def _stored_bytes(folder: Path, interval: int) -> int:
    return sum(path.stat().st_size for first, path in part_files(folder) if first < interval)


def _files(folder: Path) -> list[Path]:
    return sorted((folder / "checkpoints").glob("[0-9]" * 9 + ".checkpoint"), reverse=True)


def make(folder: Path, state: RunState, tally: Tally) -> Checkpoint:
    """The tables must have been flushed."""
    return Checkpoint(state, tally.copy(), _stored_bytes(folder, state.interval))


def save(folder: Path, checkpoint: Checkpoint) -> None:
    payload = codec.encode_to_keep(checkpoint)
    path = folder / "checkpoints" / f"{checkpoint.state.interval:09}.checkpoint"
    path.parent.mkdir(exist_ok=True)
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write(b"%s%d\n%s" % (_MAGIC, CHECKPOINT_VERSION, hashlib.sha256(payload).digest()))
        file.write(payload)
        file.flush()
        os.fsync(file.fileno())
    kept = [other for other in _files(folder) if other <= path][:2]
    for other in set(_files(folder)) - set(kept):
        other.unlink()


def newest(folder: Path, world: World, warn: Callable[[str], None]) -> Checkpoint:
    """The newest that is whole and whose tables are too; failing that, the run's start."""
    unreadable = [first for first, path in part_files(folder) if not _readable(path)]
    for path in _files(folder):
        checkpoint = _read(path)
        if checkpoint is None:
            warn(f"{path} is damaged. Going back further.")
        elif checkpoint.stored_bytes != _stored_bytes(folder, checkpoint.state.interval) or any(
            first < checkpoint.state.interval for first in unreadable
        ):
            warn(f"The tables before {path} are damaged. Going back further.")
        else:
            return checkpoint
    return Checkpoint.initial(world)


def _readable(part: Path) -> bool:
    """After a power cut a file may have its size, and zeros for its content."""
    try:
        pq.ParquetFile(part).read()
    except (OSError, pa.ArrowException):
        return False
    return True


def _read(path: Path) -> Checkpoint | None:
    header, _, rest = path.read_bytes().partition(b"\n")
    version, payload = header.removeprefix(_MAGIC), rest[32:]
    if not version.isdigit() or hashlib.sha256(payload).digest() != rest[:32]:
        return None
    if int(version) > CHECKPOINT_VERSION:
        raise InputError(f"{path}: format version {int(version)} needs a newer sqso-emu")
    try:
        checkpoint = codec.decode(payload, partial(migrated, int(version)))
    except codec.CodecError:
        return None
    return checkpoint if isinstance(checkpoint, Checkpoint) else None
