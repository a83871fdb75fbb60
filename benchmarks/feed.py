"""Feed a daemon the edges of its own graph: in bursts, and as a stream on a schedule."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from livepath import Client
from livepath_oracle.memory.arrays import AnyArray

_EVENTS_PER_WRITE = 1000
_HELD_BACK_PART = 1 / 20


class Streamed(NamedTuple):
    events: int
    most_behind_seconds: float
    last_behind_seconds: float


class Feed:
    """The graph has all rows but those of a gap, which events move along them and round again."""

    def __init__(self, rows: AnyArray) -> None:
        self._rows = rows
        np.random.default_rng(0).shuffle(rows.view(np.int64)[:, 0])  # two int32 in each
        self._begin, self._end = 0, int(_HELD_BACK_PART * len(rows))

    def edges(self) -> AnyArray:
        """Return the edges that the graph has now."""
        return self._between(self._end, self._begin + len(self._rows))

    def held_back(self, count: int) -> AnyArray:
        """Return the edges that the next inserts would bring."""
        return self._between(self._begin, self._begin + count)

    def burst(self, client: Client, events: int, *, with_deletes: bool) -> float:
        """Write events as fast as the daemon applies them, and return how many it took a second."""
        began = time.perf_counter()
        for _ in range(events // _EVENTS_PER_WRITE):
            self._write(client, with_deletes=with_deletes)
        return events / (time.perf_counter() - began)

    def stream(self, client: Client, rate: float, is_over: Callable[[], bool]) -> Streamed:
        """Write so many events a second, or as many as the daemon takes while it is behind."""
        began, events, behind, most = time.perf_counter(), 0, 0.0, 0.0
        while not is_over():
            time.sleep(max(0, -behind))
            self._write(client, with_deletes=True)
            events += _EVENTS_PER_WRITE
            behind = time.perf_counter() - began - events / rate
            most = max(most, behind)
        return Streamed(events, most, max(0, behind))

    def _write(self, client: Client, *, with_deletes: bool) -> None:
        deletes = _EVENTS_PER_WRITE // 2 * with_deletes
        begin, end = self._begin + _EVENTS_PER_WRITE - deletes, self._end + deletes
        events = [("delete", *edge) for edge in self._between(self._end, end).tolist()]
        events += [("insert", *edge) for edge in self._between(self._begin, begin).tolist()]
        client.write(events)
        self._begin, self._end = begin, end

    def _between(self, begin: int, end: int) -> AnyArray:
        return self._rows.take(np.arange(begin, end), axis=0, mode="wrap")
