"""The Ray actor: a process that hosts one node at a time and carries its messages."""

import os
import pickle
import sys
import threading
import time
from collections import Counter, deque
from typing import NamedTuple, NoReturn

import zmq

from sqso_actors.post import Directory, Kind, Post
from sqso_actors.process import allow_open_files, keep_freed_memory
from sqso_actors.remote import Surroundings, failure_of, ignore_ctrl_c, printing_to
from sqso_actors.sockets import CurveKeys, Socket, Sockets
from sqso_emu.basics.arithmetic import Arithmetic, arithmetic
from sqso_emu.basics.codec import encode
from sqso_emu.nodes.protocol import DRIVER, Message, Node, NodeLostError

STOP, COUNT = b"stop", b"count"


class Greeting(NamedTuple):
    inbox: str
    control: str
    pid: int
    arithmetic: Arithmetic


class _Stopped(BaseException):
    """The driver wants the actor back. No node should catch this."""


class Host:
    """The node has the main thread. A second one answers the driver's control socket."""

    def open(self, access: str | CurveKeys, ip: str, surroundings: Surroundings | None) -> Greeting:
        ignore_ctrl_c()
        keep_freed_memory()
        allow_open_files()
        self._surroundings = surroundings
        self._sockets = Sockets(access, ip)
        self._inbox, inbox = self._sockets.listen(zmq.PULL)
        self._counts: Counter[str] = Counter()
        self._stop = threading.Event()
        self._printed: deque[tuple[str, str]] = deque()
        self._post: Post | None = None
        self._ready_s = 0.0
        control, endpoint = self._sockets.listen(zmq.REP)
        threading.Thread(target=self._answer, args=(control,), daemon=True).start()
        return Greeting(inbox, endpoint, os.getpid(), arithmetic())

    def take(self, packed_spec: bytes) -> None:
        """Apart from `serve`, whose arguments Ray holds for as long as it lasts."""
        self._packed = [packed_spec]

    def serve(self, name: str, directory: Directory) -> str | None:
        """Host a node until told to stop. Returns early, with the reason, if a link fails."""
        if self._surroundings:
            self._surroundings.enter()
        post = Post(self._sockets, self._inbox, name, directory, self._counts, self._check)
        self._post = post
        try:
            try:
                with printing_to(self._print):
                    self._run(name, pickle.loads(self._packed.pop()).build(), post)
            except NodeLostError:
                raise
            except (Exception, SystemExit, KeyboardInterrupt) as error:
                post.send(DRIVER, 0, failure_of(error, name), Kind.FAILED)
            while True:  # Keep the links open, so that no peer reports a loss before the cause.
                post.receive(60)
        except NodeLostError as error:
            return str(error)
        except _Stopped:
            return None
        finally:
            self._post = None
            post.close()

    def resume(self) -> None:
        """Queued behind `serve`, so its return shows that the actor is free."""
        self._stop.clear()

    def _run(self, name: str, node: Node, post: Post) -> NoReturn:
        outgoing = node.start()
        self._ready_s = time.process_time()
        post.send(DRIVER, 0, None, Kind.READY)
        while True:
            if self._printed:
                self._send_printed(post)
            for message in outgoing:
                post.send(message.receiver, message.interval, message.body)
            letter = post.receive(0)
            while letter is None and node.work_ahead():
                letter = post.receive(0)
            while letter is None:
                sys.stdout.flush()
                letter = post.receive(60)
            outgoing = node.receive(Message(letter.sender, name, letter.interval, letter.body))

    def _print(self, stream: str, text: str) -> None:
        self._printed.append((stream, text))
        # Sockets are not for sharing: another thread's lines wait for the main one.
        if self._post and threading.current_thread() is threading.main_thread():
            self._send_printed(self._post)

    def _send_printed(self, post: Post) -> None:
        while self._printed:
            post.send(DRIVER, 0, self._printed.popleft(), Kind.PRINTED)

    def _check(self) -> None:
        if self._stop.is_set():
            raise _Stopped

    def _answer(self, control: Socket) -> None:
        while True:
            if control.recv() == STOP:
                self._stop.set()
            cpu_ms = round((time.process_time() - self._ready_s) * 1e3)
            control.send(
                encode({**self._counts, "refused": self._sockets.refused, "cpu_ms": cpu_ms})
            )
