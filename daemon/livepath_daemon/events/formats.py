"""What all formats of records share: their interface, their limits, and what a valid event is.

Confluent's serializers put a header before a value: a zero byte and a schema id of 4 bytes, or a
one and a GUID of 16. Neither JSON nor protobuf can begin with those bytes, so the header is skipped
without a flag. Only for Avro is the registry asked for the schema.
"""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from livepath_daemon.events.holders import Recent
from livepath_daemon.limits import MAX_RECORD_BYTES, MAX_RECORD_NESTING
from livepath_oracle.graph.columns import Events, id_fault, weight_fault
from livepath_oracle.memory.arrays import Int64Array

# A parser's message may quote the record.
MAX_REASON_CHARACTERS = 200
# Narrower than what float() takes, which includes "1_0", "nan" and the digits of other scripts.
_NUMBER_IN_TEXT = re.compile(r" *[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)? *", re.ASCII)

# A level of nesting takes two bytes, so a valid value of this size is within every limit.
SHORT_BYTES = 2 * MAX_RECORD_NESTING

HEADER_BYTES = {b"\x00": 5, b"\x01": 17}
_MAX_VARINT_BYTES = 5
_CUT_SHORT = "it begins like a schema registry's header, but that is cut short or damaged"


class Rejection(NamedTuple):
    """A record that is no valid event, and why."""

    index: int  # type: ignore[assignment]  # of the record in its batch
    reason: str  # may quote the record: escape it before showing it


class Decoded(NamedTuple):
    """What a batch of records does to the graph."""

    events: Events
    places: Int64Array  # for each event, the index of its record; never descending
    rejections: list[Rejection]  # ascending
    tombstones: int
    truncates: Sequence[int] = ()  # the indices of the records that delete every edge; ascending
    recents: Sequence[Recent] = ()  # the state after each record; empty if the format needs none
    doubts: Sequence[str] = ()  # what may have been misread, and what to set; they quote no record


class Columns(NamedTuple):
    """Events as their records spell them, not yet validated."""

    sources: list[int | str]
    targets: list[int | str]
    inserts: list[bool | None]  # None for a word that means neither
    weights: list[float] | None  # None unless the graph is weighted; NaN where there is no number


class Format(Protocol):
    """The syntax of a record that holds one event."""

    times_in_ms: bool  # else the size of a number tells its unit, and a time may be text

    def parse_plain(self, value: bytes, /) -> Any:
        """Parse a short value quickly. Raises ValueError for a wrong or merely unusual one."""

    def parse(self, value: bytes, /) -> Any:
        """Parse one value. Raises ValueError with the reason."""

    def columns(self, parsed: Sequence[Any], *, weighted: bool) -> Columns:
        """Return parsed values as columns, which have weights only if `weighted`."""

    def values_of(self, parsed: Sequence[Any], part: str) -> list[Any]:
        """Return the type, the key or the time of each, not yet validated, or None for none."""

    def is_tick(self, parsed: Any, /) -> bool:
        """Return whether this parsed value, which is no insert and no delete, is a tick."""

    def op_fault(self, parsed: Any, /) -> str:
        """Return why this parsed value is neither an insert nor a delete."""

    def serialize(
        self,
        source: str,
        target: str,
        weight: float | None,
        attributes: dict[str, Any] | None = None,
        *,
        insert: bool,
    ) -> bytes:
        """Return an event's value. Raises ValueError if the format cannot express it.

        `attributes` may hold a type, a key, and a time in milliseconds.
        """

    def serialize_tick(self, time_ms: int | None) -> bytes:
        """Return a tick's value. Raises ValueError if the format cannot express it."""


def event_fault(source: object, target: object, weight: float | None) -> str | None:
    """Return why this is no valid event, or None. A `weight` of None is not checked."""
    if fault := id_fault(source):
        return f"source {fault}"
    if fault := id_fault(target):
        return f"target {fault}"
    if weight is None:
        return None
    if weight != weight:
        return "weight is missing or not a number; an insert into a weighted graph needs one"
    return weight_fault(weight)


def as_weight(value: object) -> float:
    """Return the number in any JSON value, be it text such as "2.5", or else NaN."""
    if type(value) is float:
        return value
    if type(value) is str and _NUMBER_IN_TEXT.fullmatch(value):
        return float(value)
    if type(value) is not int:
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf


def within_size(value: bytes) -> bytes:
    """Return the value unchanged. Raises ValueError if it is too large for a record."""
    if len(value) > MAX_RECORD_BYTES:
        raise ValueError(f"it has {len(value)} bytes; a record has at most {MAX_RECORD_BYTES}")
    return value


def json_within_limits(value: bytes) -> bytes:
    """Return the JSON in a value. Raises ValueError if it is too large or nests too deep.

    The parser's own limit on nesting depends on the stack that is left, so replicas would disagree.
    """
    json = unframed_json(within_size(value))
    if len(json) > SHORT_BYTES:
        brackets = json.count(b"{") + json.count(b"[")
        if brackets > MAX_RECORD_NESTING and (depth := _nesting(json)) > MAX_RECORD_NESTING:
            raise ValueError(f"it nests {depth} deep; a record nests at most {MAX_RECORD_NESTING}")
    return json


def _nesting(json: bytes) -> int:
    """Return how deep the brackets outside strings go. The time is linear for any input."""
    unescaped = json.replace(b"\\\\", b"").replace(b'\\"', b"")
    syntax = np.frombuffer(b"".join(unescaped.split(b'"')[::2]), np.uint8)
    opens = (syntax == ord("{")) | (syntax == ord("["))
    closes = (syntax == ord("}")) | (syntax == ord("]"))
    return int(np.cumsum(opens.astype(np.int8) - closes, dtype=np.int32).max(initial=0))


def unframed_json(value: bytes) -> bytes:
    """Return the value without a registry's header. Raises ValueError if no JSON follows one."""
    if not (header := HEADER_BYTES.get(value[:1])):
        return value
    body = value[header:]
    if not body.lstrip().startswith(b"{"):
        raise ValueError(
            "it has a schema registry's header, and no JSON object after it; "
            "check --format; Avro needs --format avro and --schema-registry"
        )
    return body


def unframed_protobuf(value: bytes) -> bytes:
    """Return the value without a registry's header. Raises ValueError if that is cut short.

    For protobuf the header ends in a list: the indices of the message's type in its schema.
    """
    if not (header := HEADER_BYTES.get(value[:1])):
        return value
    count, at = _varint(value, header)
    for _ in range(count):
        _, at = _varint(value, at)
    return value[at:]


def _varint(value: bytes, at: int) -> tuple[int, int]:
    """Return the zigzag number that starts here, and where it ends."""
    number = 0
    for size, byte in enumerate(value[at : at + _MAX_VARINT_BYTES]):
        number |= (byte & 0x7F) << 7 * size
        if byte < 0x80:
            return number >> 1, at + size + 1
    raise ValueError(_CUT_SHORT)
