"""What a node is, and what an engine does for it.

A node is a state machine with no I/O: a message goes in and messages come out. An engine hosts
nodes and carries their messages. Between two nodes, messages arrive in the order sent; nothing
else about order is promised, and no result may depend on it.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

DRIVER = "driver"  # The process that started the run. It receives the results.
ORCHESTRATOR = "orchestrator"


@dataclass(slots=True)
class Message:
    """`body` is anything that `codec` can encode. Its arrays are never changed after sending."""

    sender: str
    receiver: str
    interval: int
    body: Any


class Node(Protocol):
    """An engine sends each message as it is yielded, so that others can start on it."""

    def start(self) -> Iterable[Message]:
        """The messages that open a run."""

    def receive(self, message: Message) -> Iterable[Message]: ...

    def work_ahead(self) -> bool:
        """Do a little of what a later interval will need. False when there is nothing to do."""


@dataclass(frozen=True)
class NodeSpec:
    """How to make a node in another process."""

    build: Callable[[], Any]  # Gives a Node.
    memory_bytes: int = 0  # An estimate for the node's own state, without its process.


NodeSpecs: TypeAlias = Mapping[str, NodeSpec]


class RunError(RuntimeError):
    """The run cannot go on. The message says why, in words meant for the user."""


class NodeLostError(RunError):
    """A node's process died, hung or was cut off. Launching the nodes again may cure it."""


class Engine(Protocol):
    """The driver's side of an engine."""

    def cores(self) -> int:
        """How many nodes can work at the same moment."""

    def launch(self, nodes: NodeSpecs) -> None:
        """Build and start the nodes, in place of earlier ones, whose messages are now void."""

    def send(self, message: Message) -> None: ...

    def receive(self, timeout_s: float) -> Message | None:
        """The next message for the driver, or None if none came in time.

        Raises NodeLostError, or RunError if a node raised: a node's own RunError keeps its text.
        """

    def describe(self) -> dict[str, Any]:
        """Facts for the run folder, as JSON: which machine hosted what, and the traffic."""

    def close(self) -> None:
        """Release every process, socket and temporary file. Safe to call twice."""
