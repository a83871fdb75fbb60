"""Decode Avro records: translate them, and hand each to the decoder of events or of changes."""

from collections.abc import Sequence

import numpy as np

from livepath_daemon.events.avro.registry import SchemaSource
from livepath_daemon.events.avro.translation import Translation, Translator
from livepath_daemon.events.decode import joined_events, make_decoder
from livepath_daemon.events.formats import MAX_REASON_CHARACTERS, Decoded, Rejection
from livepath_daemon.events.holders import NOTHING_RECENT, Recent
from livepath_daemon.log.protocol import Record
from livepath_daemon.settings import TopicSettings
from livepath_oracle.graph.columns import Events


class AvroDecoder:
    """The `Decoder` of a topic with a schema registry. For one thread at a time."""

    def __init__(
        self, settings: TopicSettings, source: SchemaSource, *, weighted: bool, directed: bool
    ) -> None:
        self.translator = Translator(settings, source)
        mapping = settings.mapping
        self._events = make_decoder("json", mapping, weighted=weighted)
        self._changes = make_decoder("debezium", mapping, weighted=weighted, directed=directed)

    def decode(
        self, records: Sequence[Record], partition: int = 0, recent: Recent = NOTHING_RECENT
    ) -> Decoded:
        """Return what the records do. Raises only what the source of schemas does."""
        return self.decode_translated(self.translator.translate(records), partition, recent)

    def decode_translated(
        self, translation: Translation, partition: int = 0, recent: Recent = NOTHING_RECENT
    ) -> Decoded:
        """Return what the translated records do. Never raises."""
        records, faults, of_table, doubts = translation
        if not faults and len(of_table) in (0, len(records)):
            decoded = (self._changes if of_table else self._events).decode(
                records, partition, recent
            )
            return decoded._replace(doubts=[*decoded.doubts, *doubts])

        rows = sorted(of_table)
        others = [at for at in range(len(records)) if at not in of_table and at not in faults]
        changes = self._changes.decode([records[at] for at in rows], partition, recent)
        events = self._events.decode([records[at] for at in others])
        rejections = [Rejection(at, why[:MAX_REASON_CHARACTERS]) for at, why in faults.items()]
        rejections += [Rejection(rows[at], why) for at, why in changes.rejections]
        rejections += [Rejection(others[at], why) for at, why in events.rejections]
        places = np.concatenate(
            [np.array(others, np.int64)[events.places], np.array(rows, np.int64)[changes.places]]
        )
        order = places.argsort(kind="stable")
        # A record that is no change leaves the state as the last change before it did.
        states = [recent, *changes.recents]
        changes_so_far = np.searchsorted(rows, np.arange(len(records)), "right")
        return Decoded(
            joined_events(events.events, _without_ticks(changes.events), order),
            places[order],
            sorted(rejections),
            events.tombstones + changes.tombstones,
            [rows[at] for at in changes.truncates],
            [states[count] for count in changes_so_far] if rows else (),
            [*events.doubts, *changes.doubts, *doubts],
        )


def _without_ticks(events: Events) -> Events:
    """Return a table's events with the column that says that none is a tick, as plain ones have."""
    ticks = np.zeros(len(events.inserts), np.bool_)
    return events._replace(attributes=events.attributes and events.attributes._replace(ticks=ticks))
