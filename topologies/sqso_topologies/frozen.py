"""Frozen dataclasses that are quick to make, for those of which each interval makes several."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
def frozen(cls: type[T]) -> type[T]:
    """`dataclass(frozen=True, eq=False)`, whose own constructor makes a call for every field."""
    return quickened(dataclasses.dataclass(frozen=True, eq=False)(cls))


def quickened(cls: Any) -> Any:
    """The same for one that is already made. Its fields may have only plain defaults."""
    usual, names = cls.__init__, [field.name for field in dataclasses.fields(cls)]
    if list(usual.__annotations__)[:-1] != names or hasattr(cls, "__post_init__"):
        raise TypeError(f"{cls.__name__} needs a dataclass's own constructor")
    fields = ", ".join(f"{name!r}: {name}" for name in names)
    source = f"lambda self, {', '.join(names)}: __set(self, '__dict__', {{{fields}}})"
    cls.__init__ = init = eval(source, {"__set": object.__setattr__})
    for name in ("__name__", "__qualname__", "__defaults__", "__annotations__"):
        setattr(init, name, getattr(usual, name))
    return cls
