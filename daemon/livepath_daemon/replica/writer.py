"""The one writer: decode records, and apply them in slices between which queries are answered.

A slice ends where a record does, since its state names an offset. The work in Python is for each
slice and each rejected record, never for each event.
"""

import bisect
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

from livepath_daemon.cycles.recorder import CycleRecorder
from livepath_daemon.cycles.store import CyclesNotKeptError
from livepath_daemon.events.decode import Decoder
from livepath_daemon.events.formats import Rejection
from livepath_daemon.events.holders import NOTHING_RECENT
from livepath_daemon.events.rejected import RejectedRecords
from livepath_daemon.log.protocol import Batch, Record, fingerprint
from livepath_daemon.replica.state import State
from livepath_daemon.runtime.metrics import EVENT_KINDS, Metrics
from livepath_oracle.engine.engine import Engine
from livepath_oracle.graph.columns import Events, as_events

logger = logging.getLogger(__name__)

SLICE_SECONDS = 0.001
# Decoding holds the GIL, and so holds up the event loop: about as long as a slice.
_RECORDS_PER_DECODE = 2048
# Fewer would spend the slice on its fixed costs.
_MIN_SLICE_RECORDS = 16
# A run of cheap events must not grow slices so far that the next dear ones stall readers.
_MAX_REPAIRED_SLICE_RECORDS = 512


class BlockedError(Exception):
    """Some records cannot be applied just now. `left` has them, and the message says why."""

    def __init__(self, message: str, left: Sequence[Batch]) -> None:
        super().__init__(message)
        self.left = left


class Writer:
    """`apply` is for one thread; `state` and `stop` are for any.

    `refuse_truncate` is told where one stands. It gives a reason to reject it, or None, or raises.
    """

    def __init__(
        self,
        engine: Engine[State],
        decoder: Decoder,
        rejected: RejectedRecords,
        metrics: Metrics,
        refuse_truncate: Callable[[str], str | None] = lambda _: None,
        cycles: CycleRecorder | None = None,
    ) -> None:
        self.state = engine.stats().state
        self._engine = engine
        self._decoder = decoder
        self._rejected = rejected
        self._metrics = metrics
        self._refuse_truncate = refuse_truncate
        self._cycles = cycles
        self._counters = {kind: metrics.events.labels(kind) for kind in EVENT_KINDS}
        self._no_events = as_events([], [], [], None, weighted=False)
        self._slice_records = _MIN_SLICE_RECORDS
        self._stopping = threading.Event()
        self._doubts_logged: set[str] = set()

    def apply(self, batches: Sequence[Batch], moved: Callable[[], None], *, repair: bool) -> None:
        """Apply these records, and call `moved` after each slice. Return early once stopped.

        Raises BlockedError if their cycles cannot be stored.
        """
        for at, (partition, records, through) in enumerate(batches):
            for begin in range(0, len(records), _RECORDS_PER_DECODE):
                some = records[begin : begin + _RECORDS_PER_DECODE]
                try:
                    self._apply_records(partition, some, moved, repair=repair)
                except CyclesNotKeptError as error:
                    applied = self.state.position.get(partition, -1)
                    left = Batch(partition, [r for r in records if r.offset > applied], through)
                    raise BlockedError(str(error), [left, *batches[at + 1 :]]) from None
                finally:
                    if self._cycles:  # only now, so that a reader finds their edges in the graph
                        self._cycles.store.show()
                if self._stopping.is_set():
                    return
            if not records or through != records[-1].offset:
                state = self._moved(partition, through, None, 0)
                if self._cycles and through < self.state.position.get(partition, -1):
                    self._cycles.store.rewind(state.position)
                self._apply_slice(self._no_events, state, repair=repair)
                moved()

    def stop(self) -> None:
        self._stopping.set()

    def _moved(
        self, partition: int, through: int, last_record: tuple[int, int] | None, rejected: int
    ) -> State:
        state = self.state.moved(partition, through, last_record, rejected)
        return state._replace(cycles=self._cycles.store.last.total) if self._cycles else state

    def _apply_records(
        self, partition: int, records: Sequence[Record], moved: Callable[[], None], *, repair: bool
    ) -> None:
        recent = self.state.recent.get(partition, NOTHING_RECENT)
        decoded = self._decoder.decode(records, partition, recent)
        events, places, rejections = decoded.events, decoded.places, decoded.rejections
        self._log_doubts(decoded.doubts)
        truncates = deque[int]()
        for index in decoded.truncates:
            place = f"partition {partition}, offset {records[index].offset}"
            if refusal := self._refuse_truncate(place):
                rejections.append(Rejection(index, refusal))
            else:
                truncates.append(index)
        for index, reason in rejections:
            self._rejected.keep(partition, records[index], reason)
        rejected_at = sorted(index for index, _ in rejections)
        begin = searched = 0
        while begin < len(records) and not self._stopping.is_set():
            if self._cycles and begin >= searched:  # up to a truncate, which is no event
                searched = truncates[0] + 1 if truncates else len(records)
                first, following = places.searchsorted((begin, searched))
                some = events.part(first, following), places[first:following]
                self._cycles.record(self.state.position, partition, records, *some)
            end = min(len(records), begin + self._slice_records) if repair else len(records)
            truncating = bool(truncates) and truncates[0] == begin
            if truncates:  # each is a slice by itself
                end = truncates.popleft() + 1 if truncating else min(end, truncates[0])
            last = records[end - 1]
            rejected = bisect.bisect_left(rejected_at, end) - bisect.bisect_left(rejected_at, begin)
            state = self._moved(partition, last.offset, (last.offset, fingerprint(last)), rejected)
            if end == len(records):
                self._counters["tombstone"].inc(decoded.tombstones)
            if decoded.recents:
                state = state.remembering(partition, decoded.recents[end - 1])
            started = time.thread_time()  # a wait for readers says nothing about the work
            if truncating:
                self._truncate(state)
            else:
                self._apply_slice(
                    events.part(*places.searchsorted((begin, end))), state, repair=repair
                )
                if repair:
                    self._pace(end - begin, time.thread_time() - started)
            if (timestamp := records[begin].timestamp) >= 0:
                self._metrics.apply_delay_seconds.observe(max(0, time.time() - timestamp / 1000))
            moved()
            begin = end

    def _log_doubts(self, doubts: Sequence[str]) -> None:
        for doubt in doubts:
            if doubt not in self._doubts_logged:
                self._doubts_logged.add(doubt)
                logger.warning("%s", doubt)

    def _truncate(self, state: State) -> None:
        self._counters["deleted"].inc(self._engine.clear(state))
        self.state = state

    def _apply_slice(self, events: Events, state: State, *, repair: bool) -> None:
        applied = self._engine.apply(events, state, repair=repair)
        for kind, count in (
            ("inserted", applied.inserted),
            ("deleted", applied.deleted),
            ("reweighted", applied.reweighted),
            ("unchanged", applied.unchanged),
            ("loop", applied.loops),
            ("late", applied.late),
        ):
            if count:
                self._counters[kind].inc(count)
        if applied.expired:
            self._metrics.expired_edges.inc(applied.expired)
        self._metrics.sketches_repaired.inc(applied.sketches_repaired)
        self.state = state

    def _pace(self, records: int, seconds: float) -> None:
        """Size the next slice by the last. A short and quick one says nothing about a full one."""
        if records == self._slice_records or seconds > SLICE_SECONDS:
            fitting = int(records * SLICE_SECONDS / max(seconds, SLICE_SECONDS / 2))
            self._slice_records = min(max(fitting, _MIN_SLICE_RECORDS), _MAX_REPAIRED_SLICE_RECORDS)
