"""What moves whole tables quickly, against plain numpy."""

import dataclasses
import threading

import numpy as np
import pytest

from sqso_emu.basics import codec, columns
from sqso_emu.basics.packed import Ordered
from sqso_emu.nodes.messages import SatelliteStatus
from sqso_emu.parts.links import Links
from sqso_emu.parts.tasks import Gone, TaskRecords, WaitingTasks
from sqso_emu.results.column_store import ColumnStore
from sqso_topologies import threads
from sqso_topologies.frozen import frozen


def drawn(kind, rng, count):
    return kind.of({name: rng.integers(-99, 99, count) for name in kind.NAMES})


def status(rng, count):
    satellite, station = rng.integers(0, 99, (2, count), np.int32)
    links = Links(satellite, station, rng.integers(0, 2**60, count), *rng.random((4, count)))
    told = {"heard": rng.random(count + 2) < 0.5, "battery_j": rng.random(count + 2)}
    return SatelliteStatus(told, links, drawn(WaitingTasks, rng, count), drawn(Gone, rng, 3))


def arrays_of(one):
    return [one.telemetry, vars(one.links), one.tasks.columns(), one.gone.columns()]


@pytest.mark.parametrize("count", [0, 1, 7, 1001, 130_001])
@pytest.mark.parametrize("odd", [None, np.zeros((2, 3)), np.arange(9.0)[::2]])
def test_a_message_comes_back_whole_aligned_and_read_only(count, odd):
    sent = status(np.random.default_rng(count), count)
    if odd is not None:
        sent.telemetry["odd"] = odd
    head, frames, size = codec.encode_frames([sent, sent])
    frames = [b"".join(pieces) for pieces in frames]
    assert sum(map(len, frames)) == size
    unaligned = [memoryview(b"\0" + frame)[1:] for frame in frames]
    for back in (*codec.decode(head, apart=frames), *codec.decode(head, apart=unaligned)):
        np.testing.assert_equal(arrays_of(back), arrays_of(sent))
        for table, own in zip(arrays_of(back)[:2], arrays_of(sent), strict=False):
            assert [a.dtype for a in table.values()] == [a.dtype for a in own.values()]
            assert all(a.flags.aligned and not a.flags.writeable for a in table.values())


def test_a_message_whose_arrays_are_cut_short_is_refused():
    head, (pieces,), _ = codec.encode_frames(status(np.random.default_rng(1), 500))
    with pytest.raises(codec.CodecError):
        codec.decode(head, apart=[b"".join(pieces)[:-64]])


@pytest.mark.parametrize("room", [0, 50, 10_000])
def test_a_column_store_gives_the_rows_in_order_however_it_must_grow(room):
    rng, store = np.random.default_rng(room), ColumnStore(TaskRecords, TaskRecords.NAMES, room)
    for counts in ([0, 3, 2500, 0, 41], [], [9]):
        parts = [Ordered(drawn(TaskRecords, rng, n), rng.permutation(n)) for n in counts]
        for part in parts:
            np.testing.assert_equal(store.add(part), part.rows.columns())
        whole = TaskRecords.concat([part.rows for part in parts])
        np.testing.assert_equal(store.take_all(), whole.columns())


@pytest.mark.parametrize("keys", [1, 3, 400, 2**62])
def test_orders_are_those_of_a_stable_sort(keys):
    rng = np.random.default_rng(keys)
    key, value = rng.integers(-keys, keys, 1500), rng.integers(0, 50, 1500) / 2
    assert columns.order_of(key).tolist() == np.argsort(key, kind="stable").tolist()
    assert columns.order_by(key, value).tolist() == np.lexsort((value, key)).tolist()


def test_rows_are_shared_out_once_each_and_an_error_comes_back(monkeypatch):
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    for count, least in ((0, 5), (9, 5), (100, 0), (1001, 7)):
        runs = sorted(threads.share_out(lambda *run: run, count, least))
        assert [row for run in runs for row in range(*run)] == list(range(count))
        assert len(runs) == 1 or min(end - begin for begin, end in runs) >= least
    helped = threading.Event()

    def fail_beside(*_):
        if threading.current_thread() is threading.main_thread():
            assert helped.wait(10)
        else:
            helped.set()
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        threads.share_out(fail_beside, 100, 1)


def test_a_frozen_record_is_a_frozen_dataclass():
    @frozen
    class Pair:
        left: int
        right: int = 2

    assert vars(dataclasses.replace(Pair(1), left=5)) == {"left": 5, "right": 2}
    with pytest.raises(dataclasses.FrozenInstanceError):
        Pair(1).left = 3
    with pytest.raises(TypeError, match="left"):
        Pair(right=1)
