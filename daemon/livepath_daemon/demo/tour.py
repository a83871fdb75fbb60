"""The steps of the demo, and what each prints."""

import contextlib
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import urlencode

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress
from rich.table import Table
from rich.text import Text

from livepath import Answer, Client, Outcome
from livepath_daemon.console.terminal import printable
from livepath_daemon.demo.graph import (
    SEED,
    Sample,
    sample_edges,
    write_payments,
    write_social_graph,
)
from livepath_daemon.demo.load import (
    Traffic,
    compare_modes,
    keep_changing,
    one_at_a_time,
    stream_and_query,
)
from livepath_daemon.demo.process import as_flags, running_daemon
from livepath_oracle.engine.warm_up import compiling_pairs_meanwhile
from livepath_oracle.files.options import Options
from livepath_oracle.files.read import read_graph

CANDIDATE_PAIRS = 200
SINGLE_PAIRS = 20_000
SHOWN_VERTICES = 12
DRAWN_PATHS, DRAWN_INNER_VERTICES = 4, 4


def run_tour(graph: Path | None, file_options: dict[str, Any], seconds: float) -> None:
    options = Options(**file_options)
    console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    with tempfile.TemporaryDirectory(prefix="livepath-demo-") as temporary:
        folder = Path(temporary)
        name = printable(str(graph)) if graph else "a generated social graph"
        console.print(f"1. Start a daemon on {name}", style="bold")
        graph, sample = _prepare(console, graph, folder, options)
        flags = [f"--data={folder / 'data'}", f"--graph={graph}"]
        began = time.perf_counter()
        with running_daemon(flags + as_flags(file_options)) as (client, address, _):
            status = client.status()
            console.print(
                f"   {status.vertices:,} vertices and {status.edges:,} edges, "
                f"ready in {time.perf_counter() - began:.1f} s"
            )
            _show_detour(console, client, sample, "->" if options.directed else "--")
            _show_traffic(console, client, sample, seconds)
            _show_single_calls(console, client, address, sample, min(seconds, 1))
            _show_modes(console, client, sample, min(seconds, 1))
    console.print("\nThe daemon is stopped and its folder removed. To run one that stays:")
    console.print("   livepath serve --data DIR --graph FILE", style="cyan")
    console.print("To watch paths change in a browser:")
    console.print("   livepath demo --serve", style="cyan")


def serve_page(graph: Path | None, file_options: dict[str, Any]) -> NoReturn:
    """Run a daemon with the page, and keep its graph changing until this is interrupted."""
    console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    with tempfile.TemporaryDirectory(prefix="livepath-demo-") as temporary:
        folder = Path(temporary)
        flags = [f"--data={folder / 'data'}", "--http=127.0.0.1:0", "--cycles=4"]
        name = printable(str(graph)) if graph else "a generated graph of payments"
        console.print(f"Starting a daemon on {name}")
        if graph:
            graph, sample = _prepare(console, graph, folder, Options(**file_options))
        else:
            file_options = {flag: given is not False for flag, given in file_options.items()}
            graph = folder / "payments.csv"
            sample = write_payments(graph, weighted=file_options["weighted"])
            flags.append("--typed")
        with running_daemon([*flags, f"--graph={graph}", *as_flags(file_options)]) as daemon:
            source, target = pair = _pair_to_draw(daemon.client, sample)
            query = urlencode({"source": source, "target": target})
            console.print("Its graph keeps changing until you press Ctrl-C. Open this page:")
            console.print(f"http://{daemon.http_address}/?{query}", style="bold cyan")
            keep_changing(daemon.client, sample, pair)


def _prepare(
    console: Console, graph: Path | None, folder: Path, options: Options
) -> tuple[Path, Sample]:
    """A file that the daemon can open, and a sample of it."""
    path = folder / "graph.txt"
    with (
        console.status("reading the graph" if graph else "generating the graph"),
        compiling_pairs_meanwhile(weighted=bool(options.weighted)),
    ):
        if graph is None:
            write_social_graph(
                path, directed=bool(options.directed), weighted=bool(options.weighted)
            )
        elif graph.is_fifo():  # a pipe can be read only once
            with graph.open("rb") as pipe, path.open("wb") as copy:
                shutil.copyfileobj(pipe, copy)
        else:
            path = graph
        # The daemon reads the file too, and gives its warnings.
        return path.resolve(), sample_edges(read_graph(path, options).edges, str(graph))


def _show_detour(console: Console, client: Client, sample: Sample, link: str) -> None:
    source, target = _far_pair(client, sample)
    console.print(
        f"\n2. Find a shortest path from {printable(source)} to {printable(target)}", style="bold"
    )
    before = client.path(source, target)
    middle = (len(before.vertices) - 2) // 2
    edge = before.vertices[middle : middle + 2]
    console.print(_drawn(before, link, set(edge), "red"))

    console.print(
        f"\n3. Delete the edge {f' {link} '.join(map(printable, edge))}, and ask again",
        style="bold",
    )
    began = time.perf_counter()
    client.delete(edge[0], edge[1])
    after = client.path(source, target)
    elapsed = time.perf_counter() - began
    console.print(_drawn(after, link, set(after.vertices) - set(before.vertices), "green"))
    console.print(f"   {_duration(elapsed)} to sync the delete to disk, apply it and answer")


def _far_pair(client: Client, sample: Sample) -> tuple[str, str]:
    sources, targets = sample.pairs(CANDIDATE_PAIRS, np.random.default_rng(SEED))
    distances = client.distances(sources, targets).distances
    distances[np.isinf(distances) | (sources == targets)] = -1
    best = distances.argmax()
    if distances[best] < 0:  # the graph is all crumbs, but the ends of an edge are connected
        return str(sample.sources[0]), str(sample.targets[0])
    return str(sources[best]), str(targets[best])


def _pair_to_draw(client: Client, sample: Sample) -> tuple[str, str]:
    """Return a pair whose paths fit the page, and part from one another as much as any do."""

    def merit(pair: tuple[str, str]) -> tuple[bool, bool, int]:
        routes = client.paths(*pair, limit=DRAWN_PATHS).routes
        inner = [set(route.vertices[1:-1]) for route in routes] or [set()]
        fits = all(len(vertices) <= DRAWN_INNER_VERTICES for vertices in inner)
        return bool(routes) and fits, not set.intersection(*inner), len(set.union(*inner))

    sources, targets = sample.pairs(CANDIDATE_PAIRS, np.random.default_rng(SEED))
    nearest = np.argsort(client.distances(sources, targets).distances)[: CANDIDATE_PAIRS // 5]
    pairs = [(str(sources[at]), str(targets[at])) for at in nearest if sources[at] != targets[at]]
    return max([*pairs, (str(sample.sources[0]), str(sample.targets[0]))], key=merit)


def _drawn(answer: Answer, link: str, marked: set[str], colour: str) -> Text:
    if answer.outcome is not Outcome.REACHABLE:
        return Text("   no path is left: every one used that edge", colour)
    path = answer.vertices
    shown = set(range(len(path)))
    if len(path) > SHOWN_VERTICES:
        focus = next((at for at, vertex in enumerate(path) if vertex in marked), len(path) // 2)
        shown &= {0, 1, *range(focus - 1, focus + 4), len(path) - 2, len(path) - 1}
    words = [
        Text(printable(vertex), colour if vertex in marked else "") if at in shown else Text("...")
        for at, vertex in enumerate(path)
        if at in shown or at - 1 in shown
    ]
    return Text.assemble(
        "   ", Text(f" {link} ").join(words), f"   (distance {answer.distance:.12g})"
    )


def _show_traffic(console: Console, client: Client, sample: Sample, seconds: float) -> None:
    console.print(
        f"\n4. Stream deletes and inserts for {seconds:g} s, while querying", style="bold"
    )
    columns = "  ", BarColumn(), "{task.description}"
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=seconds)

        def report(now: Traffic) -> None:
            counts = f"{now.events:,} events, {len(now.query_seconds):,} queries"
            bar.update(task, completed=now.seconds, description=counts)

        traffic = stream_and_query(client, sample, seconds, report)
    median, slow = np.percentile(traffic.query_seconds, [50, 99])
    console.print(
        f"   {traffic.events:,} events synced and applied, "
        f"{traffic.events / traffic.seconds:,.0f} a second, writing half of the time\n"
        f"   {len(traffic.query_seconds):,} exact distances meanwhile, one a gRPC call: "
        f"median {_duration(median)}, p99 {_duration(slow)}"
    )


def _show_single_calls(
    console: Console, client: Client, address: str, sample: Sample, seconds: float
) -> None:
    console.print("\n5. Ask for one exact distance in each gRPC call", style="bold")
    sources, targets = sample.pairs(SINGLE_PAIRS, np.random.default_rng(SEED))
    pairs = list(zip(map(str, sources), map(str, targets), strict=True))
    rate = one_at_a_time(client, pairs, seconds)
    console.print(f"   {rate:,.0f} calls a second from the Python client, one at a time")
    with contextlib.suppress(ImportError):  # the daemon has said that the native core is missing
        from livepath_daemon.demo import bare_client

        rate = bare_client.calls_per_second(address, pairs, seconds)
        in_flight = bare_client.IN_FLIGHT
        console.print(f"   {rate:,.0f} calls a second from a bare client, {in_flight} in flight")


def _show_modes(console: Console, client: Client, sample: Sample, seconds: float) -> None:
    timings = compare_modes(client, sample, seconds)
    console.print(f"\n6. Ask for {timings[0].pairs:,} random pairs in one call", style="bold")
    table = Table("  mode", box=None, header_style="dim")
    for title in ("time a pair", "pairs a second", "same as exact"):
        table.add_column(title, justify="right")
    for mode, pairs, elapsed, exact_share in timings:
        table.add_row(
            f"  {mode}", _duration(elapsed / pairs), f"{pairs / elapsed:,.0f}", f"{exact_share:.1%}"
        )
    console.print(table)


def _duration(seconds: float) -> str:
    return f"{seconds * 1e6:.1f} us" if seconds < 1e-3 else f"{seconds * 1e3:,.1f} ms"
