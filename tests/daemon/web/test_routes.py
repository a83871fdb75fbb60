"""The calls over HTTP give gRPC's answers and errors, in proto3's JSON and Connect's terms."""

import gzip
import json
import math
import socket
import subprocess
import sys
from urllib.parse import urlencode

import jsonschema
import networkx as nx
import openapi_spec_validator
import pytest
from connectrpc.client import ConnectClientSync
from connectrpc.code import Code
from connectrpc.compat import google_protobuf_binary_codec, google_protobuf_json_codec
from connectrpc.errors import ConnectError
from connectrpc.method import IdempotencyLevel, MethodInfo, StreamType
from google.protobuf import json_format

from livepath.v1 import livepath_pb2 as pb
from livepath_daemon import limits
from livepath_daemon.service.refusals import Reason
from livepath_daemon.web.call import HTTP_STATUSES
from tests.support.daemon import eventually
from tests.support.served import channel_to, random_graph
from tests.support.web import SERVICE, fetch, inserts

SQUARE = inserts(("a", "b", 1, "paid"), ("b", "d", 1, "lent"), ("a", "c", 2, "paid"))
SQUARE += inserts(("c", "d", 2.5, "paid"))
PAIR = {"source": "a", "target": "d"}
LISTS = {"sources": {"ids": ["a", "d", "x"]}, "targets": {"ids": ["d", "a", "a"]}}
QUERIES = {
    "Distance": PAIR | {"options": {"maxDistance": "Infinity", "mode": "MODE_EXACT"}},
    "Path": PAIR | {"options": {"with_edges": True, "types": ["paid"]}},
    "Distances": LISTS,
    "Matrix": LISTS,
    "Paths": PAIR | {"limit": 5, "options": {"withEdges": True}},
    "Nearest": {"source": "d", "options": {"direction": "DIRECTION_IN"}},
    "Status": {},
}
INVALID = 400, "invalid_argument", "invalid-request"


def get(daemon, route, **parameters):
    return fetch(daemon, f"/v1/{route}?{urlencode(parameters, doseq=True)}")


def test_distances_and_paths_agree_with_networkx_whatever_the_ids_hold(web):
    odd = dict(zip("01234", ["a b+c", "x&y=z#", "%41/?", "\n\"'", "日本 🙂"], strict=True))
    graph = nx.relabel_nodes(random_graph(1, directed=True, weighted=True), odd)
    events = [
        {"op": "OP_INSERT", "source": source, "target": target, "weight": weight}
        for source, target, weight in graph.edges(data="weight")
    ]
    assert fetch(web, SERVICE + "Write", {"events": events}).status == 200
    outcomes = set()
    for source in odd.values():
        truth = nx.single_source_dijkstra_path_length(graph, source)
        for target in list(graph)[::12]:
            pair = {"source": source, "target": target}
            answer, path = (
                get(web, "distance", **pair).json["answer"],
                get(web, "path", **pair).json,
            )
            assert answer == path["answer"]
            assert answer["distance"] == truth.get(target, "Infinity")
            if target in truth:
                assert nx.path_weight(graph, path["vertices"], "weight") == truth[target]
            outcomes.add(answer["outcome"])
    assert outcomes == {"OUTCOME_REACHABLE", "OUTCOME_UNREACHABLE"}


def test_every_unary_call_gives_what_grpc_gives_in_the_shape_that_openapi_promises(web):
    web.client.write(SQUARE)
    document = fetch(web, "/openapi.json").json
    openapi_spec_validator.validate(document)

    def check(value, content):
        jsonschema.validate(value, document | content["content"]["application/json"]["schema"])

    service = pb.DESCRIPTOR.services_by_name["OracleService"]
    unary = {SERVICE + method.name for method in service.methods if not method.server_streaming}
    assert {path for path, item in document["paths"].items() if "post" in item} == unary
    assert unary == {SERVICE + rpc for rpc in (*QUERIES, "Write", "Rebuild")}
    for rpc, query in QUERIES.items():
        answer = fetch(web, SERVICE + rpc, query).json
        request = json_format.ParseDict(query, getattr(pb, f"{rpc}Request")())
        with channel_to(web) as channel:
            raw = channel.unary_unary(SERVICE + rpc)(request.SerializeToString(), timeout=60)
        kind = getattr(pb, f"{rpc}Response")
        assert json_format.ParseDict(answer, kind()) == kind.FromString(raw), rpc
        operation = document["paths"][SERVICE + rpc]["post"]
        check(query, operation["requestBody"])
        check(answer, operation["responses"]["200"])
    with pytest.raises(jsonschema.ValidationError):
        check({"vertices": 4}, operation["responses"]["200"])  # a uint64 is text
    parameters = document["paths"]["/v1/path"]["get"]["parameters"]
    described = {parameter["name"]: parameter.get("description") for parameter in parameters}
    assert described.keys() == {"source", "target", *pb.Options.DESCRIPTOR.fields_by_name}
    assert described["max_distance"] == "Report no path that is longer than this."


def test_json_spells_infinity_long_integers_and_zeros_as_proto3_does(web):
    offsets = {"0": str(web.client.write(SQUARE)[0])}
    assert get(web, "distance", source="d", target="a").json == {
        "answer": {
            "outcome": "OUTCOME_UNREACHABLE",
            "distance": "Infinity",
            "lowerBound": "Infinity",
            "exact": True,
        },
        "position": {"offsets": offsets},
    }
    assert get(web, "distance", source="a", target="a").json["answer"]["distance"] == 0
    assert get(web, "status").json["edges"] == "4"


@pytest.mark.parametrize(
    ("options", "vertices"),
    [
        ({}, "abd"),
        ({"mode": "fast", "with_edges": ""}, "abd"),
        ({"avoid": ["b", "x"]}, "acd"),
        ({"avoid": ["b", "c"]}, ""),
        ({"types": "paid", "mode": "MODE_EXACT"}, "acd"),
        ({"types": ["paid", "lent"], "at_least": "0:0"}, "abd"),
        ({"maxDistance": 1.5}, ""),
        ({"max_distance": "Infinity", "max_hops": 1}, ""),
        ({"direction": "in"}, ""),
        ({"direction": "any", "source": "d", "target": "a"}, "dba"),
    ],
    ids=str,
)
def test_options_are_query_parameters(web, options, vertices):
    web.client.write(SQUARE)
    path = get(web, "path", **PAIR | options).json
    assert path["vertices"] == list(vertices)
    assert bool(path["edges"]) == ("with_edges" in options)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("source=a", "target"),
        ("source=a&source=b&target=c", "source is given 2 times"),
        ("source=%ff&target=b", "not UTF-8"),
        ("source=a&target=b&maxhops=2", "no parameter 'maxhops'; this route has source, target"),
        ("source=a&target=b&mode=quick", "'quick' is none of exact, fast, estimate"),
        ("source=a&target=b&max_hops=-1", "max_hops cannot be '-1'"),
        ("source=a&target=b&max_hops=1e999", "max_hops cannot be"),
        ("source=a&target=b&max_distance=far", "max_distance cannot be 'far'"),
        ("source=a&target=b&max_distance=NaN", "max_distance"),
        ("source=a&target=b&with_edges=perhaps", "with_edges cannot be"),
        ("source=a&target=b&at_least=7", "PARTITION:OFFSET"),
        ("source=a&target=b&at_least=0:x", "at_least cannot be"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(web, query, cause):
    response = fetch(web, f"/v1/path?{query}")
    assert response.refusal == INVALID
    assert cause in response.json["message"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b'{"events": [', "Failed to load JSON"),
        (b"[]", "JSON object"),
        (b'{"events": [{"source": "\xff"}]}', "utf-8"),
        (b'{"event": []}', 'no field named "event"'),
        (b'{"events": [{"op": "insert"}]}', "Invalid enum value insert"),
        (b'{"events": [{"source": 1}]}', "source"),
        (b'{"events": [{"source": "\\ud800"}]}', "surrogate"),
        (b'{"events": ' + b"[" * 50_000, "not a valid WriteRequest"),
        (b'{"events": [{"op": "OP_INSERT", "source": "a", "target": "b"}]}', "weight"),
    ],
    ids=range(9),
)
def test_bad_json_is_refused_with_its_cause_and_changes_nothing(web, body, cause):
    before = web.client.status().position
    response = fetch(web, SERVICE + "Write", body)
    assert response.refusal == INVALID
    assert cause in response.json["message"]
    assert web.client.status().position == before


def test_an_unknown_option_is_refused_as_over_grpc(web):
    response = fetch(web, SERVICE + "Path", PAIR | {"options": {"maxTurns": 2}})
    assert response.refusal == (501, "unimplemented", "unknown-option")
    assert '"maxTurns"' in response.json["message"]


def test_a_wrong_route_or_method_says_what_is_right(web):
    for path in ("/v2/status", SERVICE + "Watch", "/page/../routes.py"):
        assert fetch(web, path, {}).refusal == (404, "unimplemented", None)
    wrong = fetch(web, SERVICE + "Rebuild"), fetch(web, "/v1/status", {}), fetch(web, "/", {})
    assert [(one.status, one.headers["Allow"]) for one in wrong] == [
        (405, "POST"),
        (405, "GET, HEAD"),
        (405, "GET, HEAD"),
    ]
    head = fetch(web, "/", method="HEAD")
    assert int(head.headers["Content-Length"]) == len(fetch(web, "/").body) > len(head.body)


@pytest.mark.parametrize("codec", [google_protobuf_json_codec, google_protobuf_binary_codec])
def test_connect_s_own_client_gets_answers_and_errors(web, codec):
    web.client.write(SQUARE)
    method = MethodInfo(
        name="Distance",
        service_name=SERVICE.strip("/"),
        input=pb.DistanceRequest,
        output=pb.DistanceResponse,
        idempotency_level=IdempotencyLevel.UNKNOWN,
        stream_type=StreamType.UNARY,
    )
    with ConnectClientSync(f"http://{web.http_address}", codec=codec()) as client:  # it sends gzip

        def distance(**fields):
            request = pb.DistanceRequest(**fields)
            return client.execute_unary(request=request, method=method).answer.distance

        assert [distance(**PAIR), distance(source="d", target="a")] == [2, math.inf]
        with pytest.raises(ConnectError, match="target") as caught:
            distance(source="a")
    assert caught.value.code is Code.INVALID_ARGUMENT


def test_each_code_has_the_http_status_that_connect_s_own_server_gives_it():
    from connectrpc._protocol import ConnectWireError

    for code in {reason.code for reason in Reason} | HTTP_STATUSES.keys():
        theirs = ConnectWireError.from_exception(ConnectError(Code(code.name.lower()), ""))
        assert HTTP_STATUSES.get(code, 500) == theirs.to_http_status().code


def test_a_call_ends_at_its_deadline_or_when_its_client_leaves(web):
    waiting = "/v1/distance?source=a&target=b&at_least=0:999999999"
    late = fetch(web, waiting, headers={"Connect-Timeout-Ms": "20"})
    assert late.refusal == (504, "deadline_exceeded", None)
    assert fetch(web, waiting, headers={"Connect-Timeout-Ms": "soon"}).refusal == INVALID
    with socket.create_connection(web.http_address.split(":")) as client:
        client.sendall(f"GET {waiting} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        eventually(lambda: web.metric("livepath_calls_in_flight") == 1)
    eventually(lambda: web.metric("livepath_calls_in_flight") == 0)


def test_the_limits_of_grpc_hold(web):
    past_limit, too_large = (
        (400, "invalid_argument", "past-limit"),
        (429, "resource_exhausted", None),
    )
    assert get(web, "paths", **PAIR, limit=limits.MAX_PATHS_PER_CALL + 1).refusal == past_limit
    spaces = b" " * limits.MAX_SMALL_REQUEST_BYTES
    assert fetch(web, SERVICE + "Status", spaces + b"{}").refusal == past_limit
    assert fetch(web, SERVICE + "Write", b"[" * (limits.MAX_JSON_VALUES + 1)).refusal == past_limit
    announced = {"Content-Length": limits.MAX_MESSAGE_BYTES + 1}
    assert fetch(web, SERVICE + "Write", b"{}", announced).refusal == too_large
    pieces = [spaces] * (limits.MAX_MESSAGE_BYTES // len(spaces)) + [b"{}"]
    assert fetch(web, SERVICE + "Write", iter(pieces)).refusal == too_large  # of unknown length
    packed = gzip.compress(b"".join(pieces), 1)
    assert fetch(web, SERVICE + "Write", packed, {"Content-Encoding": "gzip"}).refusal == too_large
    assert fetch(web, SERVICE + "Write", b"{}", {"Content-Encoding": "br"}).status == 501
    assert fetch(web, "/v1/status", headers={"X": "x" * 2 * limits.MAX_HEADER_BYTES}).status == 400
    assert "Traceback" not in web.log()


def test_a_large_batch_from_curl_is_invited_and_answered_whole(web):
    web.client.write(SQUARE)
    count = 20_000
    body = json.dumps({"sources": {"ids": ["a"] * count}, "targets": {"ids": ["d"] * count}})
    command = ["curl", "-sv", "--noproxy", "*", "-d", "@-", "-H", "Expect: 100-continue"]
    command += ["-H", "Content-Type: application/json"]
    command.append(f"http://{web.http_address}{SERVICE}Distances")
    done = subprocess.run(command, input=body, capture_output=True, text=True, check=True)
    assert "< HTTP/1.1 100 Continue" in done.stderr
    assert json.loads(done.stdout)["answers"]["distances"] == [2] * count


def test_a_sample_has_only_vertices_that_have_an_edge(web):
    assert get(web, "sample").json["ids"] == []
    web.client.write(inserts(*((f"s{at}", f"t{at}", 1) for at in range(1000))))
    first, second = (set(get(web, "sample").json["ids"]) for _ in range(2))
    assert len(first) == 16
    assert first != second
    web.client.remove_vertices([f"s{at}" for at in range(1, 1000)])
    assert sorted(get(web, "sample").json["ids"]) == ["s0", "t0"]


def test_a_daemon_without_the_flag_does_not_import_the_server_library():
    code = "import sys, livepath_daemon.server; sys.exit('aiohttp' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
