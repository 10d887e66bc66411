"""The run folder: making it, locking it, and the files in it that are not tables."""

import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import tomli_w

from sqso_emu.parts.tasks import OUTCOMES
from sqso_emu.readers.files.structured import read_json
from sqso_emu.scenario import Scenario
from sqso_emu.scenario.tables import map_paths
from sqso_topologies.errors import InputError

FORMAT_VERSION = 1
INFO, SUMMARY, SCENARIO, STUDY = "run.json", "summary.json", "scenario.toml", "study.json"
_TABLES = (
    *("intervals", "tasks", "stations", "satellites", "links", "relays", "transfers", "refusals"),
    *("bookings", "contacts", "frames", "hops", "fleet", "sites", "payloads", "work", "failures"),
    *("moves", "stages", "areas"),
)
TABLES = tuple(f"{name}.parquet" for name in _TABLES)
_INFO_KINDS: dict[str, Any] = {
    **dict.fromkeys(("notes", "warnings", "recoveries", "inputs"), list),
    **dict.fromkeys(("versions", "engine", "seal"), dict),
    "run_s": int | float,
}
_SUMMARY_KINDS: dict[str, Any] = {
    **dict.fromkeys(("policy", "digest"), str),
    **dict.fromkeys(("satellites", "stations", "intervals", "tasks_generated"), int),
    **dict.fromkeys((f"tasks_{outcome}" for outcome in OUTCOMES), int),
    **dict.fromkeys(("task_energy_j", "total_energy_j", "fee_usd", "run_s"), int | float),
    **dict.fromkeys(("task_wear_cycles", "total_wear_cycles", "startup_s"), int | float),
    **dict.fromkeys(("on_time_share", "latency_mean_s", "latency_p95_s"), int | float | None),
}


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A name to write to. It becomes `path` only once whole; readers of tables skip it."""
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        temporary.unlink(missing_ok=True)  # Were it a link, its target would be written.
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Like `atomic`, for a file that the user named and that must not be there yet."""
    if path.exists():
        raise InputError(f"{path}: already exists. Choose another name, or remove it.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    with atomic(path) as temporary:
        yield temporary


def write_json(path: Path, content: dict[str, Any]) -> None:
    with atomic(path) as temporary:
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        # This writes a lone surrogate as JSON's own escape for it.
        temporary.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def read_object(path: Path) -> dict[str, Any]:
    content = read_json(path)
    if not isinstance(content, dict) or not isinstance(content.get("format_version"), int):
        raise InputError(f"{path}: damaged: it has no format_version")
    if content["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version {content['format_version']} needs a newer sqso-emu"
        )
    return content


def read_info(folder: Path) -> dict[str, Any]:
    if not (folder / INFO).is_file():
        cause = f"it has no {INFO}" if folder.exists() else "it does not exist"
        raise InputError(f"{folder}: not a run folder: {cause}")
    info = read_object(folder / INFO)
    for key, kind in _INFO_KINDS.items():
        if key in info and not isinstance(info[key], kind):
            raise InputError(f"{folder / INFO}: damaged: {key} is {info[key]!r:.40}")
    return info


def read_summary(folder: Path) -> dict[str, Any]:
    summary = read_object(folder / SUMMARY)
    for key, kind in _SUMMARY_KINDS.items():
        if not isinstance(summary.get(key, ...), kind):
            cause = f"is {summary[key]!r:.40}" if key in summary else "is missing"
            raise InputError(f"{folder / SUMMARY}: damaged: {key} {cause}")
    return summary


def refuse_links(folder: Path) -> None:
    """Going on with a run writes and removes files, and must do so inside its folder only."""
    for name in (*TABLES, "checkpoints", "outputs"):
        if (folder / name).is_symlink():
            raise InputError(f"{folder / name}: is a link. Put a copy of its target there.")


def new_folder_name(label: str) -> Path:
    """A name under runs/ that is not in use."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{''.join(c for c in label if c.isalnum())}"
    names = (Path("runs", f"{stem}-{n}" if n > 1 else stem) for n in range(1, sys.maxsize))
    return next(name for name in names if not name.exists())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder if need be. The lock ends with the process, however that ends."""
    check_text(str(folder), "--out")  # pyarrow could not write there.
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another process is running in this folder") from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield
    finally:
        os.close(descriptor)


def store_inputs(scenario: Scenario, folder: Path) -> Path:
    """Copy a scenario and every file that it names, so that the folder stands alone."""
    folder.mkdir(parents=True, exist_ok=True)
    copies: dict[Path, str] = {}

    def own(parent: str, names: list[str]) -> list[str]:
        """A folder of inputs may hold its own copy, which would then never end."""
        return [name for name in names if Path(parent, name) == folder.resolve()]

    def store(path: str) -> str:
        source = Path(path).resolve()
        if source not in copies:
            name = f"inputs/{source.name}"
            if name.casefold() in map(str.casefold, copies.values()):
                name = f"inputs/{len(copies)}/{source.name}"
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, folder / name, ignore=own, copy_function=shutil.copyfile)
            else:
                shutil.copyfile(source, folder / name)
            copies[source] = name
        return copies[source]

    try:
        text = tomli_w.dumps(map_paths(scenario.to_table(), store))
    except TypeError as error:
        raise InputError(f"policy.options: must be values that TOML can hold: {error}") from None
    for line in text.splitlines():
        check_text(line, "the scenario")
    (folder / SCENARIO).write_text(text, encoding="utf-8")
    return folder / SCENARIO


def check_text(text: str, place: str) -> None:
    """Python reads the bytes of an argument or a file name that are not UTF-8 as surrogates."""
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InputError(f"{place}: {text!a:.200} is not valid UTF-8") from None


def table_parts(folder: Path, table: str) -> list[Path]:
    """In the order in which they were stored."""
    return sorted((folder / f"{table}.parquet").glob("part-*.parquet"))
