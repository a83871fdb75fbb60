"""Fuzz what we write of gRPC: the native connection, its framing, and the single calls' codec.

The daemon's whole service runs in this process on a small graph, with a list for its socket.
`python -m tests.support.fuzz_transport SECONDS` goes on with ever new seeds.
"""

import asyncio
import contextlib
import gzip
import logging
import random
import sys
import tempfile
import time
import zlib
from pathlib import Path

import networkx as nx
from google.protobuf.message import DecodeError

from livepath.v1 import livepath_pb2 as pb
from livepath_daemon.replica.replica import Replica
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.service.endpoint import Endpoint
from livepath_daemon.settings import Settings
from tests.support.http2 import Http2Client, framed
from tests.support.served import random_graph

IDS = ["0", "-5", "007", "é", "nobody", "nöbody", "x" * 127, "y" * 128, "z" * 1024, "", "w" * 1025]
IDS += [str(-(2**63)), str(2**63 - 1), str(2**63), "-0", "10", "99"]
HEADERS = {
    "grpc_timeout": ["60S", "1H", "99999999n", "S", "-1S", "1x", "9" * 30 + "H"],
    "grpc_encoding": ["gzip", "deflate", "identity", "snappy", ""],
    "content_type": ["application/grpc+proto", "application/grpc;x", "text/html"],
    ":method": ["GET"],
    ":path": ["/", "/livepath.v1.OracleService/Status", "/grpc.health.v1.Health/Check"],
}


class Wire(asyncio.Transport):
    """The server's transport, and the client's socket."""

    def __init__(self, server):
        super().__init__()
        self.written, self.closed, self.mangle = [], False, lambda data: [data]
        self.connection = server.admit("the fuzzer")
        self.connection.connection_made(self)

    def write(self, data):
        self.written.append(data)

    def get_write_buffer_size(self):
        return 0

    def is_closing(self):
        return self.closed

    def can_write_eof(self):
        return False

    def close(self):
        self.closed = True

    abort = close

    def sendall(self, data):
        for piece in self.mangle(data):
            if piece and not self.closed:
                self.connection.data_received(piece)

    def recv(self, _):
        data, self.written = b"".join(self.written), []
        return data


class Fuzzer:
    def __init__(self, graph, endpoint):
        self.graph, self.server = graph, endpoint._grpc
        self.answers = 0

    async def run(self, seed):
        """Calls that are sound get right answers, whatever is wrong with those around them."""
        draw = random.Random(seed)
        wire = Wire(self.server)
        client = Http2Client(wire)
        client.h2.increment_flow_control_window(2**30)
        client.receive()
        calls = [self._begin(client, draw) for _ in range(draw.choice([1, 5, 80]))]
        if draw.random() < 0.2:  # HTTP/2 itself is damaged, so any response will do
            wire.mangle = lambda data: [damaged(data, draw)]
            client.flush()
            await asyncio.sleep(0)
            wire.connection.check_times(time.monotonic())
        else:
            wire.mangle = lambda data: cut(data, draw)
            for stream, request, is_sound in calls:
                while not client.responses[stream].ended and not _may_wait(request):
                    client.receive()
                    assert not wire.closed
                    await asyncio.sleep(0)
                if is_sound and not _may_wait(request):
                    self._judge(request, client.responses[stream])
        wire.connection.drop()
        await asyncio.sleep(0)
        assert self.server._buffered_bytes == 0

    def _begin(self, client, draw):
        ends = {
            end: draw.choice(draw.choice([IDS, list(self.graph)])) for end in ("source", "target")
        }
        options = draw.choice(
            [None, None, {}, {"mode": 1}, {"max_distance": 2}, {"at_least": {"offsets": {0: 0}}}]
        )
        request = pb.PathRequest(**ends, options=options).SerializeToString()
        if draw.random() < 0.3:
            request = damaged(request, draw)
        body, headers, is_sound = framed(request), {}, draw.random() < 0.8
        if not is_sound:
            name = draw.choice(list(HEADERS))
            headers[name] = draw.choice(HEADERS[name])
            packed = draw.choice([gzip.compress, zlib.compress, bytes])(request)
            body = draw.choice([body, framed(packed, 1), framed(damaged(packed, draw), 1)])
            body = draw.choice([body, damaged(body, draw)])
        pieces = cut(body, draw) if draw.random() < 0.2 else [body]
        return client.begin("Path", *pieces, **headers), request if is_sound else None, is_sound

    def _judge(self, raw, response):
        try:
            request = pb.PathRequest.FromString(raw)
        except DecodeError:
            assert response.headers["livepath-reason"] == "invalid-request"
            return
        source, target, options = request.source, request.target, request.options
        if not all(0 < len(end.encode()) <= 1024 for end in (source, target)):
            assert response.status
        elif options in (pb.Options(), pb.Options(mode=1), pb.Options(max_distance=2)):
            assert (response.status, response.data) == (0, framed(response.data[5:]))
            found = pb.PathResponse.FromString(response.data[5:])
            self.answers += 1
            assert found.position.offsets[0] > 0
            if not (source in self.graph and target in self.graph):
                assert found.answer.outcome == pb.OUTCOME_UNKNOWN_VERTEX
                return
            limit = options.max_distance if options.HasField("max_distance") else None
            hops = nx.single_source_shortest_path_length(self.graph, source, limit).get(target)
            assert (found.answer.outcome == pb.OUTCOME_REACHABLE) == (hops is not None)
            if hops is not None:
                assert found.answer == pb.Answer(
                    outcome=1, distance=hops, lower_bound=hops, exact=True
                )
                assert (found.vertices[0], found.vertices[-1]) == (source, target)
                assert nx.is_path(self.graph, found.vertices)
                assert len(found.vertices) == hops + 1


def _may_wait(raw):
    """Damage can make a call wait for a position that never comes. None stands for any damage."""
    with contextlib.suppress(DecodeError):
        return raw is None or pb.PathRequest.FromString(raw).options.at_least.offsets not in (
            {},
            {0: 0},
        )
    return False


def cut(data, draw):
    places = sorted(draw.randrange(len(data) + 1) for _ in range(draw.randrange(4)))
    return [data[begin:end] for begin, end in zip([0, *places], [*places, len(data)], strict=True)]


def damaged(data, draw):
    data = bytearray(data)
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(data) + 1)
        new = draw.choice(
            [b"", draw.randbytes(1), b"\x80", b"\xff", b"\0", data[: draw.randrange(9)]]
        )
        data[at : at + draw.randrange(3)] = new
    return bytes(data)


async def fuzz(folder, seeds):
    """Returns how many answers were judged. Raises at the first fault, which names its seed."""
    graph = random_graph(5, directed=False, weighted=False)
    nx.add_path(graph, [id for id in IDS if 0 < len(id) <= 1024 and "body" not in id])
    settings, metrics, faults = Settings(data=folder), Metrics(), []
    asyncio.get_running_loop().set_exception_handler(lambda _, fault: faults.append(fault))
    handler = logging.Handler(logging.ERROR)
    handler.emit = faults.append
    replica = await Replica.open(settings, metrics)
    running = asyncio.create_task(replica.run())
    logging.root.addHandler(handler)
    try:
        await replica.write([pb.EdgeEvent(op=1, source=a, target=b) for a, b in graph.edges])
        endpoint = Endpoint(settings, metrics)
        endpoint.answer_from(replica)
        fuzzer = Fuzzer(graph, endpoint)
        for seed in seeds:
            try:
                await asyncio.wait_for(fuzzer.run(seed), 60)
                assert not faults
            except Exception as error:
                error.add_note(f"seed {seed}")
                raise
        return fuzzer.answers
    finally:
        logging.root.removeHandler(handler)
        running.cancel()
        await asyncio.wait([running])
        await replica.close()


if __name__ == "__main__":
    until = time.monotonic() + float(sys.argv[1])
    seeds = iter(lambda: time.monotonic() < until and random.getrandbits(48) + 1, False)
    with tempfile.TemporaryDirectory() as scratch:
        print(f"{asyncio.run(fuzz(Path(scratch), seeds)):,} answers were right")
