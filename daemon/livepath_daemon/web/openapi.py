"""The routes of the calls, and their description in OpenAPI 3.1. Both follow from the proto."""

import re
from importlib.metadata import version
from importlib.resources import files
from typing import Any, NamedTuple

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from livepath.errors import REASON_KEY
from livepath.v1 import livepath_pb2 as pb
from livepath_daemon.service.requests import SERVICE, path_of
from livepath_daemon.web.call import JSON
from livepath_daemon.web.messages import parameters_of, words_of

Schema = dict[str, Any]


class Route(NamedTuple):
    """A path at which an RPC is called."""

    rpc: str
    request: Descriptor
    response: Descriptor
    is_get: bool = False  # its request is in the query, and not in the body of a POST
    summary: str = ""  # where the proto has none


def _routes() -> dict[str, Route]:
    unary = {
        method.name: Route(method.name, method.input_type, method.output_type)
        for method in pb.DESCRIPTOR.services_by_name["OracleService"].methods
        if not method.server_streaming
    }
    routes = {path_of(name): route for name, route in unary.items()}
    for name in ("Distance", "Path", "Paths", "Nearest", "Status"):
        routes[f"/v1/{name.lower()}"] = unary[name]._replace(is_get=True)
    nothing = pb.StatusRequest.DESCRIPTOR
    for path, rpc, response, summary in (
        ("/v1/sample", "Sample", pb.Vertices, "Some vertices, drawn at random."),
        ("/v1/cycles", "LatestCycles", pb.CyclesResponse, "The latest cycles, newest first."),
    ):
        routes[path] = Route(rpc, nothing, response.DESCRIPTOR, is_get=True, summary=summary)
    return routes


ROUTES = _routes()

_TEXT, _INTEGER = {"type": "string"}, {"type": "integer"}
_LONG = {"type": "string", "format": "int64", "pattern": "^-?[0-9]+$"}
_SCALARS: dict[int, Schema] = {
    FieldDescriptor.CPPTYPE_BOOL: {"type": "boolean"},
    FieldDescriptor.CPPTYPE_STRING: _TEXT,
    FieldDescriptor.CPPTYPE_INT32: _INTEGER,
    FieldDescriptor.CPPTYPE_UINT32: _INTEGER | {"minimum": 0},
    FieldDescriptor.CPPTYPE_INT64: _LONG,
    FieldDescriptor.CPPTYPE_UINT64: _LONG,
    FieldDescriptor.CPPTYPE_DOUBLE: {
        "oneOf": [{"type": "number"}, {"type": "string", "enum": ["Infinity"]}]
    },
}
_FAILURE = {
    "description": "The call failed. The HTTP status follows from the code, as in Connect.",
    "headers": {REASON_KEY: {"description": "A stable word for the cause.", "schema": _TEXT}},
    "content": {
        JSON: {
            "schema": {
                "type": "object",
                "required": ["code", "message"],
                "properties": {"code": _TEXT, "message": _TEXT},
            }
        }
    },
}
# A line of the proto that declares a service, message, enum, RPC or field, after its comment.
_DECLARATION = re.compile(
    r"((?:^ *//.*\n)*)^(?:(?:service|message|enum) (\w+)|  rpc (\w+)|  (?:.* )?(\w+) = \d+;)",
    re.MULTILINE,
)


def description() -> Schema:
    """Return the OpenAPI document of all routes."""
    describer = _Describer()
    paths = {path: describer.path(route) for path, route in ROUTES.items()}
    return {
        "openapi": "3.1.0",
        "info": {"title": "livepath", "version": version("livepath")} | describer.comment(SERVICE),
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {
            "schemas": describer.schemas,
            "responses": {"Failure": _FAILURE},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


class _Describer:
    """Describes routes, and collects the schemas of the messages that they use."""

    def __init__(self) -> None:
        self.schemas: dict[str, Schema] = {}
        self._comments: dict[str, str] = {}  # the stubs do not keep them
        proto, outer = (files("livepath.v1") / "livepath.proto").read_text("utf-8"), ""
        for comment, block, rpc, field in _DECLARATION.findall(proto):
            outer = f"{pb.DESCRIPTOR.package}.{block}" if block else outer
            name = outer if block else f"{outer}.{rpc or field}"
            self._comments[name] = " ".join(re.sub(r"(?m)^ *//", "", comment).split())

    def comment(self, full_name: str) -> Schema:
        return {"description": text} if (text := self._comments.get(full_name)) else {}

    def path(self, route: Route) -> Schema:
        operation: Schema = {
            "operationId": f"get{route.rpc}" if route.is_get else route.rpc,
            "description": route.summary or self._comments[f"{SERVICE}.{route.rpc}"],
            "responses": {
                "200": {"description": "The answer.", "content": self._content(route.response)},
                "default": {"$ref": "#/components/responses/Failure"},
            },
        }
        if route.is_get:
            parameters = list(map(self._parameter, parameters_of(route.request)))
            return {"get": operation | {"parameters": parameters}}
        body = {"required": True, "content": self._content(route.request)}
        return {"post": operation | {"requestBody": body}}

    def _parameter(self, field: FieldDescriptor) -> Schema:
        schema: Schema
        if field.enum_type:
            schema = _TEXT | {"enum": list(words_of(field))}
        elif field.message_type:
            item = _TEXT | {"description": "PARTITION:OFFSET", "pattern": "^[0-9]+:[0-9]+$"}
            schema = {"type": "array", "items": item}
        else:
            schema = self._field(field)
        place = {"name": field.name, "in": "query", "required": field.name in ("source", "target")}
        return place | self.comment(field.full_name) | {"schema": schema}

    def _content(self, kind: Descriptor) -> Schema:
        return {JSON: {"schema": self._message(kind)}}

    def _message(self, kind: Descriptor) -> Schema:
        if kind.name not in self.schemas:
            fields = {f.json_name: self._field(f) | self.comment(f.full_name) for f in kind.fields}
            schema = {"type": "object", "properties": fields}
            self.schemas[kind.name] = self.comment(kind.full_name) | schema
        return {"$ref": f"#/components/schemas/{kind.name}"}

    def _field(self, field: FieldDescriptor) -> Schema:
        kind, enum = field.message_type, field.enum_type
        if kind and kind.GetOptions().map_entry:
            values = self._field(kind.fields_by_name["value"])
            return {"type": "object", "additionalProperties": values}
        if enum:
            names = [value.name for value in enum.values]
            comments = {name: self._comments[f"{enum.full_name}.{name}"] for name in names}
            told = (f"{name}: {text}" for name, text in comments.items() if text)
            self.schemas[enum.name] = _TEXT | {"enum": names, "description": "\n\n".join(told)}
            one = {"$ref": f"#/components/schemas/{enum.name}"}
        else:
            one = self._message(kind) if kind else _SCALARS[field.cpp_type]
        return {"type": "array", "items": one} if field.is_repeated else one
