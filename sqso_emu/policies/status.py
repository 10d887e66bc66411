"""A policy's only input."""

from sqso_emu.parts.tasks import Tasks
from sqso_emu.policies.capacity import SpareCapacity
from sqso_emu.policies.neighbours import neighbour_options
from sqso_emu.policies.options import Options
from sqso_emu.policies.situation import Situation
from sqso_topologies.arrays import Ints
from sqso_topologies.frozen import frozen


@frozen
class Status(Situation):
    """Tables of numpy columns. A `satellite` or `station` value is a row of that table."""

    def room(self) -> SpareCapacity:
        """A fresh account of what the limits allow in this interval."""
        return SpareCapacity(self)

    def relay_options(self, tasks: Tasks, stations: Ints | None = None) -> Options:
        """The least-delay route of each task to its given station, or to any that is nearest.

        A task with no route has no option. To route round what is full, see `room().relay_options`.
        """
        return self.room().relay_options(tasks, stations)

    def neighbour_options(self, tasks: Tasks, hops: int = 1, to: Ints | None = None) -> Options:
        """Each task's shortest way to every satellite within so many hops, the nearest first.

        With `to`, only to that satellite for each task. `last_satellite` is where each ends.
        """
        return neighbour_options(self, tasks, hops, to)
