"""The parts that --cycles adds to a replica, and the order in which a start sets them up."""

import contextlib
import dataclasses
import logging
from typing import Any

from livepath_daemon.cycles.entries import FOLDER
from livepath_daemon.cycles.recorder import CycleRecorder
from livepath_daemon.cycles.sender import CycleSender, Outlet
from livepath_daemon.cycles.store import CycleStore
from livepath_daemon.log.protocol import Position
from livepath_daemon.runtime.concurrency import Worker
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.settings import Settings
from livepath_oracle.engine.engine import Engine
from livepath_oracle.errors import InvalidInputError
from livepath_oracle.store import Disk

logger = logging.getLogger(__name__)


class CycleParts:
    """Each part stays None without its flag, and `closing` closes those that were made."""

    def __init__(
        self, settings: Settings, metrics: Metrics, disk: Disk, closing: contextlib.AsyncExitStack
    ) -> None:
        self.store: CycleStore | None = None
        self.sender: CycleSender | None = None
        self.recorder: CycleRecorder | None = None
        self._settings = settings
        self._metrics = metrics
        self._disk = disk
        self._closing = closing

    async def open(self, thread: Worker) -> Position:
        """Check the topic, read the store, and return how far an earlier run has judged the log.

        Raises InvalidInputError for flags that do not go together, LogError for an unusable topic,
        and StoreError if the disk fails.
        """
        settings, wanted = self._settings, self._settings.cycles
        if not wanted:
            if (settings.data / FOLDER).exists():
                logger.warning("this folder has cycles, but without --cycles no more are found")
            return {}
        if wanted.types and not settings.typed:
            raise InvalidInputError("--cycles-type needs --typed")
        self.store = CycleStore(
            settings.data, self._disk, wanted.keep_bytes, keeps_unsent=bool(wanted.topic)
        )
        self._closing.callback(self.store.close)
        if wanted.topic:
            outlet = outlet_for(settings, wanted.topic)
            self._closing.push_async_callback(outlet.close)
            await outlet.open()
            self.sender = CycleSender(self.store, outlet, self._metrics)
            self._closing.push_async_callback(self.sender.close)
        await thread.run(self.store.recover)
        return self.store.last.through

    def begin(self, engine: Engine[Any]) -> None:
        """Get ready for the records that follow the engine's state. Raises StoreError."""
        if self.store and self._settings.cycles:
            state = engine.stats().state
            self.store.resume(state.position, state.cycles)
            self.recorder = CycleRecorder(engine, self.store, self._settings.cycles, self._metrics)


def outlet_for(settings: Settings, topic: str) -> Outlet:
    """Return the topic of --cycles-topic. Raises InvalidInputError if it cannot be that."""
    if not settings.kafka:
        raise InvalidInputError("--cycles-topic needs --kafka and --topic")
    if topic == settings.topic:
        raise InvalidInputError(
            f'--cycles-topic "{topic}" is the topic of the events, and cycles are no events; '
            "give them a topic of their own"
        )
    from livepath_daemon.log.kafka.outlet import KafkaOutlet  # aiokafka is slow to import

    return KafkaOutlet(dataclasses.replace(settings, topic=topic))
