"""The flags of `livepath send`, and the choice of its destination."""

from pathlib import Path
from typing import Annotated

import typer

from livepath import Client
from livepath_daemon.cli.flags.connection import connected
from livepath_daemon.cli.flags.declare import AsJson, flag, takes
from livepath_daemon.cli.flags.edge_model import ModelFlags, model_flags
from livepath_daemon.cli.flags.graph_file import FileOptions, attribute_column_flags, file_flags
from livepath_daemon.cli.flags.topic import topic_flags
from livepath_daemon.cli.wording import position_in_words, print_json
from livepath_daemon.console.terminal import log_to_stderr
from livepath_daemon.settings import TopicSettings


@connected
@takes(
    model=model_flags,
    table_options=file_flags,
    attribute_columns=attribute_column_flags,
    topic=topic_flags,
)
def send(
    client: Client,
    file: Annotated[Path | None, typer.Argument(help="Without it, standard input.")] = None,
    *,
    as_json: AsJson = False,
    paced: Annotated[
        bool, flag(None, "Go no faster than the daemon repairs its index.", "--paced")
    ] = False,
    directed: Annotated[
        bool, flag(None, "With --kafka: key records for a directed graph.", "--directed")
    ] = False,
    weighted: Annotated[
        bool, flag(None, "With --kafka: every insert needs a weight.", "--weighted")
    ] = False,
    model: ModelFlags,
    table_options: FileOptions,
    attribute_columns: FileOptions,
    topic: TopicSettings,
) -> None:
    """Write events, one a line: `+ source target weight`, `- source target`, JSON, or CSV.

    They go to the daemon, or with --kafka and --topic straight to its topic. There, an event
    keeps its type, key and time only with --typed, --parallel and --window.
    """
    if (directed or weighted or any(model)) and not topic.kafka:
        raise typer.BadParameter(
            "--directed, --weighted, --typed, --parallel and --window are for --kafka; "
            "a daemon knows them"
        )
    if table_options.keys() & {"graph_format", "sheet"}:
        raise typer.BadParameter("send reads tables only as text; save the events as CSV")
    try:
        topic.mapping.for_model(model)
    except ValueError as error:
        hint = (
            "" if topic.kafka else " and --kafka; a table's column is named as with --time-column"
        )
        raise typer.BadParameter(f"{error}{hint}") from None
    if paced and topic.kafka:
        raise typer.BadParameter("--paced needs a daemon to keep pace with; leave out --kafka")
    if refusal := topic.why_read_only():
        raise typer.BadParameter(refusal)
    piped = file is None or str(file) == "-"
    name = "standard input" if piped else str(file)
    stream = open(0 if piped else name, "rb", closefd=not piped)  # noqa: SIM115

    from livepath_daemon.cli.send.delivery import ToDaemon, ToTopic, send_lines
    from livepath_oracle.graph.edge_model import EdgeModel

    log_to_stderr("warning")
    destination = (
        ToTopic(topic, EdgeModel(*model), directed=directed, weighted=weighted)
        if topic.kafka
        else ToDaemon(client, paced=paced)
    )
    try:
        sent, position = send_lines(stream, name, destination, table_options | attribute_columns)
    finally:
        destination.close()
        stream.close()
    if as_json:
        print_json(events=sent, position=position)
    else:
        print(f"sent {sent:,} event{'s' * (sent != 1)}, through {position_in_words(position)}")
