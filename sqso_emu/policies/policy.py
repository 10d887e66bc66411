"""The policy interface. Built-in policies use nothing else."""

from contextlib import suppress
from inspect import isfunction
from types import MemberDescriptorType
from typing import Any, ClassVar

from sqso_emu.policies.admission import Refusals
from sqso_emu.policies.decision import Decision
from sqso_emu.policies.status import Status


class Policy:
    """Subclass this and write `decide`. A policy does no I/O: status in, decision out.

    A constructor argument named like a `policy.*` scenario key gets that key's value, and
    `policy.options` gives any others.
    """

    reads_whole_forecast: ClassVar[bool] = False
    """If true, a `forecast.horizon` too long to work through is refused before the run."""

    reads_only_linked: ClassVar[bool] = False
    """If true, a status may lack the tasks of satellites with no link. It is not inherited."""

    def decide(self, status: Status) -> Decision:
        raise NotImplementedError(f"{type(self).__name__} must define decide(self, status)")

    def refused(self, refusals: Refusals) -> None:
        """Told, after `decide`, of the transfers that were not admitted, if there were any."""

    def get_state(self) -> dict[str, Any]:
        """What a checkpoint keeps: by default, every attribute."""
        return attributes_of(self)

    def set_state(self, state: dict[str, Any]) -> None:
        """Take up a checkpoint's state. The constructor has just run."""
        set_attributes(self, state)


def reads_only_linked(policy: Policy) -> bool:
    """A subclass, or a method that was replaced on the object, may read more than its class."""
    own = vars(type(policy))
    replaced = any(isfunction(own.get(name)) for name in attributes_of(policy))
    return "reads_only_linked" in own and not replaced and bool(policy.reads_only_linked)


def _slots(value: object) -> dict[str, Any]:
    classes = [cls for cls in reversed(type(value).__mro__) if "__slots__" in vars(cls)]
    members = (pair for cls in classes for pair in vars(cls).items())
    return {name: slot for name, slot in members if isinstance(slot, MemberDescriptorType)}


def attributes_of(value: object) -> dict[str, Any]:
    found = dict(vars(value)) if type(value).__dictoffset__ else {}
    for name, slot in _slots(value).items():
        with suppress(AttributeError):
            found[name] = slot.__get__(value)
    return found


def set_attributes(value: object, attributes: dict[str, Any]) -> None:
    """Without running any code of its class."""
    slots = _slots(value)
    for name, item in attributes.items():
        if name in slots:
            slots[name].__set__(value, item)
        else:
            vars(value)[name] = item
