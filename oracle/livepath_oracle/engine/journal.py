"""The slices that arrive while a rebuild runs, kept until the new graph has caught up."""

import time
from collections import deque

from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.live_graph import LiveGraph
from livepath_oracle.graph.columns import Events
from livepath_oracle.memory import budget

_EVENT_BYTES, _ATTRIBUTE_BYTES, _SLICE_BYTES = 41, 41, 1500
_POLL_SECONDS = 0.01


class Journal:
    """The writer's thread adds slices, and the rebuild's thread replays them."""

    def __init__(self) -> None:
        self._slices: deque[tuple[Events, bool, int]] = deque()
        self._added_bytes = self._replayed_bytes = 0  # each is written by one thread
        self._last_number = -1
        self._closed = False

    def add(self, number: int, events: Events, *, repair: bool) -> None:
        """Keep the slice of this number. To add it again changes nothing."""
        if number != self._last_number:
            text_bytes = int(events.sources.sizes.sum() + events.targets.sizes.sum())
            if attributes := events.attributes:
                text_bytes += _ATTRIBUTE_BYTES * len(events.inserts)
                text_bytes += sum(
                    int(t.sizes.sum()) for t in (attributes.types, attributes.keys) if t
                )
            size_bytes = _SLICE_BYTES + _EVENT_BYTES * len(events.inserts) + text_bytes
            self._added_bytes += size_bytes
            # An interrupt here may keep it twice in a row, which leaves the same graph.
            self._slices.append((events, repair, size_bytes))
            self._last_number = number

    def replay(self, live: LiveGraph, cancellation: Cancellation) -> None:
        """Apply the slices that are kept now to `live`. Raises StoppedError if cancelled."""
        for _ in range(len(self._slices)):
            cancellation.check()
            events, repair, size_bytes = self._slices.popleft()
            live.apply(events, repair=repair and not live.has_road_labels)  # they take one pass
            self._replayed_bytes += size_bytes

    def nearly_catch_up(self, live: LiveGraph, cancellation: Cancellation) -> None:
        """Replay while the writer goes on adding, for as long as each round halves the gap."""
        behind = 2 * len(self._slices)
        while 0 < 2 * len(self._slices) <= behind:
            behind = len(self._slices)
            self.replay(live, cancellation)

    def wait_for_room(self) -> None:
        """Wait for the rebuild, while the journal takes more than its part of the memory budget."""
        most_bytes = budget.current.journal_bytes
        while self._added_bytes - self._replayed_bytes > most_bytes and not self._closed:
            time.sleep(_POLL_SECONDS)

    def close(self) -> None:
        self._slices.clear()
        self._closed = True
