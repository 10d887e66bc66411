"""Takes a record apart into its arrays and the rest, and puts it together again.

The code for that is written once for each class, from its annotations. A call for every field
would cost more than all else that a message takes.
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np

from sqso_emu.basics.packed import Packed
from sqso_topologies.compiled import marks


class Flattening(NamedTuple):
    """The arrays are the rows of packed tables, then the plain ones, then those of a dictionary."""

    flatten: Callable[[Any], tuple[list[Any], list[Any]]]  # To the arrays, and the rest.
    build: Callable[[list[Any], list[Any]], Any]
    packed: list[np.dtype[Any]]


def _is_vector(hint: Any) -> bool:
    base, marked = marks(hint)
    return get_origin(base) is np.ndarray and not any(isinstance(m, int) for m in marked)


@cache
def flattening(record: Any) -> Flattening:
    packed: list[tuple[str, Any]] = []
    plain: list[str] = []
    named: list[str] = []
    rest: list[str] = []
    known: dict[str, Any] = {}

    def built(hint: Any, path: str) -> str:
        kind = f"kind{len(known)}"
        known[kind] = hint
        if isinstance(hint, type) and issubclass(hint, Packed):
            packed.append((f"{path}.rows", hint.DTYPE))
            return f"{kind}(arrays[{len(packed) - 1}])"
        if dataclasses.is_dataclass(hint):
            hints = get_type_hints(hint, include_extras=True)
            fields = [built(hints[f.name], f"{path}.{f.name}") for f in dataclasses.fields(hint)]
            return f"{kind}({', '.join(fields)})"
        if _is_vector(hint):
            plain.append(path)
            return f"arrays[<{len(plain) - 1}>]"
        if get_origin(hint) is dict and _is_vector(get_args(hint)[1]) and not named:
            named.append(f"*{path}.values()")
            rest.append(f"[*{path}]")
            return f"dict(zip(rest[{len(rest) - 1}], arrays[<all>:], strict=True))"
        rest.append(path)
        return f"rest[{len(rest) - 1}]"

    whole = built(record, "value").replace("<all>", f"<{len(plain)}>")
    for place in range(len(plain) + 1):
        whole = whole.replace(f"<{place}>", str(len(packed) + place))
    arrays = ", ".join([*(path for path, _ in packed), *plain, *named])
    return Flattening(
        eval(f"lambda value: ([{arrays}], [{', '.join(rest)}])"),
        eval(f"lambda arrays, rest: {whole}", known),
        [dtype for _, dtype in packed],
    )
