"""Serve /metrics, /healthz and /readyz over HTTP, on the event loop.

prometheus_client formats the metrics, but its HTTP server is not used. That one answers every path
with the metrics, so it has no /readyz, and it runs on threads of its own, so it would go on
answering while the event loop hangs. /healthz must prove that the loop runs. The library's handlers
for an event loop need aiohttp or an ASGI server, which is a large dependency for three pages.
"""

import asyncio
import contextlib
import math
import shutil
from collections.abc import Iterator
from http import HTTPStatus
from pathlib import Path

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from livepath_daemon.replica.replica import Replica
from livepath_daemon.runtime.addresses import Address, bind
from livepath_oracle.memory import budget

_REQUEST_BYTES = 16 << 10
_REQUEST_SECONDS = 10
_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"  # Prometheus's text format


class Monitoring:
    """The HTTP server. Its owner sets `ready` and `stopping`, which /readyz reports."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self.ready = False
        self.stopping = False
        self._registry = registry

    async def start(self, address: Address) -> Address:
        """Listen, and return the address with the port that it got. Raises ListenError."""
        port = bind(address, "--metrics")
        self._server = await asyncio.start_server(self._serve, sock=port, limit=_REQUEST_BYTES)
        return address._replace(port=self._server.sockets[0].getsockname()[1])

    def close(self) -> None:
        """Stop listening."""
        self._server.close()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        broken = (OSError, TimeoutError, asyncio.IncompleteReadError, asyncio.LimitOverrunError)
        with contextlib.closing(writer), contextlib.suppress(*broken):
            async with asyncio.timeout(_REQUEST_SECONDS):
                method, _, rest = (await reader.readuntil(b"\r\n\r\n")).partition(b" ")
                status, body = self._page(method, rest.partition(b" ")[0].partition(b"?")[0])
                head = (
                    f"HTTP/1.1 {status.value} {status.phrase}\r\nContent-Type: {_CONTENT_TYPE}\r\n"
                    f"Content-Length: {len(body)}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n"
                )
                writer.write(head.encode() + (b"" if method == b"HEAD" else body))
                await writer.drain()

    def _page(self, method: bytes, path: bytes) -> tuple[HTTPStatus, bytes]:
        if method not in (b"GET", b"HEAD"):
            return HTTPStatus.METHOD_NOT_ALLOWED, b"use GET\n"
        match path:
            case b"/metrics":
                return HTTPStatus.OK, generate_latest(self._registry)
            case b"/healthz":
                return HTTPStatus.OK, b"alive\n"
            case b"/readyz" if self.stopping:
                return HTTPStatus.SERVICE_UNAVAILABLE, b"stopping\n"
            case b"/readyz" if not self.ready:
                return HTTPStatus.SERVICE_UNAVAILABLE, b"starting\n"
            case b"/readyz":
                return HTTPStatus.OK, b"ready\n"
        return HTTPStatus.NOT_FOUND, b"there are /metrics, /healthz and /readyz\n"


class Gauges(Collector):
    """The metrics that describe the replica as it is, read from one status at each scrape."""

    def __init__(self, replica: Replica, folder: Path) -> None:
        self._replica = replica
        self._folder = folder

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yield the gauges with their present values."""
        status = self._replica.status()
        stats = status.stats
        lag = math.nan if status.lag is None else status.lag
        clock_seconds = math.nan if stats.clock_ms is None else stats.clock_ms / 1000
        static_on = bool(status.static_oracle and not status.static_off)
        for name, meaning, value in (
            ("vertices", "Vertices in the graph.", status.vertices),
            ("edges", "Edges in the graph.", status.edges),
            ("clock_timestamp_seconds", "The clock of the window; NaN if none.", clock_seconds),
            ("lag_offsets", "Offsets in the log that are not applied; NaN if unknown.", lag),
            ("log_reachable", "1 while the log is within reach.", status.lag is not None),
            ("generation", "The number of the generation in use.", status.generation),
            ("buffered_events", "Events applied since that generation.", status.buffered_events),
            ("trees", "Trees in the index.", stats.trees),
            ("trees_off", "Trees that are switched off.", stats.trees_off),
            ("sketches_off", "Sketches that are switched off.", stats.sketches_off),
            ("road_labels_on", "1 while road labels answer.", stats.road_labels_answer),
            ("static_on", "1 while the oracle of --static answers.", static_on),
            ("index_on_disk", "1 while the graph is served from files.", stats.on_disk),
            ("memory_budget_bytes", "The bound on anonymous memory.", budget.current.limit_bytes),
            ("memory_used_bytes", "Anonymous memory in use.", budget.anonymous_bytes()),
        ):
            yield GaugeMetricFamily(f"livepath_{name}", meaning, value)

        sizes = GaugeMetricFamily(
            "livepath_size_bytes", "The size of each part of the graph and index.", labels=["part"]
        )
        for part, size_bytes in stats.size_bytes.items():
            sizes.add_metric([part], size_bytes)
        yield sizes

        with contextlib.suppress(OSError):
            size, _, free = shutil.disk_usage(self._folder)
            yield GaugeMetricFamily("livepath_disk_size_bytes", "Size of the data's disk.", size)
            yield GaugeMetricFamily("livepath_disk_free_bytes", "Room on the data's disk.", free)
