"""Turn JSON and query parameters into the bytes of a request, and a response's bytes into JSON.

protobuf's own library does the JSON, so 64-bit integers and infinity are strings, as proto3 says.
"""

import re
from typing import Any
from urllib.parse import parse_qsl

import msgspec
from google.protobuf import json_format
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from livepath.v1 import livepath_pb2 as pb
from livepath_daemon import limits
from livepath_daemon.service.refusals import Reason, Refusal
from livepath_oracle.errors import InvalidInputError

_TRUTHS = {"true": True, "1": True, "": True, "false": False, "0": False}
_UNKNOWN_OPTION = re.compile(
    f'Failed to parse options field: Message type "{pb.Options.DESCRIPTOR.full_name}" has no '
    'field named (".*") at "',
    re.DOTALL,
)


def from_json(body: bytes, kind: Descriptor) -> bytes:
    """Return the request that this JSON spells. No body at all is an empty request.

    Raises a Refusal or InvalidInputError. An unknown field is refused, since it may be misspelled.
    """
    values = sum(map(body.count, (b",", b"[", b"{")))
    if values > (most := limits.within_budget(limits.MAX_JSON_VALUES)):
        raise Refusal(
            Reason.PAST_LIMIT,
            f"the JSON has about {values:,} values; the limit is {most:,}. Split it into several",
        )
    request = _new(kind)
    try:
        text = body.decode("utf-8-sig").strip() or "{}"
        if not text.startswith("{"):
            raise json_format.ParseError("it must be a JSON object")
        json_format.Parse(text, request)
    except (json_format.ParseError, UnicodeError) as error:
        if unknown := _UNKNOWN_OPTION.match(str(error)):
            raise Refusal(
                Reason.UNKNOWN_OPTION,
                f"this livepath does not know the option {unknown[1]}, and will not answer as if "
                f"it were not set. It has {', '.join(f.json_name for f in _option_fields())}",
            ) from None
        raise InvalidInputError(f"the request is not a valid {kind.name}: {_tidy(error)}") from None
    return request.SerializeToString()


def to_json(response: bytes, kind: Descriptor) -> bytes:
    """Return the response as one line of JSON. It has the fields that are 0 or empty too."""
    message = _new(kind)
    message.ParseFromString(response)
    fields = json_format.MessageToDict(message, always_print_fields_with_no_presence=True)
    return msgspec.json.encode(fields) + b"\n"


def parameters_of(kind: Descriptor) -> list[FieldDescriptor]:
    """Return the fields that a query may set: the request's plain ones, and its options."""
    plain = [field for field in kind.fields if not field.message_type]
    return plain + (_option_fields() if "options" in kind.fields_by_name else [])


def words_of(field: FieldDescriptor) -> dict[str, str]:
    """Return an enum's values by their short words, such as "fast" for MODE_FAST."""
    assert field.enum_type
    names = (value.name for value in field.enum_type.values if value.number)
    return {name.partition("_")[2].lower(): name for name in names}


def from_query(query: str, kind: Descriptor) -> bytes:
    """Return the request that the query of an address spells. Raises InvalidInputError."""
    known = {name: one for one in parameters_of(kind) for name in (one.name, one.json_name)}
    given: dict[FieldDescriptor, list[str]] = {}
    try:
        for name, text in parse_qsl(query, keep_blank_values=True, errors="strict"):
            if name not in known:
                names = ", ".join(field.name for field in parameters_of(kind)) or "none"
                raise InvalidInputError(f"there is no parameter {name!r}; this route has {names}")
            given.setdefault(known[name], []).append(text)
    except UnicodeError:
        raise InvalidInputError("the query is not UTF-8") from None
    request = _new(kind)
    for field, texts in given.items():
        fields = {field.name: _value_of(field, texts)}
        try:
            part = fields if field.containing_type is kind else {"options": fields}
            json_format.ParseDict(part, request)
        except (json_format.ParseError, OverflowError):
            raise InvalidInputError(f"{field.name} cannot be {texts[-1]!r}") from None
    return request.SerializeToString()


def _value_of(field: FieldDescriptor, texts: list[str]) -> Any:
    """Return a parameter's value as proto3's JSON has it, which takes numbers as text."""
    if field.is_repeated:
        return texts
    if field.message_type is pb.Position.DESCRIPTOR:
        offsets = [text.split(":") for text in texts]
        if any(len(parts) != 2 for parts in offsets):
            raise InvalidInputError(f"{field.name} is PARTITION:OFFSET, once for each partition")
        return {"offsets": dict(offsets)}
    if len(texts) > 1:
        raise InvalidInputError(f"{field.name} is given {len(texts)} times")
    (text,) = texts
    if field.enum_type:
        words = words_of(field)
        if (name := words.get(text.lower(), text)) not in field.enum_type.values_by_name:
            raise InvalidInputError(f"{field.name} {text!r} is none of {', '.join(words)}")
        return name
    return _TRUTHS.get(text.lower(), text) if field.type == field.TYPE_BOOL else text


def _option_fields() -> list[FieldDescriptor]:
    return list(pb.Options.DESCRIPTOR.fields)


def _new(kind: Descriptor) -> Message:
    return GetMessageClass(kind)()


def _tidy(error: Exception) -> str:
    """Return the library's message on one line, without the dots that it adds at each level."""
    return " ".join(str(error).split()).rstrip(".")
