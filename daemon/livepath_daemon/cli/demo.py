"""`livepath demo`. The steps that it runs are in demo/tour.py."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from livepath_daemon.cli.flags.declare import takes
from livepath_daemon.cli.flags.graph_file import Directed, FileOptions, Weighted, file_flags


@takes(file_options=file_flags)
def demo(
    *,
    graph: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your graph file, in place of a generated social graph."),
    ] = None,
    directed: Directed = None,
    weighted: Weighted = None,
    file_options: FileOptions,
    seconds: Annotated[
        float, typer.Option(min=0, max=3600, help="How long to stream changes.")
    ] = 5,
    serve: Annotated[
        bool, typer.Option("--serve", help="Keep the graph changing, and show it on a page.")
    ] = False,
) -> None:
    """Start a throwaway daemon, change its graph while querying it, and show what that took."""
    from livepath_daemon.demo.tour import run_tour, serve_page

    # Unwind as on Ctrl-C, so that neither the daemon nor its folder is left behind.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    if file_options and not graph:
        raise typer.BadParameter("the flags that say how to read a file need --graph")
    file_options = {"directed": directed, "weighted": weighted, **file_options}
    if serve:
        serve_page(graph, file_options)
    run_tour(graph, file_options, seconds)
