"""Hints that make a kernel quicker, and change no result."""

from typing import Any

AHEAD = 8  # Turns of a loop that take about as long as the wait.
_LINE_BYTES = 64


def unsigned(index: Any) -> int:
    """For an index below 2³² that is not negative. Each use of any other is tested for its sign."""
    return int(index) & 0xFFFF_FFFF


def prefetch(rows: Any, row: int) -> None:
    """A row will soon be read. Any may be named, even one that does not exist."""


def wide() -> None:
    """The kernel that calls this is mostly arithmetic on arrays: use the widest registers."""


def compile_wide() -> None:
    from numba.core import types
    from numba.extending import intrinsic, overload

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    native = intrinsic(lambda _: (types.void(), emit))
    overload(wide, inline="always")(lambda: lambda: native())


def compile_prefetch() -> None:
    from llvmlite import ir
    from numba.core import cgutils, types
    from numba.extending import intrinsic, overload

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, byte, word = signature.args[0], ir.IntType(8).as_pointer(), ir.IntType(32)
        data = context.make_array(kind)(context, builder, arguments[0]).data
        start = builder.bitcast(builder.gep(data, [arguments[1]]), byte)
        shape = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
        last = [size - 1] if size > 8 else []  # A row of a table may straddle lines.
        for offset in [*range(0, size, _LINE_BYTES), *last]:
            builder.call(hint, [builder.gep(start, [word(offset)]), word(0), word(3), word(1)])
        return context.get_dummy_value()

    native = intrinsic(lambda _, rows, row: (types.void(rows, types.intp), emit))
    overload(prefetch, inline="always")(lambda rows, row: lambda rows, row: native(rows, row))


COMPILERS: dict[Any, Any] = {prefetch: compile_prefetch, wide: compile_wide}
