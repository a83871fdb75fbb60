"""Daemons with --http that the tests of its routes and of its page share, and a plain client."""

import http.client
import json
from typing import Any, NamedTuple

import pytest

from tests.support.daemon import Daemon

HTTP = "--http=127.0.0.1:0"
SERVICE = "/livepath.v1.OracleService/"


class Response(NamedTuple):
    status: int
    headers: Any
    body: bytes

    @property
    def json(self):
        assert self.headers["Content-Type"] == "application/json"
        return json.loads(self.body, parse_constant=pytest.fail)  # a bare Infinity is not JSON

    @property
    def refusal(self):
        return self.status, self.json["code"], self.headers["livepath-reason"]


def fetch(daemon, path, body=None, headers=(), method=None, tls=None):
    """A GET, or a POST if there is a body. A dict is sent as JSON."""
    if tls:
        connection = http.client.HTTPSConnection(daemon.http_address, timeout=60, context=tls)
    else:
        connection = http.client.HTTPConnection(daemon.http_address, timeout=60)
    sent = {} if body is None else {"Content-Type": "application/json"}
    sent = {name: value for name, value in (sent | dict(headers)).items() if value is not None}
    body = json.dumps(body).encode() if isinstance(body, dict) else body
    try:
        connection.request(method or ("GET" if body is None else "POST"), path, body, sent)
        response = connection.getresponse()
        return Response(response.status, response.headers, response.read())
    finally:
        connection.close()


@pytest.fixture(scope="session")
def _web_daemon(tmp_path_factory):
    flags = "--directed", "--weighted", "--typed", "--window=30d", "--cycles=12"
    with Daemon(
        tmp_path_factory.mktemp("web"), HTTP, "--http-host=Graph.example", *flags
    ) as daemon:
        yield daemon


@pytest.fixture
def web(_web_daemon):
    """A daemon without tokens. Its graph is empty, and has every flag that the page shows."""
    if ids := [id for part in _web_daemon.client.export() for id in part.vertices]:
        _web_daemon.client.remove_vertices(ids)
    return _web_daemon


def inserts(*edges):
    """The events for edges that are written as (source, target, weight[, type])."""
    fields = "source", "target", "weight", "type"
    return [{"op": "insert", **dict(zip(fields, edge, strict=False))} for edge in edges]
