"""One copy of the graph that follows a log: store, engine, ingest and rebuilds, and no server."""

import asyncio
import contextlib
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from livepath.positions import latest
from livepath.v1.livepath_pb2 import OP_TICK, EdgeEvent
from livepath_daemon.cycles.parts import CycleParts
from livepath_daemon.events.avro.registry import Registry, WaitingRegistry
from livepath_daemon.events.decode import Decoder, make_decoder
from livepath_daemon.events.encode import as_deletes, encode_events, wall_clock_ms
from livepath_daemon.events.rejected import RejectedRecords
from livepath_daemon.limits import MAX_EVENTS_PER_WRITE
from livepath_daemon.log.embedded import EmbeddedLog
from livepath_daemon.log.protocol import (
    Log,
    LogError,
    LogUnavailableError,
    Position,
    WritesRefusedError,
)
from livepath_daemon.replica import startup
from livepath_daemon.replica.ingest import Ingest
from livepath_daemon.replica.kernels import Kernels
from livepath_daemon.replica.rebuild import Rebuilder, RebuildError, ShowProgress
from livepath_daemon.replica.state import Note, State
from livepath_daemon.replica.ticks import tick_when_quiet
from livepath_daemon.replica.writer import Writer
from livepath_daemon.runtime.concurrency import Worker, task_group
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.settings import NO_FIELD, Settings
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.engine import Engine, Stats
from livepath_oracle.engine.warm_up import kind_of
from livepath_oracle.errors import InvalidInputError
from livepath_oracle.graph.columns import Events, Ids, as_ids
from livepath_oracle.memory.arrays import Progress
from livepath_oracle.store import REAL_DISK, Disk, Store

# Encoding more than this would hold up the event loop for longer than a hand-over costs.
_EVENTS_ENCODED_INLINE = 200


class Status(NamedTuple):
    """What the Status call and the gauges report, all at one position."""

    vertices: int
    edges: int
    directed: bool
    weighted: bool
    position: Position
    lag: int | None  # None while the log is out of reach
    generation: int
    buffered_events: int
    rejected_records: int
    static_oracle: str  # empty without --static
    static_off: str  # why that oracle does not answer; empty while it does
    embedded_log: bool
    cycle_edges: int  # 0 without --cycles
    cycle_types: tuple[str, ...]
    stats: Stats[State]


class Replica:
    """A graph that follows a log. Make one with `open`, and use it on the event loop only."""

    def __init__(
        self,
        settings: Settings,
        metrics: Metrics,
        store: Store,
        log: Log,
        engine: Engine[State],
        kernels: Kernels,
        newest: tuple[int, Note],
        closing: contextlib.AsyncExitStack,
        cycles: CycleParts,
        registry: Registry | None = None,
    ) -> None:
        self.engine = engine
        self.kernels = kernels
        self.cycles = cycles.store  # None without --cycles
        self._sender = cycles.sender
        self._settings = settings
        self._records = settings.records
        self._log = log
        self._current = asyncio.Event()
        rejected = RejectedRecords(settings.data, metrics)
        decoder = _make_decoder(settings, metrics, engine, registry)
        writer = Writer(engine, decoder, rejected, metrics, self._refuse_truncate, cycles.recorder)
        self._ingest = Ingest(log, engine, writer, cycles.store)
        metrics.cycles_blocked.set_function(lambda: self._ingest.is_blocked)
        self._rebuilder = Rebuilder(engine, kernels, store, log, newest, settings, metrics)
        self._encoder = Worker("encode")
        closing.callback(rejected.close)
        for part in (self._ingest, self._rebuilder, self._encoder):
            closing.push_async_callback(part.close)
        if registry:  # before the writer's thread is awaited, which may be waiting for a schema
            closing.callback(registry.stopping.set)
        self._closing = closing.pop_all()

    @classmethod
    async def open(
        cls,
        settings: Settings,
        metrics: Metrics,
        progress: Progress | None = None,
        disk: Disk = REAL_DISK,
    ) -> "Replica":
        """Lock the folder, open the log, load or build the graph, and return the replica.

        Raises StoreError if the folder is unusable or contradicts the settings, LogError if the log
        is unusable, and InvalidInputError for a bad graph file or flags that do not go together.
        """
        async with contextlib.AsyncExitStack() as closing:
            store = closing.enter_context(Store(settings.data, disk))
            thread, cancellation = Worker("start"), Cancellation()
            closing.push_async_callback(thread.close)
            closing.callback(cancellation.set)
            kernels = closing.enter_context(contextlib.closing(Kernels(metrics)))

            generation = await thread.run(store.newest)
            metrics.damaged_generations.inc(len(store.damage))
            found = startup.note_of(generation, settings)
            log = _make_log(settings, metrics, disk, must_exist=found is not None)
            closing.push_async_callback(log.close)
            if generation:
                startup.check_settings(settings, generation.snapshot, found, log.name)
                settings = startup.with_remembered_model(settings, generation.snapshot, found)
            startup.check_model(settings)
            note = found or startup.first_note(settings, log.name, is_empty=not generation)
            # Before the folder is bound to it, so that a mistyped topic leaves no trace.
            cycles = CycleParts(settings, metrics, disk, closing)
            await log.open(note.state.bookmark, await cycles.open(thread))
            registry = None
            if settings.schema_registry:
                registry = Registry(settings, accept_loss=settings.accept_log_loss)
                await thread.run(registry.check_login)

            if generation:
                snapshot = generation.snapshot
            else:
                snapshot = await thread.run(
                    startup.first_snapshot, settings, kernels, progress, cancellation
                )
            await thread.run(kernels.prepare_first, kind_of(snapshot), progress)
            if not (generation and found):
                generation = await thread.run(
                    startup.claim, store, snapshot, note, settings, progress
                )
            del snapshot  # the build's arrays, which the generation replaces
            engine = await thread.run(
                startup.make_engine, generation.snapshot, note.state, settings
            )
            await thread.run(cycles.begin, engine)
            newest = generation.number, note
            return cls(
                settings, metrics, store, log, engine, kernels, newest, closing, cycles, registry
            )

    async def run(self, show_progress: ShowProgress = contextlib.nullcontext) -> None:
        """Ingest and rebuild until cancelled. Raises LogError rather than lose events or guess."""
        async with task_group() as tasks:
            tasks.create_task(self.kernels.finish())
            tasks.create_task(self._ingest.run())
            tasks.create_task(self._rebuilder.run(lambda: self._ingest.far_behind, show_progress))
            tasks.create_task(self._become_current())
            if self.cycles:
                tasks.create_task(self._ingest.note_positions())
            if self._sender:
                tasks.create_task(self._sender.run())
            if tick_ms := self._settings.tick_ms:
                ticks = tick_when_quiet(self._log, tick_ms / 1000, self.includes, self._append_tick)
                tasks.create_task(ticks)

    async def wait_until_current(self) -> None:
        """Wait until the graph has caught up once, and any rebuild that it needed has ended."""
        await self._current.wait()

    def includes(self, position: Position) -> bool:
        """Return whether the graph includes this position."""
        return self._ingest.includes(position)

    async def wait_for(self, position: Position) -> None:
        """Wait until the graph includes this position. Raises LogUnavailableError on a stop."""
        await self._ingest.wait_for(position)

    async def write(
        self, events: Sequence[EdgeEvent], remove_vertices: Sequence[str] = (), *, wait: bool = True
    ) -> Position:
        """Append events to the log, and return their position once the graph includes it.

        After them, it appends a delete for every edge of `remove_vertices`. Without `wait`, it
        returns as soon as all are durable. Raises InvalidInputError for an invalid event or id, and
        WritesRefusedError or LogUnavailableError if the log does not take them.
        """
        if refusal := self._records.why_read_only():
            raise WritesRefusedError(refusal)
        removed = await self._ids_to_remove(remove_vertices) if remove_vertices else None
        position = await self._append(events)
        if removed:
            position = await self._remove(removed, position)
        if not position:
            return self.engine.stats().state.position
        if wait:
            await self.wait_for(position)
        return position

    async def rebuild(self) -> tuple[int, Position]:
        """Build a new generation, and return its number and position. Raises RebuildError."""
        return await self._rebuilder.request()

    def status(self) -> Status:
        """Return the present status. This does not wait for the writer."""
        stats, cycles = self.engine.stats(), self._settings.cycles
        return Status(
            vertices=stats.vertices,
            edges=stats.edges,
            directed=self.engine.directed,
            weighted=self.engine.weighted,
            position=stats.state.position,
            lag=self._ingest.lag(stats.state.position),
            generation=self._rebuilder.generation,
            buffered_events=stats.buffered_events,
            rejected_records=stats.state.rejected_records,
            static_oracle=self._settings.static or "",
            static_off=stats.why_no_road_labels if self._settings.static else "",
            embedded_log=not self._settings.kafka,
            cycle_edges=cycles.max_edges if cycles else 0,
            cycle_types=cycles.types if cycles else (),
            stats=stats,
        )

    async def close(self) -> None:
        """Close everything, after `run` has ended. The folder is unlocked last."""
        await self._closing.aclose()

    async def _append(self, events: Sequence[EdgeEvent]) -> Position:
        """Return the position of the events once they are durable. That of none is empty."""
        format, mapping = self._records.format, self._records.mapping
        directed, weighted = self.engine.directed, self.engine.weighted
        encode = partial(
            encode_events, events, format, mapping, directed=directed, weighted=weighted
        )
        if len(events) <= _EVENTS_ENCODED_INLINE:
            records = encode()
        else:
            records = await self._encoder.run(encode)
        return await self._log.append(records) if records else {}

    async def _append_tick(self) -> Position:
        return await self._append([EdgeEvent(op=OP_TICK, time_ms=wall_clock_ms())])

    async def _ids_to_remove(self, vertices: Sequence[str]) -> Ids:
        if self._records.mapping.op_field == NO_FIELD:
            raise InvalidInputError(
                "remove_vertices: this topic's records have no op field, so none can be a delete"
            )
        return await self._encoder.run(lambda: as_ids(list(vertices), "remove_vertices"))

    async def _remove(self, vertices: Ids, position: Position) -> Position:
        """Append a delete for every edge that the vertices have once the graph has caught up.

        Returns a position that includes those deletes, and all that the graph had by then.
        """
        if (ends := self._log.ends()) is None:
            raise LogUnavailableError(
                "the log is out of reach, so the edges of remove_vertices are not known; try again"
            )
        position = latest(position, ends)
        await self.wait_for(position)
        edges: Events = await self._encoder.run(self.engine.edges_of, vertices)
        # With the time of its record, a delete would move the clock of a replay to the present.
        time_ms = min(self.engine.stats().clock_ms or 0, wall_clock_ms())
        for begin in range(0, len(edges.inserts), MAX_EVENTS_PER_WRITE):
            some = edges.part(begin, begin + MAX_EVENTS_PER_WRITE)
            deletes = await self._encoder.run(as_deletes, some, time_ms)
            position = latest(position, await self._append(deletes))
        return position

    def _refuse_truncate(self, place: str) -> str | None:
        """Return a reason to reject a truncate, or None to apply it, or raise LogError.

        A truncate has no key, so it has no order among the records of other partitions.
        """
        if self._log.partitions == 1:
            return None
        if self._settings.accept_log_loss:
            return "a truncate has no order among several partitions, so it was not applied"
        raise LogError(
            f"the table was truncated ({place}), and in a topic of {self._log.partitions} "
            "partitions nothing tells which records came before that. Snapshot the table into a "
            "new topic of one partition, and follow that from an empty folder; or pass "
            "--accept-log-loss to skip the truncate and keep the edges that it removed"
        )

    async def _become_current(self) -> None:
        # Stopping is the effect of another task's error, and must not be reported in its place.
        with contextlib.suppress(LogUnavailableError):
            await self._ingest.catch_up()
            await self._rebuilder.wait_until_idle()
            # A generation past an accepted loss spares the next start the flag.
            if self.engine.stats().needs_rebuild or self._settings.accept_log_loss:
                with contextlib.suppress(RebuildError):  # logged, and answers are right without it
                    await self.rebuild()
            self._current.set()


def _make_decoder(
    settings: Settings, metrics: Metrics, engine: Engine[State], registry: Registry | None
) -> Decoder:
    records, weighted, directed = settings.records, engine.weighted, engine.directed
    if not registry:
        return make_decoder(records.format, records.mapping, weighted=weighted, directed=directed)
    from livepath_daemon.events.avro.decoder import AvroDecoder  # loads fastavro

    source = WaitingRegistry(registry, metrics)
    return AvroDecoder(records, source, weighted=weighted, directed=directed)


def _make_log(settings: Settings, metrics: Metrics, disk: Disk, *, must_exist: bool) -> Log:
    if settings.kafka:
        from livepath_daemon.log.kafka import KafkaLog  # aiokafka is slow to import

        return KafkaLog(settings, metrics)
    return EmbeddedLog(
        settings.data / "log", disk, must_exist=must_exist, accept_loss=settings.accept_log_loss
    )
