"""Numbered messages between the processes of one launch.

The first frame is the msgpack list [version, launch, sender, number, kind, interval, body], and any
others hold its arrays. Numbers count from 0 for each pair of processes, which shows a repeated
message and a lost one. In a local run, a note of shelf.py may come before them all.
"""

import struct
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import zmq

from sqso_actors.shelf import NOTE, WORTH_BYTES, Shelf, Shelves
from sqso_actors.sockets import MAX_FRAME_BYTES, Link, Socket, Sockets
from sqso_emu.basics.codec import LARGE_BYTES, WIRE_VERSION, CodecError, decode, encode_frames
from sqso_emu.nodes.protocol import DRIVER, NodeLostError, RunError

MAX_MESSAGE_BYTES = MAX_FRAME_BYTES // 2
MAX_BACKLOG_BYTES = 2**30
CHECK_EVERY_S = 0.1
DROP_REASONS = ("malformed", "oversized", "stale", "repeated")

# As plain numbers: zmq's own are enums, whose arithmetic costs more than a small message.
_NOW, _MORE_NOW = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


class Kind(IntEnum):
    DATA = 0  # A node's own message. The others go from an actor to the driver.
    READY = 1
    PRINTED = 2
    FAILED = 3


class Letter(NamedTuple):
    sender: str
    kind: int
    interval: int
    body: Any


class Address(NamedTuple):
    endpoint: str
    machine: str


@dataclass(frozen=True)
class Directory:
    """Who takes part in a launch."""

    launch: int
    addresses: Mapping[str, Address]
    hang_s: float


class Post:
    """One process's part in one launch. While in use it calls `check`, which may raise."""

    def __init__(
        self,
        sockets: Sockets,
        inbox: Socket,
        name: str,
        directory: Directory,
        counts: Counter[str],
        check: Callable[[], None],
    ) -> None:
        self._sockets = sockets
        self._inbox = inbox
        self._name = name
        self._directory = directory
        self._counts = counts
        self._check = check
        self._check_at = 0.0
        self._readable = [(inbox, zmq.POLLIN)]
        self._links: dict[str, Link] = {}
        self._pulses: dict[str, Link] = {}
        self._shelves: dict[str, Shelf] = {}
        self._others_shelves = Shelves()
        self._sent: Counter[str] = Counter()
        self._received: Counter[str] = Counter()
        self._backlog: deque[tuple[Letter, int]] = deque()
        self._backlog_bytes = 0

    def send(self, receiver: str, interval: int, body: Any, kind: Kind = Kind.DATA) -> None:
        """Waits while the receiver is behind."""
        link = self._links.get(receiver) or self._connect(receiver)
        header = [WIRE_VERSION, self._directory.launch, self._name, self._sent[receiver]]
        head, arrays, size = encode_frames([*header, int(kind), interval, body])
        size += len(head)
        if size > MAX_MESSAGE_BYTES:
            raise RunError(
                f"{self._name} has a message of {size >> 20} MiB for {receiver}, and the "
                f"limit is {MAX_MESSAGE_BYTES >> 20} MiB. Lower --nodes-per-actor."
            )
        frames = self._frames(receiver, head, arrays, size)
        while True:
            try:  # Sparing a copy wakes another thread, which costs more unless the copy is large.
                _send(link.socket, frames, copy=size < 4 * LARGE_BYTES)
                break
            except zmq.Again:
                self._wait_for_room(link, receiver)
        self._sent[receiver] += 1
        if kind == Kind.DATA:
            self._counts["messages"] += 1
            self._counts["bytes"] += size
            if self._is_remote(receiver):
                self._counts["messages_between_machines"] += 1
                self._counts["bytes_between_machines"] += size

    def _frames(self, receiver: str, head: bytes, arrays: list[list[Any]], size: int) -> list[Any]:
        frames = [head]
        if size - len(head) >= WORTH_BYTES and self._sockets.local:
            if receiver not in self._shelves:
                with suppress(OSError):
                    self._shelves[receiver] = Shelf()
            if shelf := self._shelves.get(receiver):
                if note := shelf.put(arrays, size):
                    return [note, head]
                frames = [*shelf.offer(), head]
        return frames + [one[0] if len(one) == 1 else b"".join(one) for one in arrays]

    def receive(self, timeout_s: float) -> Letter | None:
        deadline = time.monotonic() + timeout_s
        while True:
            self._check_if_due()
            if not self._backlog:
                left_s = min(max(deadline - time.monotonic(), 0), CHECK_EVERY_S)
                if zmq.zmq_poll(self._readable, int(left_s * 1000 + 0.999)):
                    self._take_in()
            if self._backlog:
                letter, size = self._backlog.popleft()
                self._backlog_bytes -= size
                return letter
            if time.monotonic() >= deadline:
                return None

    def close(self) -> None:
        for link in (*self._links.values(), *self._pulses.values()):
            link.close()
        for shelf in self._shelves.values():
            shelf.close()
        self._others_shelves.close()

    def _connect(self, receiver: str) -> Link:
        if receiver not in self._directory.addresses:
            raise RunError(f"{self._name} has a message for {receiver}, but there is no such node")
        endpoint, hang_s = self._directory.addresses[receiver].endpoint, self._directory.hang_s
        self._links[receiver] = self._sockets.connect(zmq.PUSH, endpoint, hang_s)
        # The driver watches its own way to every actor, but not the way between two machines.
        if DRIVER not in (self._name, receiver) and self._is_remote(receiver):
            self._pulses[receiver] = self._sockets.connect(zmq.PUSH, endpoint, hang_s, pulse=True)
        return self._links[receiver]

    def _is_remote(self, name: str) -> bool:
        addresses = self._directory.addresses
        return addresses[name].machine != addresses[self._name].machine

    def _wait_for_room(self, link: Link, receiver: str) -> None:
        """Keep taking in while waiting, or two senders could wait for each other.

        The driver always does so. Hence one who waits for the driver need not, and a slow driver
        holds the nodes back instead of filling their memory.
        """
        self._check_if_due()
        watched = [(link.socket, zmq.POLLOUT), *([] if receiver == DRIVER else self._readable)]
        if self._inbox in dict(zmq.zmq_poll(watched, int(CHECK_EVERY_S * 1000))):
            self._take_in()
        if self._backlog_bytes > MAX_BACKLOG_BYTES:
            raise RunError(f"messages reach {self._name} faster than {receiver} lets it work")

    def _check_if_due(self) -> None:
        if time.monotonic() < self._check_at:
            return
        self._check()
        for receiver, link in (*self._links.items(), *self._pulses.items()):
            if link.broken():
                machine = self._directory.addresses[receiver].machine
                raise NodeLostError(
                    f"the connection from {self._name} to {receiver} (on {machine}) broke"
                )
        self._check_at = time.monotonic() + CHECK_EVERY_S

    def _take_in(self) -> None:
        frames = _receive(self._inbox)
        if self._sockets.local and len(frames) > 1 and frames[0][:1] == NOTE:
            try:
                frames = frames[1:] + self._others_shelves.take(frames[0])
            except (KeyError, struct.error) as error:
                self._counts["stale" if isinstance(error, KeyError) else "malformed"] += 1
                return
        size = sum(map(len, frames))
        letter = "oversized" if size > MAX_MESSAGE_BYTES else self._open(frames)
        if isinstance(letter, str):
            self._counts[letter] += 1
        else:
            self._backlog.append((letter, size))
            self._backlog_bytes += size

    def _open(self, frames: list[memoryview]) -> Letter | str:
        """The letter, or the reason to drop it."""
        if any(len(frame) < LARGE_BYTES for frame in frames[2:]):
            return "malformed"
        try:
            fields = decode(frames[0], apart=frames[1:])
        except CodecError:
            return "malformed"
        if type(fields) is not list or [*map(type, fields[:-1])] != [int, int, str, int, int, int]:
            return "malformed"
        version, launch, sender, number, kind, interval, body = fields
        if version != WIRE_VERSION or not 0 <= kind < len(Kind):
            return "malformed"
        if launch != self._directory.launch:
            return "stale"
        if sender not in self._directory.addresses:
            return "malformed"
        if number < self._received[sender]:
            return "repeated"
        if number > self._received[sender]:
            raise NodeLostError(f"a message from {sender} to {self._name} was lost")
        self._received[sender] += 1
        return Letter(sender, kind, interval, body)


def _send(socket: Socket, frames: list[Any], copy: bool) -> None:
    """Only the first frame can be refused for lack of room."""
    for frame in frames[:-1]:
        socket.send(frame, _MORE_NOW, copy)
    socket.send(frames[-1], _NOW, copy)


def _receive(socket: Socket) -> list[Any]:
    frames = [socket.recv(copy=False)]
    while frames[-1].more:
        frames.append(socket.recv(copy=False))
    return [frame.buffer for frame in frames]
