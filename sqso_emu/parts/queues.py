"""A queue of tasks for each satellite, by priority and then id, and an index of them by id.

Each task has a row, which never moves. No operation looks at the whole backlog. Free rows are
given out in rising order, round and round, so a pass over the satellites reads memory in order.
"""

from typing import Annotated

import numpy as np

from sqso_emu.basics.packed import Packed
from sqso_emu.parts.tasks import IDS_PER_SLOT
from sqso_topologies.arrays import Bools, Int32s, Ints, Out
from sqso_topologies.compiled import kernel_view, unchecked_kernel
from sqso_topologies.hints import prefetch, unsigned

NONE = -1
_HINTS = 4
_WORD = 32


class Slots(Packed):
    id: Ints
    satellite: Int32s
    priority: Int32s
    before: Int32s  # This and the next are its neighbours in the queue.
    after: Int32s
    chain: Int32s  # The next in its bucket.
    live: Bools  # It is in its queue. One that has left keeps its row until it is released.


@kernel_view
class Queues:
    """Satellites count from 0 here. Call `make_room` before a kernel that adds."""

    slots: Slots
    buckets: Int32s
    first: Int32s  # This and the next three are by satellite.
    last: Int32s
    length: Int32s
    hints: Annotated[Int32s, 2]  # By priority: a row after which the next may well go.
    vacant: Ints  # A bit for each row, `_WORD` to a word.
    free: Ints  # The word to look in next, and how many rows are free.

    def __init__(self, satellites: int) -> None:
        self.slots, self.buckets = Slots.blank(), np.full(1, NONE, np.int32)
        self.first, self.last = np.full((2, satellites), NONE, np.int32)
        self.length = np.zeros(satellites, np.int32)
        self.hints = np.zeros((satellites, _HINTS), np.int32)
        self.vacant, self.free = np.zeros(0, np.int64), np.zeros(2, np.int64)

    def make_room(self, count: int) -> int:
        """Returns how many rows were added."""
        if count <= self.free[1]:
            return 0
        old = len(self.slots)
        more = max(count - int(self.free[1]), old // 2)
        more += -more % _WORD
        self.vacant = np.append(self.vacant, np.full(more // _WORD, 2**_WORD - 1))
        self.free[1] += more
        self.slots = Slots.concat([self.slots, Slots.blank(more)])
        buckets, self.buckets = (
            self.buckets,
            np.full(2 << (old + more).bit_length(), NONE, np.int32),
        )
        _grow(self, buckets)
        return more

    def find(self, ids: Ints) -> Ints:
        """The row of each task that is in a queue, and -1 for the others."""
        rows = np.empty(len(ids), np.int64)
        _find_all(self, ids, rows)
        return rows


def _bucket(queues: Queues, task: int) -> int:
    """Tasks that came together fall close together, which spares the processor's cache."""
    slot = np.int64(np.uint64(task) // np.uint64(IDS_PER_SLOT))  # Quicker without a sign.
    place = task - slot * IDS_PER_SLOT
    return unsigned((slot + place * 0x9E3779B1) & (len(queues.buckets) - 1))


def expect(queues: Queues, task: int) -> None:
    """`find` will soon be asked for it."""
    prefetch(queues.slots, queues.buckets[_bucket(queues, task)])


def find(queues: Queues, task: int) -> int:
    row = queues.buckets[_bucket(queues, task)]
    while row != NONE and not (queues.slots[row].id == task and queues.slots[row].live):
        row = queues.slots[row].chain
    return row


def _ahead(one: Slots, other: Slots) -> Bools:
    return one.priority > other.priority or (one.priority == other.priority and one.id < other.id)


def free_row(queues: Queues) -> int:
    """The one that `add` will take."""
    word = queues.free[0]
    while not queues.vacant[word]:
        word = word + 1 if word + 1 < len(queues.vacant) else 0
    queues.free[0], bits = word, queues.vacant[word]
    exponent = (np.float64(bits & -bits).view(np.int64) >> 52) - 1023  # Of the lowest bit.
    return unsigned(word * _WORD + exponent)


def index(queues: Queues, row: int) -> None:
    """Let `find` know of a row."""
    bucket = _bucket(queues, queues.slots[row].id)
    queues.slots[row].chain, queues.buckets[bucket] = queues.buckets[bucket], row


def add(queues: Queues, task: int, satellite: int, priority: int) -> int:
    slots, row = queues.slots, free_row(queues)
    slot = slots[row]
    queues.vacant[row // _WORD] ^= 1 << row % _WORD
    queues.free[1] -= 1
    slot.id, slot.satellite, slot.priority = task, satellite, priority
    index(queues, row)

    before, after = queues.last[satellite], NONE
    if before != NONE and not _ahead(slots[before], slot):
        before = queues.hints[satellite, priority % _HINTS]
        hint = slots[before]
        if not (hint.live and hint.satellite == satellite and _ahead(hint, slot)):
            before = NONE
        after = queues.first[satellite] if before == NONE else hint.after
        while _ahead(slots[after], slot):
            before, after = after, slots[after].after
        queues.hints[satellite, priority % _HINTS] = row
    _join(queues, satellite, before, row)
    _join(queues, satellite, row, after)
    slot.live = True
    queues.length[satellite] += 1
    return row


def _join(queues: Queues, satellite: int, before: int, after: int) -> None:
    if before == NONE:
        queues.first[satellite] = after
    else:
        queues.slots[before].after = after
    if after == NONE:
        queues.last[satellite] = before
    else:
        queues.slots[after].before = before


def leave(queues: Queues, row: int) -> None:
    slot = queues.slots[row]
    _join(queues, slot.satellite, slot.before, slot.after)
    slot.live = False
    queues.length[slot.satellite] -= 1


def release(queues: Queues, row: int) -> None:
    """Free the row of a task that has left."""
    slots, bucket = queues.slots, _bucket(queues, queues.slots[row].id)
    other = queues.buckets[bucket]
    if other == row:
        queues.buckets[bucket] = slots[row].chain
    else:
        while slots[other].chain != row:
            other = slots[other].chain
        slots[other].chain = slots[row].chain
    queues.vacant[row // _WORD] |= 1 << row % _WORD
    queues.free[1] += 1


@unchecked_kernel
def _grow(queues: Out[Queues], old_buckets: Int32s) -> None:
    for row in old_buckets:
        while row != NONE:
            following = queues.slots[row].chain
            index(queues, row)
            row = following


@unchecked_kernel
def _find_all(queues: Queues, ids: Ints, rows: Out[Ints]) -> None:
    for k in range(len(ids)):
        rows[k] = find(queues, ids[k])
