"""Turn a batch of records into columns of events, and name the records that are no events.

Each value is parsed by itself, so the fate of a record never depends on its neighbours. Values
joined into one document would parse a little faster, but two broken ones could then make a whole
one. The loop over a good batch runs in C, and ids and weights are validated by column.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, Protocol

import numpy as np

from livepath_daemon.events.attributes import as_labels, event_times_ms
from livepath_daemon.events.debezium import DebeziumDecoder
from livepath_daemon.events.formats import (
    MAX_REASON_CHARACTERS,
    SHORT_BYTES,
    Columns,
    Decoded,
    Format,
    Rejection,
    event_fault,
)
from livepath_daemon.events.holders import NOTHING_RECENT, Recent
from livepath_daemon.events.json import JsonFormat
from livepath_daemon.events.keys import edges_in_key, labels_in_key
from livepath_daemon.events.protobuf import ProtobufFormat
from livepath_daemon.log.protocol import Record
from livepath_daemon.settings import DEFAULT_MAPPING, FieldMapping
from livepath_oracle.errors import InvalidInputError
from livepath_oracle.graph.columns import Events, as_events, joined_without_attributes
from livepath_oracle.graph.edge_model import NO_TIME, Attributes, Texts, as_texts
from livepath_oracle.memory.arrays import Int64Array

UNLABELLED_TOMBSTONE = (
    "a tombstone's key does not hold the type and the key of an edge, so it deletes only the edge "
    "that has none. Send a delete for each edge"
)


class Decoder(Protocol):
    """Turns the records of one format into events."""

    def decode(
        self, records: Sequence[Record], partition: int = 0, recent: Recent = NOTHING_RECENT
    ) -> Decoded:
        """Return what the next records of a partition do. Nothing that they hold makes it raise.

        `recent` is the last of the `recents` that the records before them gave.
        """


def make_decoder(
    format: str, mapping: FieldMapping = DEFAULT_MAPPING, *, weighted: bool, directed: bool = False
) -> Decoder:
    """Return a decoder of json, protobuf or debezium records, for one thread at a time."""
    if format == "debezium":
        return DebeziumDecoder(mapping, weighted=weighted, directed=directed)
    return _ColumnDecoder(format_named(format, mapping), mapping, weighted=weighted)


@functools.cache
def format_named(name: str, mapping: FieldMapping) -> Format:
    """Return the format json or protobuf. Raises InvalidInputError for any other name."""
    if name == "json":
        return JsonFormat(mapping)
    if name == "protobuf":
        return ProtobufFormat(mapping.attributes)
    raise InvalidInputError(f"events cannot be written as {name!r}; use json or protobuf")


class _ColumnDecoder:
    def __init__(self, format: Format, mapping: FieldMapping, *, weighted: bool) -> None:
        self._format = format
        self._mapping = mapping
        self._weighted = weighted

    def decode(
        self, records: Sequence[Record], partition: int = 0, recent: Recent = NOTHING_RECENT
    ) -> Decoded:
        values = [value for record in records if (value := record.value) is not None]
        places = np.arange(len(records))
        if len(values) < len(records):
            places = places[[record.value is not None for record in records]]
        rejections: list[Rejection] = []

        parsed, faults = self._parse(values)
        places = _reject(places, faults, rejections)

        if self._mapping.attributes:
            timestamps = np.array([record.timestamp for record in records], np.int64)
            events, faults = self._validate_with_attributes(parsed, timestamps[places])
        else:
            columns = self._format.columns(parsed, weighted=self._weighted)
            events, faults = self._validate(columns, parsed)
        places = _reject(places, faults, rejections)
        decoded = Decoded(events, places, sorted(rejections), tombstones=0)
        return decoded if len(values) == len(records) else self._add_tombstones(decoded, records)

    def _add_tombstones(self, decoded: Decoded, records: Sequence[Record]) -> Decoded:
        """Add a delete for each edge that a tombstone's key names, as compaction would erase it.

        Such a delete has no time. Compaction removes tombstones, so they must not move the clock.
        """
        sources, targets, labels, places = [], [], [], []
        rejections, tombstones = decoded.rejections, 0
        for at, record in enumerate(records):
            if record.value is None:
                try:
                    named = labels_in_key(record.key, self._mapping)
                    for source, target in edges_in_key(record.key, self._mapping):
                        labels.append(named)
                        sources.append(source)
                        targets.append(target)
                        places.append(at)
                    tombstones += 1
                except ValueError as error:
                    rejections.append(Rejection(at, str(error)))
        deletes = as_events(sources, targets, [False] * len(places), None, weighted=self._weighted)
        if self._mapping.attributes:
            types, keys = (as_texts([one.get(part) for one in labels]) for part in ("type", "key"))
            times_ms, ticks = np.full(len(places), NO_TIME), np.zeros(len(places), np.bool_)
            deletes = deletes._replace(attributes=Attributes(types, keys, times_ms, ticks))
        fewest_labels = len(self._mapping.labels)
        doubts = [UNLABELLED_TOMBSTONE] if any(len(one) < fewest_labels for one in labels) else []
        all_places = np.concatenate([decoded.places, np.array(places, np.int64)])
        order = all_places.argsort(kind="stable")
        events = joined_events(decoded.events, deletes, order)
        return Decoded(events, all_places[order], sorted(rejections), tombstones, doubts=doubts)

    def _parse(self, values: list[bytes]) -> tuple[list[Any], dict[int, str]]:
        if max(map(len, values), default=0) <= SHORT_BYTES:
            with contextlib.suppress(ValueError):
                return list(map(self._format.parse_plain, values)), {}
        return _parse_each(self._format.parse, values)

    def _validate(self, columns: Columns, parsed: list[Any]) -> tuple[Events, dict[int, str]]:
        """Return the valid events, and what is wrong with each of the others."""
        try:
            return as_events(*columns, weighted=self._weighted), {}
        except InvalidInputError:
            faults = self._faults_in(columns, parsed)
        return self._events_without(faults, columns), faults

    def _validate_with_attributes(
        self, parsed: list[Any], timestamps: Int64Array
    ) -> tuple[Events, dict[int, str]]:
        """Do as `_validate`, for events that have types, keys or times, and for ticks."""
        format = self._format
        columns = format.columns(parsed, weighted=self._weighted)
        values = {part: format.values_of(parsed, part) for part in self._mapping.attributes}
        ticks = np.zeros(len(parsed), np.bool_)
        if "time" in values and None in columns.inserts:
            for at, insert in enumerate(columns.inserts):
                if insert is None and format.is_tick(parsed[at]):
                    ticks[at], columns.inserts[at] = True, False
                    columns.sources[at] = columns.targets[at] = 0
                    for part in self._mapping.labels:
                        values[part][at] = None
        events, faults = self._validate(columns, parsed)
        known_faults = len(faults)

        labels = {part: as_labels(values[part], part, faults) for part in self._mapping.labels}
        times_ms = None
        if "time" in values:
            times_ms = event_times_ms(values["time"], timestamps, faults, in_ms=format.times_in_ms)
        attributes = Attributes(labels.get("type"), labels.get("key"), times_ms, ticks)
        if len(faults) > known_faults:
            events = self._events_without(faults, columns)
        if faults:
            attributes = attributes.pick(np.delete(np.arange(len(parsed)), list(faults)))
        return events._replace(attributes=attributes), faults

    def _events_without(self, faults: dict[int, str], columns: Columns) -> Events:
        is_valid = [at not in faults for at in range(len(columns.inserts))]
        sources, targets, inserts, weights = (list(compress(c or (), is_valid)) for c in columns)
        return as_events(sources, targets, inserts, weights, weighted=self._weighted)

    def _faults_in(self, columns: Columns, parsed: list[Any]) -> dict[int, str]:
        sources, targets, inserts, weights = columns
        faults = {}
        for at, insert in enumerate(inserts):
            weight = weights[at] if insert and weights is not None else None
            if insert is None:
                faults[at] = self._format.op_fault(parsed[at])
            elif fault := event_fault(sources[at], targets[at], weight):
                faults[at] = fault
        return faults


def _parse_each(
    parse: Callable[[bytes], Any], values: list[bytes]
) -> tuple[list[Any], dict[int, str]]:
    parsed: list[Any] = []
    faults: dict[int, str] = {}
    remaining = map(parse, values)
    while True:
        try:
            parsed.extend(remaining)  # an error keeps what came before, and uses up its own value
        except ValueError as error:
            faults[len(parsed) + len(faults)] = str(error)[:MAX_REASON_CHARACTERS]
        else:
            return parsed, faults


def joined_events(first: Events, second: Events, order: Int64Array) -> Events:
    """Return the events of both, in this order of their places in the concatenation."""
    sources, targets, inserts, weights, _ = joined_without_attributes(first, second)
    return Events(
        sources.pick(order),
        targets.pick(order),
        inserts[order],
        weights[order],
        first.attributes
        and Attributes(*map(_joined_column, first.attributes, second.attributes or ())).pick(order),
    )


def _joined_column(first: Any, second: Any) -> Any:
    """Return one column of attributes after the other, or None if the first is None."""
    if not isinstance(first, Texts):
        return None if first is None else np.concatenate([first, second])
    return Texts(
        np.concatenate([first.starts, second.starts + len(first.text)]),
        np.concatenate([first.sizes, second.sizes]),
        np.concatenate([first.text, second.text]),
    )


def _reject(places: Int64Array, faults: dict[int, str], rejections: list[Rejection]) -> Int64Array:
    """Move the faulty ones of `places` to `rejections`, and return the rest."""
    if not faults:
        return places
    rejections.extend(Rejection(int(places[at]), reason) for at, reason in faults.items())
    return np.delete(places, list(faults))
