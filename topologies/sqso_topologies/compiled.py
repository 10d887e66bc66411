"""Kernels: annotated Python that numba compiles once, for the types in the annotations.

A kernel takes numbers, arrays, packed tables, and dataclasses that name the attributes which it
reads of any object. It allocates nothing: results go into `Out` arguments, and it returns only
numbers. It may call plain functions of ours, which are compiled into it, so that a rule has one
implementation. numba mistypes `:=`, so avoid it.
"""

import dataclasses
import hashlib
import inspect
from collections import namedtuple
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from operator import attrgetter, is_
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Annotated, Any, Generic, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from sqso_topologies.arrays import Bools, Floats, Ints
from sqso_topologies.hints import COMPILERS
from sqso_topologies.kernel_cache import cache_folder, locked

R = TypeVar("R")
_DTYPES: dict[Any, Any] = {Floats: np.float64, Ints: np.int64, Bools: np.bool_}
_NUMBERS = {float: "float64", int: "int64", bool: "boolean"}
_OURS = ("sqso_emu", "sqso_topologies")
_OWN = "__own"
_LASTING: set[Any] = set()
_KERNELS: list["Kernel[Any]"] = []


class Kernel(Generic[R]):
    def __init__(self, function: Callable[..., R], checked: bool) -> None:
        self._function, self._checked = function, checked
        self._compiled: Callable[..., R] | None = None
        update_wrapper(self, function)
        _KERNELS.append(self)

    def __call__(self, *arguments: Any) -> R:
        return (self._compiled or self.load())(*arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    @cached_property
    def _hints(self) -> list[Any]:
        hints = get_type_hints(self._function, include_extras=True)
        return [hints[name] for name in inspect.signature(self._function).parameters]

    @cached_property
    def folder(self) -> Path | None:
        """Named for all the code in the kernel: numba itself notices changes only in its file."""
        parts = [_text(one) for one in _used_by(self._function)]
        text = repr([parts, self._checked, *map(_shape, self._hints)])
        name = f"{self._function.__name__}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"
        return (root := cache_folder()) and root / name

    def load(self) -> Callable[..., R]:
        with locked(self.folder, wait=True):
            return self._load()

    def load_unless_busy(self) -> None:
        with locked(self.folder, wait=False) as mine:
            if mine:
                self._load()

    def _load(self) -> Callable[..., R]:
        if self._compiled:
            return self._compiled
        names, known = list(inspect.signature(self._function).parameters), dict[str, Any]()
        typed = [_typed(hint, name, known) for hint, name in zip(self._hints, names, strict=True)]
        types, fitted = zip(*typed, strict=True)
        known["__code"] = self._code(types)
        # One expression, since a function for each argument would cost more than a small kernel.
        caller: Callable[..., R] = eval(
            f"lambda {', '.join(names)}: __code({', '.join(fitted)})", known
        )
        self._compiled = caller
        return caller

    def _code(self, types: tuple[Any, ...]) -> Any:
        import numba

        options = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
        jit = numba.njit(boundscheck=self._checked, **options)
        self._owner = dispatcher = jit(self._function)
        if self.folder:
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(self.folder)
            try:
                dispatcher.enable_caching()
            finally:
                numba.config.CACHE_DIR = usual
            _keep_in(self.folder, dispatcher._cache)  # noqa: SLF001
            # The public way first sets up the whole compiler, which takes half a second.
            with suppress(Exception):
                self._owner = dispatcher._cache._load_overload(types, dispatcher.targetctx)  # noqa: SLF001
                return self._owner.entry_point
        for one in _used_by(self._function):
            if isinstance(one, FunctionType) and one is not self._function:
                _make_callable(one)
        try:
            self._owner = dispatcher
            return dispatcher.compile(types)
        except Exception:  # A full disk or a damaged cache. A fault in the kernel comes again.
            self._owner = jit(self._function)
            return self._owner.compile(types)


def _keep_in(folder: Path, store: Any) -> None:
    """numba's own subfolder is named for the source's path, so a copy would compile anew."""
    from numba.core.caching import IndexDataCacheFile

    source = store._impl  # noqa: SLF001
    store._cache_file = IndexDataCacheFile(  # noqa: SLF001
        str(folder), source.filename_base, source.locator.get_source_stamp()
    )


def kernel(function: Callable[..., R]) -> Kernel[R]:
    """An index out of range raises IndexError."""
    return Kernel(function, checked=True)


def unchecked_kernel(function: Callable[..., R]) -> Kernel[R]:
    """Quicker, and only for indices that no user's code or file can have set."""
    return Kernel(function, checked=False)


def rare_kernel(function: Callable[..., R]) -> Kernel[R]:
    """One that few runs need. It is loaded, or compiled, only when it is first called."""
    _KERNELS.remove(one := Kernel(function, checked=True))
    return one


def kernel_view(cls: type[R]) -> type[R]:
    """Let a kernel take a class that has its own constructor: it sees the annotated attributes.

    An array that is changed in place must have the annotated type, or a kernel keeps an old copy.
    """
    _LASTING.add(cls)
    return dataclasses.dataclass(init=False, repr=False, eq=False)(cls)


def load_kernels(*packages: str) -> None:
    """Those imported from these packages, or all, so that no interval waits.

    Processes that do this at the same time share out the compiling.
    """
    wanted = [one for one in _KERNELS if one.__module__.startswith(packages or "")]
    for load in (Kernel.load_unless_busy, Kernel.load):
        for one in wanted:
            if one._compiled is None:  # noqa: SLF001
                load(one)


def must_compile() -> bool:
    waiting = [one.folder for one in _KERNELS if one._compiled is None]  # noqa: SLF001
    return not all(folder and any(folder.glob("*.nbc")) for folder in waiting)


def marks(hint: Any) -> tuple[Any, tuple[Any, ...]]:
    return (get_args(hint)[0], get_args(hint)[1:]) if get_origin(hint) is Annotated else (hint, ())


def dtype_of(hint: Any) -> np.dtype[Any]:
    base, marked = marks(hint)
    return np.dtype(next((m for m in marked if isinstance(m, type)), None) or _DTYPES[base])


@cache
def _fields(table: Any) -> dict[str, Any]:
    hints = get_type_hints(table, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(table)}


def _shape(hint: Any) -> str:
    base = marks(hint)[0]
    inner = _fields(base).items() if hasattr(base, "__dataclass_fields__") else ()
    return f"{hint} {getattr(base, 'DTYPE', '')} {[(name, _shape(one)) for name, one in inner]}"


def _typed(hint: Any, value: str, known: dict[str, Any], out: bool = False) -> tuple[Any, str]:
    """numba's type, and an expression that fits `value` to it, as compiled code trusts."""
    import numba

    def named(thing: Any) -> str:
        known[name := f"__{len(known)}"] = thing
        return name

    base, marked = marks(hint)
    out = out or "out" in marked
    if base in _NUMBERS:
        return getattr(numba, _NUMBERS[base]), f"{named(base)}({value})"
    if base in _LASTING and value != _OWN:
        kind, fit = _remembering(base, out)
        return kind, f"{named(fit)}({value})"
    if hasattr(base, "__dataclass_fields__"):
        typed = [_typed(one, f"{value}.{name}", known, out) for name, one in _fields(base).items()]
        kinds, fields = zip(*typed, strict=True)
        return numba.types.BaseTuple.from_types(kinds, _view(base)), f"({', '.join(fields)},)"
    packed = hasattr(base, "DTYPE")
    dtype = base.DTYPE if packed else dtype_of(hint)
    axes = next((m for m in marked if isinstance(m, int)), 1)
    kind = numba.types.Array(numba.from_dtype(dtype), axes, "C", readonly=not out)
    if not (packed or out):
        return kind, f"{named(np.ascontiguousarray)}({value}, {named(dtype)})"
    array = f"{value}.rows" if packed else value
    fits = f"{value}.DTYPE is {named(dtype)}" if packed else f"{array}.dtype == {named(dtype)}"
    fits += f" and {array}.flags.carray" * out
    return kind, f"({array} if {fits} else {named(_refuse)}({value!r}))"


@cache
def _remembering(view: Any, out: bool) -> tuple[Any, Callable[[Any], Any]]:
    """An object that lasts is fitted again only once it has other attributes."""
    known: dict[str, Any] = {}
    kind, fitted = _typed(view, _OWN, known, out)
    fit, read = eval(f"lambda {_OWN}: {fitted}", known), attrgetter(*_leaves(view), "__class__")
    key = f"_fitted {view.__qualname__} {out}"

    def remembered(own: Any) -> Any:
        now, last = read(own), own.__dict__.get(key)
        if last is None or not all(map(is_, now, last[0])):
            last = own.__dict__[key] = now, fit(own)
        return last[1]

    return kind, remembered


def _leaves(view: Any) -> Iterator[str]:
    for name, hint in _fields(view).items():
        base = marks(hint)[0]
        if hasattr(base, "__dataclass_fields__"):
            yield from (f"{name}.{leaf}" for leaf in _leaves(base))
        else:
            yield f"{name}.rows" if hasattr(base, "DTYPE") else name


def _refuse(name: str) -> None:
    raise TypeError(f"{name} is not of the type that the kernel takes, or cannot be written to")


@cache
def _view(table: Any) -> Any:
    """Kept in this module, where the cache looks for it by name."""
    name = f"{table.__module__}.{table.__name__}".replace(".", "_")
    return globals().setdefault(name, namedtuple(name, _fields(table), module=__name__))


@cache
def _make_callable(function: FunctionType) -> None:
    from numba.extending import register_jitable

    if function in COMPILERS:
        COMPILERS[function]()
    else:
        register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)


def _used_by(function: Any, seen: set[Any] | None = None) -> Iterator[Any]:
    """The function, and the constants and functions of ours that it uses, at any depth."""
    seen = set() if seen is None else seen
    seen.add(function)
    yield function
    names, known = function.__code__.co_names, function.__globals__
    values = [known[name] for name in names if name in known]
    modules = [v for v in values if isinstance(v, ModuleType) and v.__name__.startswith(_OURS)]
    for value in values + [vars(m)[name] for m in modules for name in names if name in vars(m)]:
        if isinstance(value, int | float | tuple | np.generic):
            yield value
        elif isinstance(value, FunctionType) and value not in seen:
            yield from _used_by(value, seen)


def _text(value: Any) -> str:
    code: CodeType | None = getattr(value, "__code__", None)
    return repr((code.co_code, code.co_consts, code.co_names) if code else value)
