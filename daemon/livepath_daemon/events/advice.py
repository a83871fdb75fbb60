"""Tell the owner of a topic what to set, where its records could make the graph wrong."""

from collections.abc import Mapping, Sequence
from typing import Any

from livepath_daemon.events.debezium import FULL_IDENTITY, LONE_TOMBSTONE, label_columns
from livepath_daemon.events.keys import edges_in_key, labels_in_key, row_key
from livepath_daemon.events.preview import Verdict
from livepath_daemon.settings import Settings, TopicSettings

Edge = tuple[str, ...]  # its ends, and those of its type and its key that are read

_DO_NOT_COMPACT = "set cleanup.policy=delete"


def order_warnings(verdicts: Sequence[Verdict], *, directed: bool) -> list[str]:
    """Return warnings of events whose order is undefined, on a topic of several partitions."""
    warnings = []
    if any(verdict.kind == "truncate" for verdict in verdicts):
        warnings.append("a daemon stops at a truncate, unless the topic has one partition")
    if unkeyed := sum(bool(_changes(one)) and one.record.key is None for one in verdicts):
        warnings.append(
            f"records without a key: {unkeyed}. Give all events of an edge the same key"
        )
    first_seen: dict[Edge, int] = {}
    for verdict in verdicts:
        for event in _changes(verdict):
            ends = event["source"], event["target"]
            first = first_seen.setdefault(_edge(event, directed=directed), verdict.partition)
            if first != verdict.partition:
                return [
                    *warnings,
                    f"the edge {_spell(ends)} has events in partitions {first} and "
                    f"{verdict.partition}, so their order is undefined. Give them the same key"
                    + ("" if directed else ", or pass --directed if the two ways are two edges"),
                ]
    return warnings


def compaction_warnings(
    verdicts: Sequence[Verdict],
    settings: TopicSettings,
    config: Mapping[str, str],
    *,
    directed: bool,
) -> list[str]:
    """Return what compaction would lose. `config` is the topic's, or empty if it is not known."""
    if "compact" not in config.get("cleanup.policy", "compact"):
        return []
    if settings.format == "debezium":
        faults = _faults_of_row_keys(verdicts, settings)
    else:
        faults = _faults_of_edge_keys(verdicts, settings, directed=directed)
    if "time" in settings.mapping.attributes:
        faults.append(
            "it may keep a late event in place of a newer one, so that a replay reaches another "
            f"graph; with --window, {_DO_NOT_COMPACT}"
        )
    kept_seconds = int(config.get("delete.retention.ms", 0)) // 1000
    has_tombstones = settings.format == "debezium" or any(v.kind == "tombstone" for v in verdicts)
    if config and has_tombstones and kept_seconds < 2 * Settings.rebuild_interval_seconds:
        faults.append(
            f"it keeps tombstones for only {kept_seconds:,} s, so a restart can miss a delete; "
            "raise delete.retention.ms above --rebuild-interval plus your longest outage"
        )
    opening = "the topic is compacted, and" if config else "if the topic is compacted:"
    return [f"{opening} {fault}" for fault in faults]


def retention_warnings(config: Mapping[str, str], window_ms: int | None) -> list[str]:
    """Return a warning if the topic forgets events that are still within the window."""
    deletes = "delete" in config.get("cleanup.policy", "")
    kept_ms = int(config.get("retention.ms", -1))
    if window_ms is None or not deletes or not 0 <= kept_ms < window_ms:
        return []
    return [
        f"the topic keeps records for {kept_ms // 1000:,} s, which is less than the window, so a "
        "daemon on an empty folder would lack edges; raise retention.ms, or start from a backup"
    ]


def table_warnings(
    verdicts: Sequence[Verdict], doubts: Sequence[str], *, directed: bool
) -> list[str]:
    """Return the decoder's doubts about a table's records, and any edge that has two rows."""
    # A sample may begin between a delete and its tombstone. The topic's settings tell more.
    warnings = [doubt for doubt in doubts if doubt != LONE_TOMBSTONE]
    rows_of: dict[Edge, set[bytes]] = {}
    edge_of: dict[bytes, Edge] = {}
    next_place = None
    for verdict in verdicts:
        place = verdict.partition, verdict.record.offset
        if place != next_place or verdict.kind in ("truncate", "rejected"):
            rows_of, edge_of = {}, {}  # rows may have changed unseen
        next_place = verdict.partition, verdict.record.offset + 1
        row = row_key(verdict.record.key).name
        if row in edge_of:
            rows_of[edge_of.pop(row)].discard(row)
        for event in verdict.events:
            if event["op"] == "insert":
                edge_of[row] = _edge(event, directed=directed)
                rows_of.setdefault(edge_of[row], set()).add(row)
    has_keys = any("key" in event for verdict in verdicts for event in verdict.events)
    if shared := [edge for edge, rows in rows_of.items() if len(rows) > 1]:
        warnings.append(
            f"two rows hold the edge {_spell(shared[0])}, and deleting either would delete it. "
            "Keep one row for each edge"
            + ("" if has_keys else ", or pass --parallel")
            + ("" if directed else ", or pass --directed if the two ways are two edges")
        )
    return warnings


def table_advice(verdicts: Sequence[Verdict], settings: TopicSettings) -> list[str]:
    """Return the settings that matter to this table, and that its records do not reveal."""
    advice = [
        "if an end or the weight may be NULL and has a default, set "
        "replace.null.with.default=false on the key and value converters"
        + (", or for Avro ignore.default.for.nullables=true" if settings.schema_registry else "")
    ]
    keys, ends = _key_columns(verdicts), _end_columns(settings)
    if any(not ends <= columns for columns in keys):
        advice.append(f"the key lacks an end, so changes need the whole old row; {FULL_IDENTITY}")
    elif any(not _naming_columns(settings) <= columns for columns in keys):
        advice.append(
            "the key lacks the column of the edge's type or key, so changes need the whole old "
            f"row; {FULL_IDENTITY}"
        )
    if any(columns in (ends, set()) for columns in keys):
        advice.append(
            "unless the two ends are the primary key, and it is not DEFERRABLE, an UPDATE that "
            "swaps the ends of two rows loses an edge; key the records by an id"
        )
    return [
        *advice,
        "to follow TRUNCATE, set skipped.operations=none on the connector",
        "edges stay if their partition of the table is truncated or dropped, or if MySQL before "
        "9.6 deletes their rows by ON DELETE CASCADE; delete such rows with DELETE first",
    ]


def _faults_of_row_keys(verdicts: Sequence[Verdict], settings: TopicSettings) -> list[str]:
    if all(_naming_columns(settings) <= columns for columns in _key_columns(verdicts)):
        return []
    if settings.mapping.labels:
        return [
            "its keys do not hold all the columns that name an edge, so an edge that was deleted "
            f"or moved can stay; {_DO_NOT_COMPACT}"
        ]
    return [
        "its keys do not hold both ends, so an edge that was deleted or moved can stay; make the "
        f"two ends the primary key, or {_DO_NOT_COMPACT}"
    ]


def _end_columns(settings: TopicSettings) -> set[str]:
    return {settings.mapping.column("source"), settings.mapping.column("target")}


def _naming_columns(settings: TopicSettings) -> set[str]:
    return _end_columns(settings) | set(label_columns(settings.mapping).values())


def _key_columns(verdicts: Sequence[Verdict]) -> set[frozenset[str]]:
    """Return each set of columns that the key of some row has."""
    changes = (v for v in verdicts if v.events or v.kind == "tombstone")
    return {frozenset(row_key(verdict.record.key).cells) for verdict in changes}


def _faults_of_edge_keys(
    verdicts: Sequence[Verdict], settings: TopicSettings, *, directed: bool
) -> list[str]:
    """Find keys that two edges have, or could have: compaction may have left only one of them."""
    edge_of: dict[bytes, Edge] = {}
    for verdict in verdicts:
        if verdict.kind != "accepted" or not _changes(verdict):
            continue
        if (key := verdict.record.key) is None:
            continue
        (event,) = verdict.events
        edge, ends = _edge(event, directed=directed), (event["source"], event["target"])
        try:
            named = [tuple(map(str, one)) for one in edges_in_key(key, settings.mapping)]
            labels = labels_in_key(key, settings.mapping)
        except ValueError:
            named, labels = [], {}
        if named and any(event[part] != labels.get(part, "") for part in settings.mapping.labels):
            return [
                f"all edges between {_spell(ends)} share a key, whatever their types and keys. "
                f"Only the last event of them all is kept; {_DO_NOT_COMPACT}"
            ]
        if (other := edge_of.setdefault(key, edge)) != edge:
            fault = f"the edges {_spell(other)} and {_spell(edge)} share a key"
        elif directed and ends not in named and ends[::-1] in named:
            fault = f"the edge {_spell(ends)} has the key of the opposite direction"
        elif len(named) > 1 and {ends, ends[::-1]} & set(named):
            fault = f"the ids of {_spell(ends)} hold spaces, so another edge can have its key"
        else:
            continue
        return [f"{fault}. Only one of them is kept; give each its own key, or {_DO_NOT_COMPACT}"]
    return []


def _edge(event: Mapping[str, str], *, directed: bool) -> Edge:
    ends = event["source"], event["target"]
    labels = (event[part] for part in ("type", "key") if part in event)
    return (*(ends if directed else sorted(ends)), *labels)


def _changes(verdict: Verdict) -> list[dict[str, Any]]:
    """Return the record's events that name an edge."""
    return [event for event in verdict.events if event["op"] != "tick"]


def _spell(edge: Edge) -> str:
    return " ".join(map(repr, edge))
