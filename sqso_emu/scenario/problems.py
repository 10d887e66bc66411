"""Validation errors in words: the file, the key and the cause, with a suggestion."""

import difflib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from sqso_topologies.errors import InputError


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a sentence that offers the nearest known name, or lists them."""
    by_case = {choice.casefold(): choice for choice in known}
    if close := difflib.get_close_matches(name.casefold(), by_case, n=1):
        return f"; did you mean {by_case[close[0]]}?"
    names = list(by_case.values())
    return f"; the choices are {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}"


def refuse_unknown_name(path: Path, names: Iterable[str]) -> None:
    """For a key that takes a file or a built-in name, and was given neither."""
    if not path.suffix and not os.path.exists(path):  # noqa: PTH110  Path.exists can raise.
        raise InputError(f"{path}: no such file or built-in name{suggest(path.name, names)}")


def describe_problems(
    root: type[BaseModel], error: ValidationError, source: str, changed: list[str]
) -> str:
    lines = []
    for problem in error.errors():
        parts = [str(part) for part in problem["loc"] if not str(part).startswith("<")]
        key = ".".join(parts)
        if problem["type"] == "extra_forbidden":
            cause = "unknown key" + _suggest_key(root, parts, problem["input"])
        elif problem["type"] == "missing":
            cause = "is needed"
        else:
            cause = "must be a table" if problem["type"] == "model_type" else problem["msg"]
            cause = cause.removeprefix("Value error, ").replace("Input should", "must")
            # A rule across a table's keys names them itself.
            across = problem["type"] == "value_error" and isinstance(problem["input"], dict)
            if not (across and key in root.model_fields):
                cause += f" (got {problem['input']!r:.60})"
        was_set = any(f"{key}.".startswith(f"{c}.") or c.startswith(f"{key}.") for c in changed)
        lines.append(f"{source}{' (--set)' if was_set else ''}: {key}: {cause}")
    return "\n".join(lines[:30])


def _suggest_key(root: type[BaseModel], parts: list[str], value: Any) -> str:
    keys = list(_keys(root))
    if isinstance(value, dict) and len(parts) == 1:
        return suggest(parts[0], (key for key in keys if "." not in key))
    section = f"{parts[0]}." if len(parts) > 1 else ""
    near = [k.rpartition(".")[2] for k in keys if k.rpartition(".")[0] == ".".join(parts[:-1])]
    elsewhere = [key for key in keys if key.rpartition(".")[2] == parts[-1]]
    if elsewhere and len(parts) <= 2:
        return f"; did you mean {' or '.join(elsewhere[:2])}?"
    inside = [key.rpartition(".")[2] for key in keys if key.startswith(section)]
    return suggest(parts[-1], [key for key in near or inside if key != parts[-1]])


def _keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield (key := prefix + (field.alias or name))
        for inner in _models(field.annotation):
            yield from _keys(inner, f"{key}.")


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
