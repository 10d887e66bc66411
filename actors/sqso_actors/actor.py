"""The driver's hold on one actor."""

import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import psutil
import ray
import zmq

from sqso_actors.host import COUNT, STOP, Greeting, Host
from sqso_actors.machines import Machine
from sqso_actors.post import Directory
from sqso_actors.remote import Surroundings
from sqso_actors.sockets import CurveKeys, Link, Sockets
from sqso_emu.basics.codec import decode

# No restarts: Ray would bring an actor back with its state reset, and say nothing.
_RemoteHost: Any = ray.remote(num_cpus=0, max_restarts=0, enable_task_events=False)(Host)


class Actor:
    def __init__(
        self,
        machine: Machine,
        access: str | CurveKeys,
        ip: str,
        here: bool,
        options: dict[str, Any],
    ) -> None:
        """Returns at once. `here` says that `machine` is the driver's own."""
        self.machine = machine
        self.name = "a spare actor"
        self.counts: Counter[str] = Counter()  # As last heard.
        self.greeting: Greeting | None = None
        self._here = here
        self._process: psutil.Process | None = None
        self._control: Link | None = None
        self._unanswered = 0
        self._stopping = False
        self._serving: Any = None
        self._handle = _RemoteHost.options(
            scheduling_strategy=machine.affinity(), **options
        ).remote()
        self._opening = self._handle.open.remote(access, ip, Surroundings() if here else None)
        self._freeing = self._opening

    def connect(self, sockets: Sockets, hang_s: float) -> bool:
        """One step towards a control link that answers. True once there is one."""
        if self._control is None:
            if not _done(self._opening):
                return False
            with suppress(ray.exceptions.RayError, psutil.Error):  # `fault` will tell.
                self.greeting = greeting = ray.get(self._opening)
                self._process = psutil.Process(greeting.pid) if self._here else None
                self._control = sockets.connect(zmq.DEALER, greeting.control, hang_s, pulse=True)
                self.ask(COUNT)
        return self.answered()

    def serve(self, name: str, packed_spec: bytes, directory: Directory) -> None:
        self.name = name
        self._handle.take.remote(packed_spec)
        self._serving = self._handle.serve.remote(name, directory)

    def stop(self) -> None:
        """Ask for the node to be dropped. `idle` tells when it has been."""
        if self._serving is not None:
            self._serving = None
            self._stopping = True
            self.ask(STOP)

    def idle(self) -> bool:
        if self._control is not None and not self.answered():
            return False
        if self._stopping:
            self._stopping = False
            self._freeing = self._handle.resume.remote()
        return self._freeing is self._opening or _done(self._freeing)

    def ask(self, request: bytes) -> None:
        if self._control is not None:
            with suppress(zmq.Again):
                self._control.socket.send_multipart([b"", request], zmq.NOBLOCK)
                self._unanswered += 1

    def answered(self) -> bool:
        """Whether every request has its answer, which is the actor's counts."""
        if self._control is None:
            return False
        while self._unanswered and self._control.socket.poll(0):
            self.counts = Counter(decode(self._control.socket.recv_multipart()[-1]))
            self._unanswered -= 1
        return not self._unanswered

    def dead(self) -> bool:
        return self._control is not None and self._control.broken()

    def fault(self) -> str | None:
        """Why the actor's node is lost, if it is."""
        if self.dead():
            return f"{self} died, hung or was cut off"
        call = self._opening if self._control is None else self._serving
        if call is None or not _done(call):
            return None
        try:
            reason = ray.get(call)
        except ray.exceptions.RayError as error:
            return f"{self} died: {str(error).strip().splitlines()[-1]}"
        return reason if isinstance(reason, str) else None

    def kill(self) -> None:
        if self._control is not None:
            self._control.close()
        if ray.is_initialized():
            ray.kill(self._handle)
        if self._process is not None:
            with suppress(psutil.Error):
                self._process.kill()  # At once, even if it is stopped.

    def __str__(self) -> str:
        pid = f", pid {self.greeting.pid}" if self.greeting else ""
        return f"{self.name} (on {self.machine.hostname}{pid})"


def refresh_counts(actors: Sequence[Actor], limit_s: float) -> None:
    """An actor that does not answer in time keeps the counts last heard."""
    deadline = time.monotonic() + limit_s
    started = [actor for actor in actors if actor.greeting]
    for actor in started:
        actor.ask(COUNT)
    while time.monotonic() < deadline and not all(a.answered() or a.dead() for a in started):
        time.sleep(0.002)
    for actor in started:
        actor.answered()


def _done(call: Any) -> bool:
    return bool(ray.wait([call], timeout=0)[0])
