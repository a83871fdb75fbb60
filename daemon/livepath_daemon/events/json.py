"""An event as a JSON object, in the fields and the words of a mapping.

The mapping is turned into nested msgspec structs once, so any mapping is parsed in C, and the
fields that it does not name are skipped. An attribute is named for a part that it leads to.
"""

import contextlib
import re
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, Literal

import msgspec

from livepath.times import time_as_text
from livepath_daemon.events.formats import Columns, as_weight, json_within_limits
from livepath_daemon.settings import ATTRIBUTE_FLAGS, FieldMapping, words_in

Paths = dict[str, tuple[str, ...]]  # a part of an event -> the names that lead to it

_TICK = "tick"
# Whatever one of these holds, it spoils only an event that needs it.
_OPTIONAL_PARTS = ("weight", *ATTRIBUTE_FLAGS)
_READ_AS_MILLISECONDS = range(10**11, 10**14)
_PLACE_OF_ERROR = re.compile(r"malformed: .*\(byte (\d+)\)")
_NOT_FINITE = re.compile(rb"NaN|Infinity|nan\b|inf\b")


class JsonFormat:
    """The `Format` of JSON records under one mapping."""

    times_in_ms = False

    def __init__(self, mapping: FieldMapping) -> None:
        self._mapping = mapping
        self._paths = mapping.paths()
        self._struct, attributes = _struct_for(self._paths, str | bool | int)
        self._get = {part: attrgetter(".".join(names)) for part, names in attributes.items()}
        # The objects of an optional part may be missing, so the parser hands them over as they are.
        self._below = {part: path[len(attributes[part]) :] for part, path in self._paths.items()}
        self._flat = all(len(path) == 1 for path in self._paths.values()) and "op" in self._paths

        inserts, deletes = words_in(mapping.insert_words), words_in(mapping.delete_words)
        self._words = {True: _as_written(inserts[0]), False: _as_written(deletes[0])}
        self._inserts = {
            spell(word): word in inserts
            for word in inserts + deletes
            for spell in (str, str.casefold, _capitals)
        }
        # With the words known, the parser makes no string for an op. And it is the decoder's own
        # method, so that no Python runs between one record and the next.
        plain, _ = _struct_for(self._paths, Literal[tuple(self._inserts)] | bool | int)
        self.parse_plain: Callable[[bytes], Any] = msgspec.json.Decoder(plain).decode
        self._parse = msgspec.json.Decoder(self._struct).decode
        self._encode = msgspec.json.Encoder().encode
        self._has_ticks = {"op", "time"} <= self._paths.keys() and _TICK not in self._inserts

    def parse(self, value: bytes) -> Any:
        """Return the struct in a value. Raises ValueError with the reason."""
        json = json_within_limits(value)
        try:
            return self._parse(json)
        except msgspec.DecodeError as error:
            if self._has_ticks and (tick := self._tick_in(json)):
                return tick
            raise ValueError(_explain(str(error), json)) from None

    def columns(self, parsed: Sequence[Any], *, weighted: bool) -> Columns:
        """Return the structs as columns, which have weights only if `weighted`."""
        if self._flat:  # quicker than a getter
            sources, targets = [e.source for e in parsed], [e.target for e in parsed]
        else:
            sources, targets = (list(map(self._get[end], parsed)) for end in ("source", "target"))
        weights = None
        if weighted:
            values = self.values_of(parsed, "weight")
            weights = [value if type(value) is float else as_weight(value) for value in values]
        return Columns(sources, targets, self._inserts_of(parsed), weights)

    def values_of(self, parsed: Sequence[Any], part: str) -> list[Any]:
        """Return what each struct holds for an optional part, or None."""
        values = list(map(self._get[part], parsed))
        for name in self._below[part]:
            values = [within.get(name) if type(within) is dict else None for within in values]
        return values

    def is_tick(self, parsed: Any) -> bool:
        """Return whether the struct is a tick."""
        return self._has_ticks and str(self._get["op"](parsed)).casefold() == _TICK

    def op_fault(self, parsed: Any) -> str:
        """Return a sentence that names the unknown op and the words that are known."""
        mapping = self._mapping
        return (
            f"{mapping.op_field} is {self._get['op'](parsed)!r:.40}, which is in neither "
            f"--insert-words ({mapping.insert_words}) nor --delete-words ({mapping.delete_words})"
        )

    def serialize(
        self,
        source: str,
        target: str,
        weight: float | None,
        attributes: dict[str, Any] | None = None,
        *,
        insert: bool,
    ) -> bytes:
        """Return an event as JSON. Raises ValueError for a delete if records have no op field."""
        op = self._words[insert]
        if self._flat and not attributes:
            return self._encode(self._struct(op, source, target, weight))
        if not insert and "op" not in self._paths:
            raise ValueError("this topic's records have no op field, so none can be a delete")
        parts = {"op": op, "source": source, "target": target, "weight": weight}
        if attributes:
            parts |= attributes
            if "time" in attributes:
                parts["time"] = time_as_written(attributes["time"])
        return self._encode(self._struct(**parts)) if self._flat else self._object_of(parts)

    def serialize_tick(self, time_ms: int | None) -> bytes:
        """Return a tick as JSON. Raises ValueError if the records have no word for one."""
        if not self._has_ticks:
            raise ValueError(
                "this topic's records cannot be ticks: they have no op field, or the word tick "
                "means an insert or a delete"
            )
        return self._object_of({"op": _TICK, "time": time_as_written(time_ms)})

    def _object_of(self, parts: dict[str, Any]) -> bytes:
        """Return a JSON object with those of the parts that are not None, each in its field."""
        record: dict[str, Any] = {}
        for part, (*objects, name) in self._paths.items():
            if (value := parts.get(part)) is not None:
                within = record
                for outer in objects:
                    within = within.setdefault(outer, {})
                within[name] = value
        return self._encode(record)

    def _tick_in(self, json: bytes) -> Any:
        """Return the struct of a tick, with ends that mean nothing, or None if this is no tick."""
        try:
            fields = msgspec.json.decode(json)
        except ValueError:
            return None
        op, time = (field_at(self._paths[part], fields) for part in ("op", "time"))
        if type(op) is not str or op.casefold() != _TICK:
            return None
        return self._parse(self._object_of({"op": _TICK, "source": 0, "target": 0, "time": time}))

    def _inserts_of(self, parsed: Sequence[Any]) -> list[bool | None]:
        if "op" not in self._get:
            return [True] * len(parsed)
        inserts = self._inserts
        if self._flat:
            with contextlib.suppress(KeyError):
                return [inserts[event.op] for event in parsed]
        return [inserts.get(str(op).casefold()) for op in map(self._get["op"], parsed)]


def field_at(path: tuple[str, ...], within: Any) -> Any:
    """Return the value at this path in nested dictionaries, or None if there is none."""
    for name in path:
        within = within.get(name) if type(within) is dict else None
    return within


def time_as_written(time_ms: int | None) -> int | str | None:
    """Return the number itself, or text where its size would suggest another unit."""
    return time_ms if time_ms is None or time_ms in _READ_AS_MILLISECONDS else time_as_text(time_ms)


def _explain(error: str, json: bytes) -> str:
    """Name the NaN or Infinity at which the parser stopped. Python's own json writes those."""
    if place := _PLACE_OF_ERROR.search(error):
        at = int(place[1])
        for start in (at, at - 1, at - 4):  # the parser takes an n for the start of null
            if start >= 0 and (word := _NOT_FINITE.match(json, start)):
                return (
                    f"it holds {word[0].decode()}, which JSON does not allow; send a finite number"
                )
    return error


def _struct_for(paths: Paths, op: Any) -> tuple[type[msgspec.Struct], Paths]:
    """Return a struct that holds these parts, and for each the attributes that lead to it."""
    fields: list[Any] = []
    names: dict[str, str] = {}
    attributes: Paths = {}
    for name in dict.fromkeys(path[0] for path in paths.values()):
        below = {part: path[1:] for part, path in paths.items() if path[0] == name}
        first = next(iter(below))
        names[first] = name
        if first in _OPTIONAL_PARTS:  # they come last, so all that are below this name are optional
            fields.append((first, Any, None))
            attributes |= dict.fromkeys(below, (first,))
        elif not below[first]:
            fields.append((first, op if first == "op" else int | str))
            attributes[first] = (first,)
        else:
            inner, inner_attributes = _struct_for(below, op)
            fields.append((first, inner))
            attributes |= {part: (first, *rest) for part, rest in inner_attributes.items()}
    struct = msgspec.defstruct("Event", fields, rename=names, gc=False, omit_defaults=True)
    return struct, attributes


def _capitals(word: str) -> str:
    return word.upper() if word.isascii() else word


def _as_written(word: str) -> str | bool | int:
    """Return a word as it is written in a record: true or 1 stands for that JSON value."""
    if word.isdecimal() and str(int(word)) == word:
        return int(word)
    return {"true": True, "false": False}.get(word.casefold(), word)
