"""Shares a kernel's rows out among this machine's cores. Kernels do not hold Python's lock."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

R = TypeVar("R")
_MOST_THREADS, _PIECES_EACH = 8, 3  # With several, a busy core holds no one up for long.


def share_out(work: Callable[[int, int], R], count: int, least: int) -> list[R]:
    """Call `work(begin, end)` on runs of at least `least` rows that make up `count`.

    No row's result may depend on the runs, and the answers come in no fixed order.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = min(cores or 1, _MOST_THREADS, count // max(least, 1))
    if threads <= 1:
        return [work(0, count)]
    pieces = min(threads * _PIECES_EACH, count // max(least, 1))
    left = iter([(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces)])
    helpers = [_pool(os.getpid()).submit(_work_off, work, left) for _ in range(threads - 1)]
    try:
        answers = _work_off(work, left)
    finally:
        wait(helpers)
    return answers + [answer for helper in helpers for answer in helper.result()]


def _work_off(work: Callable[[int, int], R], left: Iterator[tuple[int, int]]) -> list[R]:
    return [work(*run) for run in left]


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """A forked process needs its own."""
    return ThreadPoolExecutor(_MOST_THREADS - 1, "kernel")
