"""The metrics that count what happens. Those read at a scrape are in service/monitoring.py."""

import bisect
import itertools
import math
from collections.abc import Iterator
from importlib.metadata import version

import numpy as np
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from livepath_oracle.answers import Step

EVENT_KINDS = ("inserted", "deleted", "reweighted", "unchanged", "loop", "late", "tombstone")

_CALL_SECONDS = (1e-5, 25e-6, 1e-4, 2.5e-4, 1e-3, 2.5e-3, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
_DELAY_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10, 60, 600)
_REBUILD_SECONDS = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000)


class CallTimes:
    """A histogram of the calls to one RPC. For the event loop only."""

    def __init__(self) -> None:
        self.counts = [0] * (len(_CALL_SECONDS) + 1)
        self.sum_seconds = 0.0

    def observe(self, seconds: float, calls: int = 1) -> None:
        """Count calls that each took this long."""
        self.counts[bisect.bisect_left(_CALL_SECONDS, seconds)] += calls
        self.sum_seconds += calls * seconds


class CallCounts(Collector):
    """Counts calls in plain numbers, since Prometheus's own counters cost more than a query."""

    def __init__(self) -> None:
        self.answers_by_step = np.zeros(len(Step), np.int64)
        self._times: dict[str, CallTimes] = {}

    def times_of(self, rpc: str) -> CallTimes:
        """Return the histogram of this RPC, which every scrape shows from now on."""
        return self._times.setdefault(rpc, CallTimes())

    def collect(self) -> Iterator[Metric]:
        """Yield the counts as metrics, for a scrape."""
        meaning = "How long calls took in the daemon."
        seconds = HistogramMetricFamily("livepath_rpc_seconds", meaning, labels=["rpc"])
        bounds = list(map(floatToGoString, (*_CALL_SECONDS, math.inf)))
        for rpc, times in self._times.items():
            buckets = list(zip(bounds, itertools.accumulate(times.counts), strict=True))
            seconds.add_metric([rpc], buckets, times.sum_seconds)
        yield seconds
        meaning = "Answers, by the step that settled them."
        answers = CounterMetricFamily("livepath_answers", meaning, labels=["step"])
        for step in Step:
            answers.add_metric([step.name.lower()], int(self.answers_by_step[step]))
        yield answers


class Metrics:
    """The daemon's counters, histograms and gauges, in a registry of their own."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        build = Info("livepath_build", "The version that runs.", registry=self.registry)
        build.info({"version": version("livepath")})
        self.ready = self._gauge("ready", "1 while /readyz says so.")
        self.kernels_ready = self._gauge("kernels_ready", "1 once no call waits for the compiler.")
        self.progress = self._gauge("progress_ratio", "How far a stage of long work is.", "stage")
        self.events = self._counter("events", "Events, by what they did to the graph.", "kind")
        self.expired_edges = self._counter("expired_edges", "Edges that have left the window.")
        self.rejected_records = self._counter(
            "rejected_records", "Records that were not valid events."
        )
        self.unkeyed_records = self._counter(
            "unkeyed_records", "Records without a key on a topic of several partitions."
        )
        self.waiting_for_schema = self._gauge(
            "waiting_for_schema", "1 while ingest waits for the schema registry."
        )
        self.sketches_repaired = self._counter(
            "sketches_repaired", "Sketches repaired after events."
        )
        self.cycles = self._counter("cycles", "Inserts that closed a cycle.")
        self.cut_off_searches = self._counter(
            "cut_off_searches", "Inserts whose search for a cycle reached its limit."
        )
        self.sent_cycles = self._counter("sent_cycles", "Records that --cycles-topic has taken.")
        self.unsent_cycles = self._gauge("unsent_cycles", "Those that wait for it on disk.")
        self.cycles_blocked = self._gauge(
            "cycles_blocked", "1 while ingest waits because cycles cannot be stored."
        )
        self.apply_delay_seconds = self._histogram(
            "apply_delay_seconds",
            "From a record's timestamp until it is applied, for the oldest of each slice.",
            _DELAY_SECONDS,
        )
        self.rebuilds = self._counter("rebuilds", "Rebuilds, by how they ended.", "result")
        self.rebuild_seconds = self._histogram(
            "rebuild_seconds", "How long rebuilds took.", _REBUILD_SECONDS
        )
        self.rebuild_due_seconds = self._gauge(
            "rebuild_due_seconds", "How long a rebuild has been due, running or failing; else 0."
        )
        self.damaged_generations = self._counter(
            "damaged_generations", "Generations that failed their check and were passed over."
        )
        self.calls = CallCounts()
        self.registry.register(self.calls)
        self.rpc_errors = self._counter(
            "rpc_errors", "Calls that failed, by their status code.", "rpc", "code"
        )
        self.calls_in_flight = self._gauge("calls_in_flight", "Calls that wait or work.")

        # A series that exists from the start shows its first increase.
        for kind in EVENT_KINDS:
            self.events.labels(kind)
        for result in ("ok", "failed"):
            self.rebuilds.labels(result)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"livepath_{name}", meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"livepath_{name}", meaning, labels, registry=self.registry)

    def _histogram(self, name: str, meaning: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"livepath_{name}", meaning, registry=self.registry, buckets=buckets)
