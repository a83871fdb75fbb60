"""The slices that arrive while a rebuild runs, kept until the new graph has caught up."""

import math
import time
from collections import deque

from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.live_graph import LiveGraph
from livepath_oracle.graph.columns import Events, joined_without_attributes
from livepath_oracle.memory import budget

_EVENT_BYTES, _ATTRIBUTE_BYTES, _SLICE_BYTES = 41, 41, 1500
_POLL_SECONDS = 0.01
_JOINED_EVENTS = 1024
_NARROWER = 0.9  # a gap is narrower than another at this share of it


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
        """Apply the slices that are kept now to `live`. Raises StoppedError if cancelled.

        No reader waits for it, so short slices are joined. With a table they are not, since their
        steps of the clock could add up to a jump.
        """
        end_bytes = self._added_bytes
        while self._slices and self._replayed_bytes < end_bytes:
            cancellation.check()
            parts, repair, size_bytes = self._take(0 if live.table else _JOINED_EVENTS)
            events = joined_without_attributes(*parts) if len(parts) > 1 else parts[0]
            repair &= not live.index.has_road_labels  # they catch up in one pass
            live.apply(events, repair=repair)
            self._replayed_bytes += size_bytes

    def nearly_catch_up(self, live: LiveGraph, cancellation: Cancellation) -> None:
        """Replay while the writer goes on adding, for as long as each round narrows the gap."""
        earlier_gap = math.inf
        while 0 < (gap := self._added_bytes - self._replayed_bytes) < _NARROWER * earlier_gap:
            earlier_gap = gap
            self.replay(live, cancellation)

    def wait_for_room(self) -> None:
        """Wait for the rebuild, while the journal takes more than its part of the memory budget."""
        most_bytes = budget.current.journal_bytes
        while self._added_bytes - self._replayed_bytes > most_bytes and not self._closed:
            time.sleep(_POLL_SECONDS)

    def close(self) -> None:
        self._slices.clear()
        self._closed = True

    def _take(self, most_events: int) -> tuple[list[Events], bool, int]:
        """Remove the first slice, and those after it that are repaired alike and fit the limit."""
        events, repair, size_bytes = self._slices.popleft()
        parts, count = [events], len(events.inserts)
        while self._slices:
            events, is_repaired, more_bytes = self._slices[0]
            count += len(events.inserts)
            if is_repaired != repair or count > most_events:
                break
            parts.append(self._slices.popleft()[0])
            size_bytes += more_bytes
        return parts, repair, size_bytes
