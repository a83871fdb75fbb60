"""Find and store the cycles of records, just before the writer applies them."""

import bisect
from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from livepath_daemon.cycles.encode import encode_cycles
from livepath_daemon.cycles.entries import BODY_BYTES
from livepath_daemon.cycles.store import CycleStore
from livepath_daemon.log.protocol import Position, Record
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.settings import CycleSettings
from livepath_oracle.cycles.finder import CycleFinder
from livepath_oracle.engine.engine import Engine
from livepath_oracle.graph.columns import Events, as_events
from livepath_oracle.memory.arrays import Int64Array

_OFFSET = attrgetter("offset")


class CycleRecorder:
    """For the writer's thread. Making one compiles or loads its kernels."""

    def __init__(
        self, engine: Engine[Any], store: CycleStore, settings: CycleSettings, metrics: Metrics
    ) -> None:
        self.store = store
        self._engine = engine
        self._metrics = metrics
        # Nothing is applied. The ring's last insert is told in any graph, if only as cut off.
        trial = CycleFinder(engine.model, settings.max_edges, search_steps=1)
        ring = as_events([0, 1, 2], [1, 2, 0], [True] * 3, None, weighted=False)
        if found := engine.inspect(partial(trial.find, events=ring)):
            encode_cycles(found, 0, found.events)
        self._finder = CycleFinder(
            engine.model, settings.max_edges, settings.types, settings.search_steps, trial
        )

    def record(
        self,
        position: Position,
        partition: int,
        records: Sequence[Record],
        events: Events,
        places: Int64Array,
    ) -> None:
        """Store the cycles of these events, which are the next that the graph gets.

        `position` is the graph's, and `places` has the record of each event. Records that were
        judged before are passed over. Raises CyclesNotKeptError.
        """
        judged = self.store.last.through.get(partition, -1)
        first_event = int(places.searchsorted(bisect.bisect(records, judged, key=_OFFSET)))
        if not events.inserts[first_event:].any():
            return
        find = partial(self._finder.find, events=events, first_event=first_event)
        if not (cycles := self._engine.inspect(find)):
            return
        offsets = np.array([records[place].offset for place in places[cycles.events].tolist()])
        encoded, ends = encode_cycles(cycles, partition, offsets)
        begin = at = 0
        while begin < len(ends):
            end = min(int(ends.searchsorted(at + BODY_BYTES)) + 1, len(ends))
            through = int(offsets[end]) - 1 if end < len(ends) else records[places[-1]].offset
            self.store.add(
                {**position, partition: through}, encoded[at : ends[end - 1]], end - begin
            )
            cut_off = int(np.count_nonzero(cycles.cut_off[begin:end]))
            self._metrics.cycles.inc(end - begin - cut_off)
            self._metrics.cut_off_searches.inc(cut_off)
            begin, at = end, int(ends[end - 1])
