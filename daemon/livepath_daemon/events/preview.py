"""Say how a daemon would read some records, for `livepath check`."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from livepath.times import time_as_text
from livepath_daemon.events.avro.decoder import AvroDecoder
from livepath_daemon.events.avro.registry import Registry
from livepath_daemon.events.decode import make_decoder
from livepath_daemon.events.encode import ids_as_text
from livepath_daemon.events.formats import Decoded
from livepath_daemon.log.protocol import Record
from livepath_daemon.settings import TopicSettings
from livepath_oracle.graph.columns import Events
from livepath_oracle.graph.edge_model import NO_TIME, Attributes


class Verdict(NamedTuple):
    """What a daemon would make of one record."""

    partition: int
    record: Record  # as JSON, if it is Avro
    kind: str  # accepted, rejected, tombstone or truncate
    events: list[dict[str, Any]]  # as the default format spells them
    reason: str | None  # why it is rejected
    of_table: bool = False  # it is one of Debezium's


class Preview(NamedTuple):
    """What a daemon would make of a sample of records."""

    verdicts: list[Verdict]
    doubts: list[str]  # what a daemon would log about these records


def preview(
    samples: Mapping[int, Sequence[Record]],
    settings: TopicSettings,
    *,
    weighted: bool,
    directed: bool,
) -> Preview:
    """Return what a daemon would make of each of these records, which are given by partition.

    Raises LogError if a schema registry is needed and cannot be used.
    """
    read = _reader(settings, weighted=weighted, directed=directed)
    verdicts, doubts = [], set[str]()
    for partition, sample in samples.items():
        records, of_table, decoded = read(sample, partition)
        doubts.update(decoded.doubts)
        events: list[list[dict[str, Any]]] = [[] for _ in records]
        spelled = _spell(decoded.events, weighted=weighted)
        for place, event in zip(decoded.places, spelled, strict=True):
            events[place].append(event)
        reasons = dict(decoded.rejections)
        kinds = dict.fromkeys(reasons, "rejected") | dict.fromkeys(decoded.truncates, "truncate")
        for at, record in enumerate(records):
            kind = kinds.get(at, "tombstone" if record.value is None else "accepted")
            reason = reasons.get(at)
            verdicts.append(Verdict(partition, record, kind, events[at], reason, at in of_table))
    return Preview(verdicts, sorted(doubts))


class _Read(NamedTuple):
    records: Sequence[Record]
    of_table: Container[int]  # the indices of Debezium's records
    decoded: Decoded


def _reader(
    settings: TopicSettings, *, weighted: bool, directed: bool
) -> Callable[[Sequence[Record], int], _Read]:
    """Return a function that reads the records of a partition."""
    if not settings.schema_registry:
        format, mapping = settings.format, settings.mapping
        decoder = make_decoder(format, mapping, weighted=weighted, directed=directed)
        return lambda records, partition: _Read(
            records,
            range(len(records) if format == "debezium" else 0),
            decoder.decode(records, partition),
        )
    registry = Registry(settings)
    registry.check_login(must_answer=True)
    avro = AvroDecoder(settings, registry, weighted=weighted, directed=directed)

    def read(records: Sequence[Record], partition: int) -> _Read:
        translation = avro.translator.translate(records, all_keys=True)
        decoded = avro.decode_translated(translation, partition)
        return _Read(translation.records, translation.of_table, decoded)

    return read


def _spell(events: Events, *, weighted: bool) -> Iterator[dict[str, Any]]:
    """Yield the events as the default format spells them."""
    types, keys, times_ms, ticks = events.attributes or Attributes()
    labels = {part: texts.strings() for part, texts in (("type", types), ("key", keys)) if texts}
    sources, targets = ids_as_text(events.sources), ids_as_text(events.targets)
    for at, insert in enumerate(events.inserts):
        event: dict[str, Any] = {"op": "tick"}
        if ticks is None or not ticks[at]:
            op = "insert" if insert else "delete"
            event = {"op": op, "source": sources[at], "target": targets[at]}
            if weighted and insert:
                event["weight"] = float(events.weights[at])
            event |= {part: column[at] for part, column in labels.items()}
        if times_ms is not None and times_ms[at] != NO_TIME:
            event["time"] = time_as_text(int(times_ms[at]))
        yield event
