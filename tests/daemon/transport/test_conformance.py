"""gRPC itself, on both transports. The tests in ../service run on both too."""

import gzip
import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from grpc import StatusCode
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from livepath.v1 import livepath_pb2 as pb
from livepath.v1.livepath_pb2_grpc import OracleServiceStub
from livepath_daemon import limits
from tests.support.daemon import Daemon, eventually
from tests.support.grpcurl import grpcurl
from tests.support.http2 import Http2Client, connect, framed, wait_until_closed
from tests.support.served import channel_to

A_TO_C = pb.DistanceRequest(source="a", target="c")
REQUEST = framed(A_TO_C.SerializeToString())
NEVER = pb.DistanceRequest(source="a", target="c", options={"at_least": {"offsets": {7: 1}}})


@pytest.fixture(scope="module")
def served(tmp_path_factory, transport):
    with Daemon(tmp_path_factory.mktemp("data"), transport) as daemon:
        daemon.client.write([("insert", "a", "b"), ("insert", "b", "c")])
        yield daemon


@pytest.fixture
def daemon(served):
    yield served
    eventually(lambda: served.metric("livepath_calls_in_flight") == 0)
    assert served.client.distance("a", "c").distance == 2
    assert "Traceback" not in served.log()


@pytest.fixture
def stub(daemon):
    with channel_to(daemon) as channel:
        yield OracleServiceStub(channel)


@pytest.fixture
def raw(daemon):
    with Http2Client(connect(daemon.address)) as client:
        yield client


def distance_in(response):
    assert response.status == 0
    return pb.DistanceResponse.FromString(response.data[5:]).answer.distance


def code_of(call, *arguments, **options):
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments, **options)
    return caught.value.code()


@pytest.mark.parametrize("compression", list(grpc.Compression))
def test_small_and_large_messages_pass_compressed_or_not(stub, compression):
    long = pb.PathRequest(source="a", target="c", options={"avoid": ["x" * 1000]})
    assert stub.Distance(A_TO_C, compression=compression).answer.distance == 2
    assert stub.Path(long, compression=compression).vertices == ["a", "b", "c"]
    ends = np.random.default_rng(1).choice(["a", "b", "c"], (2, 200_000))
    request = pb.DistancesRequest(sources={"ids": ends[0]}, targets={"ids": ends[1]})
    found = stub.Distances(request, compression=compression).answers.distances
    assert np.array_equal(found, abs(np.subtract(*ends.view(np.int32))))


def test_a_message_that_unpacks_past_the_limit_is_refused(daemon):
    with channel_to(daemon) as channel:
        write = channel.unary_unary("/livepath.v1.OracleService/Write")
        huge = bytes(limits.MAX_MESSAGE_BYTES + 1)
        code = code_of(write, huge, compression=grpc.Compression.Gzip)
    assert code == StatusCode.RESOURCE_EXHAUSTED


def test_a_request_may_come_in_any_pieces(raw):
    for cut in range(len(REQUEST) + 1):
        assert distance_in(raw.call("Distance", REQUEST[:cut], REQUEST[cut:])) == 2
    stream = raw.begin("Distance", end=False)
    for piece in (REQUEST[:2], b"", REQUEST[2:-1]):  # each in a read of its own
        raw.call("Status", framed(b""))
        raw.h2.send_data(stream, piece)
    raw.h2.send_data(stream, REQUEST[-1:], end_stream=True)
    assert distance_in(raw.response(stream)) == 2
    packed = framed(gzip.compress(REQUEST[5:]), flag=1)
    assert distance_in(raw.call("Distance", packed, grpc_encoding="gzip")) == 2


@pytest.mark.parametrize(
    ("pieces", "headers"),
    [
        ([], {}),
        ([REQUEST[:3]], {}),
        ([REQUEST[:-1]], {}),
        ([framed(REQUEST[5:], flag=2)], {}),
        ([framed(b"not gzip", flag=1)], {"grpc_encoding": "gzip"}),
        ([framed(REQUEST[5:], flag=1)], {"grpc_encoding": "brotli"}),
    ],
)
def test_a_broken_call_fails_alone(raw, pieces, headers):
    assert raw.call("Distance", *pieces, **headers).status != 0
    assert distance_in(raw.call("Distance", REQUEST)) == 2


def test_a_deadline_ends_the_call_though_the_client_does_not(raw):
    response = raw.call("Distance", framed(NEVER.SerializeToString()), grpc_timeout="50m")
    assert response.status in (StatusCode.DEADLINE_EXCEEDED.value[0], None)
    assert not response.data


@pytest.mark.parametrize("path", ["/livepath.v1.OracleService/Guess", "/other.Service/Distance"])
def test_an_unknown_method_is_unimplemented(daemon, path):
    with channel_to(daemon) as channel:
        assert code_of(channel.unary_unary(path), b"") == StatusCode.UNIMPLEMENTED


def test_headers_are_taken_up_to_their_limit(stub):
    assert stub.Distance(A_TO_C, metadata=[("trace", "x" * 15_000)]).answer.distance == 2
    too_many = [("trace", "x" * limits.MAX_HEADER_BYTES)]
    code = code_of(stub.Distance, A_TO_C, metadata=too_many)
    assert code in (StatusCode.RESOURCE_EXHAUSTED, StatusCode.UNAVAILABLE)


def test_pings_are_answered_and_other_protocols_are_turned_away(daemon, raw):
    assert raw.ping()
    with connect(daemon.address) as stranger:
        stranger.sendall(b"GET / HTTP/1.1\r\nHost: livepath\r\n\r\n")
        assert b"200" not in wait_until_closed(stranger)


def test_health_knows_only_our_service(daemon):
    with channel_to(daemon) as channel:
        health, other = HealthStub(channel), HealthCheckRequest(service="other")
        assert code_of(health.Check, other) == StatusCode.NOT_FOUND
        assert next(health.Watch(other)).status == HealthCheckResponse.SERVICE_UNKNOWN


def test_grpcurl_finds_every_rpc_by_reflection_and_calls_it(daemon):
    pair, lists = (
        {"source": "a", "target": "c"},
        {"sources": {"ids": ["a"]}, "targets": {"ids": ["c"]}},
    )
    event = {"op": "OP_INSERT", "source": "a", "target": "b"}
    calls = {
        "Distance": (pair, '"distance":2'),
        "Path": (pair, '"vertices":["a","b","c"]'),
        "Paths": (pair, '"length":2'),
        "Distances": (lists, '"distances":[2]'),
        "Matrix": (lists, '"distances":[2]'),
        "Watch": (lists, '"distances":[2]'),
        "Nearest": ({"source": "a"}, '"vertices":["b","c"]'),
        "Write": ({"events": [event]}, '"offsets"'),
        "Status": ({}, '"edges":"2"'),
        "Rebuild": ({}, '"generation"'),
        "Export": ({}, '"sources"'),
        "Cycles": ({}, "--cycles"),  # the refusal of a daemon without that flag
    }
    listed = grpcurl("-plaintext", daemon.address, "list", "livepath.v1.OracleService").stdout
    assert {name.rpartition(".")[2] for name in listed.split()} == calls.keys()
    for rpc, (request, expected) in calls.items():
        method = daemon.address, f"livepath.v1.OracleService/{rpc}"
        until = ["-max-time", "2"] * (rpc == "Watch")
        done = grpcurl("-plaintext", *until, "-d", json.dumps(request), *method)
        assert expected in "".join(done.stdout.split()) + done.stderr, done.stderr
    refused = grpcurl("-plaintext", "-v", daemon.address, "livepath.v1.OracleService/Distance")
    assert "InvalidArgument" in refused.stderr
    assert "livepath-reason: invalid-request" in refused.stdout


def test_a_stop_answers_every_write_that_it_takes(tmp_path, transport):
    """So the edges after a restart are just those whose writes succeeded."""
    written, began = [], threading.Barrier(5)

    def write_until_refused(stub, thread):
        for number in range(100_000):
            event = pb.EdgeEvent(op=pb.OP_INSERT, source=f"from {thread}", target=str(number))
            try:
                stub.Write(pb.WriteRequest(events=[event]), timeout=60)
                written.append(event)
                stub.Distance(A_TO_C, timeout=60)
            except grpc.RpcError as error:
                return error.code()
            if number == 10:
                began.wait(60)

    with Daemon(tmp_path, transport) as daemon, channel_to(daemon) as channel:
        reports = HealthStub(channel).Watch(HealthCheckRequest())
        assert next(reports).status == HealthCheckResponse.SERVING
        with ThreadPoolExecutor(4) as threads:
            codes = threads.map(write_until_refused, [OracleServiceStub(channel)] * 4, range(4))
            began.wait(60)
            daemon.process.send_signal(signal.SIGTERM)
            assert set(codes) <= {StatusCode.UNAVAILABLE, StatusCode.CANCELLED}
        assert next(reports).status == HealthCheckResponse.NOT_SERVING
        assert daemon.wait() == 0
    with Daemon(tmp_path) as again:
        assert again.client.status().edges == len(written)


def test_without_the_native_core_the_daemon_says_so_and_serves(tmp_path, monkeypatch):
    (tmp_path / "ngh2.py").write_text("raise ImportError('there is no wheel')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    with Daemon(tmp_path / "data") as daemon:
        assert daemon.client.status().edges == 0
        assert "serving with --transport grpcio" in daemon.log()
