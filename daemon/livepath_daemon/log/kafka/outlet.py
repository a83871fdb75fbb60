"""A topic that is only written to: that of --cycles-topic."""

import asyncio
import contextlib
from collections.abc import Sequence

from livepath_daemon.log.kafka.connections import FAILURES, Access
from livepath_daemon.log.kafka.producer import Producer
from livepath_daemon.log.kafka.topic import Topic
from livepath_daemon.log.protocol import LogError, LogUnavailableError
from livepath_daemon.settings import TopicSettings

_OPEN_SECONDS = 8  # a missing topic is believed after three


class KafkaOutlet:
    """Appends to the topic of these settings. Raises LogError if they are unusable."""

    def __init__(self, settings: TopicSettings) -> None:
        assert settings.topic
        self._access = Access(settings)
        self._topic = Topic(self._access, settings.topic)
        self._producer = Producer(self._access, settings.topic)
        self._is_sound = False  # the topic was there at the last look, and nothing has failed since

    async def open(self) -> None:
        """Raise LogError if the topic is missing or refused. A broker may be out of reach."""
        with contextlib.suppress(LogUnavailableError, TimeoutError):
            async with asyncio.timeout(_OPEN_SECONDS):
                await self._look()

    async def append(self, records: Sequence[tuple[bytes, bytes]]) -> None:
        """Return once Kafka has acknowledged the records.

        Raises LogUnavailableError or WritesRefusedError if it has not, and LogError as `open` does
        if the topic has never been seen.
        """
        if not self._is_sound:
            await self._look()
        self._is_sound = False
        await self._producer.append(records, self._topic.partitions_seen)
        self._is_sound = True

    async def close(self) -> None:
        """Close the producer."""
        await self._producer.close()

    async def _look(self) -> None:
        topic, access = self._topic, self._access
        try:
            await topic.leaders()
        except LogError as error:
            if not topic.partitions_seen:
                raise LogError(f"--cycles-topic: {error}") from None
            raise LogUnavailableError(f'topic "{topic.name}" is gone; make it again') from None
        except FAILURES as error:
            if not topic.partitions_seen and access.refusal(error):
                raise access.unusable(error) from None
            raise LogUnavailableError(
                f"Kafka at {topic.servers}: {access.explain(error)}"
            ) from None
        finally:
            topic.disconnect()
        self._is_sound = True
