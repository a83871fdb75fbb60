"""`livepath serve`: declare and check its flags, then run the server until the process exits."""

import logging
import os
import re
import signal
import sys
from pathlib import Path
from typing import Annotated, Literal, NoReturn

import typer

from livepath.channel import Tls, read_pems
from livepath_daemon.cli.flags.cycles import cycle_flags
from livepath_daemon.cli.flags.declare import flag, takes
from livepath_daemon.cli.flags.edge_model import ModelFlags, duration_ms_of, model_flags
from livepath_daemon.cli.flags.graph_file import FileOptions, attribute_column_flags, file_flags
from livepath_daemon.cli.flags.secrets import read_token
from livepath_daemon.cli.flags.topic import topic_flags
from livepath_daemon.console.announce import announce_start
from livepath_daemon.console.failure import cause_of, is_expected
from livepath_daemon.console.terminal import LogFormat, log_to_stderr
from livepath_daemon.runtime import addresses
from livepath_daemon.settings import CycleSettings, Settings, TopicSettings

logger = logging.getLogger(__name__)


@takes(
    model=model_flags,
    cycles=cycle_flags,
    file_options=file_flags,
    attribute_columns=attribute_column_flags,
    topic=topic_flags,
)
def serve(
    *,
    data: Annotated[Path, flag("DIR", "Where the graph is kept.")],
    graph: Annotated[Path | None, flag("FILE", "A graph file that fills an empty DIR.")] = None,
    directed: Annotated[
        bool | None, flag(None, "Edges go one way. DIR remembers it.", "--directed/--undirected")
    ] = None,
    weighted: Annotated[
        bool | None,
        flag(None, "Edges have weights. DIR remembers it.", "--weighted/--unweighted"),
    ] = None,
    model: ModelFlags,
    tick: Annotated[
        str | None, flag("DURATION", "Move the window on once the log is quiet for so long.")
    ] = None,
    cycles: CycleSettings | None,
    file_options: FileOptions,
    attribute_columns: FileOptions,
    memory: Annotated[
        str | None, flag("SIZE", "Such as 2GiB. By default 80% of the container or machine.")
    ] = None,
    rebuild_after: Annotated[
        int, flag("EVENTS", "Rebuild once so many are buffered.", min=1)
    ] = Settings.rebuild_after,
    rebuild_interval: Annotated[
        float, flag("SECONDS", "Rebuild once the buffer is this old.")
    ] = Settings.rebuild_interval_seconds,
    static: Annotated[
        Literal["treemap", "treemap-compact"] | None,
        flag("ORACLE", "treemap or treemap-compact: try road labels on any graph."),
    ] = None,
    accept_log_loss: Annotated[
        bool, flag(None, "Go on although the log has lost records.", "--accept-log-loss")
    ] = False,
    topic: TopicSettings,
    kafka_group: Annotated[str | None, flag("NAME", "The consumer group, for lag tools.")] = None,
    listen: Annotated[str, flag("HOST:PORT", "For gRPC.")] = Settings.listen,
    transport: Annotated[
        Literal["native", "grpcio"], typer.Option(help="What carries gRPC. native is far faster.")
    ] = Settings.transport,
    metrics: Annotated[
        str, flag("HOST:PORT", "For /metrics, /healthz and /readyz.")
    ] = Settings.metrics,
    http: Annotated[str | None, flag("HOST:PORT", "For calls in JSON, and the page.")] = None,
    http_host: Annotated[
        list[str] | None, flag("NAME", "A name by which --http is reached. Repeat it for more.")
    ] = None,
    tls_cert: Annotated[Path | None, flag("FILE", "Serve gRPC and --http over TLS.")] = None,
    tls_key: Annotated[Path | None, flag("FILE", "That certificate's private key.")] = None,
    tls_client_ca: Annotated[
        Path | None, flag("FILE", "Admit only clients that this authority signed.")
    ] = None,
    read_token_file: Annotated[
        Path | None, flag("FILE", "A token that may query. Or set LIVEPATH_READ_TOKEN.")
    ] = None,
    write_token_file: Annotated[
        Path | None, flag("FILE", "A token that may do all. Or set LIVEPATH_WRITE_TOKEN.")
    ] = None,
    allow_unprotected: Annotated[
        bool, flag(None, "Listen beyond loopback with no TLS or token.", "--allow-unprotected")
    ] = False,
    log_level: Annotated[
        Literal["debug", "info", "warning"], typer.Option(help="How much to log.")
    ] = "info",
    log_format: Annotated[
        LogFormat, typer.Option(help="auto is text on a terminal, and JSON elsewhere.")
    ] = "auto",
) -> None:
    """Run the daemon: follow the log, and answer over gRPC."""
    # Until the server takes the signals over, nothing needs closing.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    # These load numba, which other commands need not wait for.
    from livepath_daemon.runtime import sizing
    from livepath_oracle.memory import host
    from livepath_oracle.memory.budget import set_budget

    host_bytes = host.memory_bytes()
    try:
        memory_bytes = sizing.choose_budget(memory, host_bytes)
        tick_ms = duration_ms_of("--tick", tick)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    settings = Settings(
        **vars(topic),
        data=data,
        graph=graph,
        file_options=file_options | attribute_columns,
        directed=directed,
        weighted=weighted,
        **model._asdict(),
        tick_ms=tick_ms,
        cycles=cycles,
        memory_bytes=memory_bytes,
        rebuild_after=rebuild_after,
        rebuild_interval_seconds=rebuild_interval,
        static=static,
        accept_log_loss=accept_log_loss,
        kafka_group=kafka_group,
        listen=listen,
        transport=transport,
        metrics=metrics,
        http=http,
        http_host=tuple(http_host or ()),
        tls_cert=tls_cert,
        tls_key=tls_key,
        tls_client_ca=tls_client_ca,
        read_token=read_token("read-token", read_token_file),
        write_token=read_token("write-token", write_token_file),
        allow_unprotected=allow_unprotected,
    )
    log_to_stderr(log_level, log_format)
    announce_start(settings)
    if not rebuild_interval > 0:
        raise typer.BadParameter("--rebuild-interval must be above 0")
    try:
        check_access(settings)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    sizing.warn_of_excess(memory_bytes, host_bytes)
    set_budget(memory_bytes, data)
    _run(settings)


def check_access(settings: Settings) -> None:
    """Raise ValueError for unusable or unsafe addresses, keys or tokens. Warn of weak ones."""
    if settings.tls_client_ca and not settings.tls_cert:
        raise ValueError("--tls-client-ca needs --tls-cert and --tls-key")
    read_pems(Tls(ca=settings.tls_client_ca, cert=settings.tls_cert, key=settings.tls_key))
    if settings.read_token and settings.read_token == settings.write_token:
        raise ValueError("the read token and the write token are the same; a reader could write")
    addresses.resolve(settings.metrics)
    for name in settings.http_host:
        if not settings.http:
            raise ValueError("--http-host needs --http")
        if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
            raise ValueError(f"--http-host takes a bare name, such as graph.internal, not {name!r}")
    ports = [settings.listen] if settings.http is None else [settings.listen, settings.http]
    exposed = " or ".join(port for port in ports if not addresses.resolve(port).is_loopback)
    if not exposed:
        return
    has_token = settings.read_token or settings.write_token
    if not (settings.tls_cert or has_token or settings.allow_unprotected):
        raise ValueError(
            f"anyone who reaches {exposed} could read and change the graph. "
            "Give --tls-cert and --tls-key, a token (--write-token-file), or --allow-unprotected"
        )
    if not (has_token or settings.tls_client_ca):
        logger.warning("anyone who reaches %s can read and change the graph", exposed)
    elif not settings.tls_cert:
        logger.warning("without --tls-cert, tokens cross the network in the clear")


def _run(settings: Settings) -> NoReturn:
    import uvloop

    from livepath_daemon import server

    status = 1
    try:
        uvloop.new_event_loop().run_until_complete(server.serve(settings))
        status = 0
    except Exception as error:
        if is_expected(error):
            logger.error("%s", cause_of(error))
        else:
            logger.exception("livepath failed")
    sys.stderr.flush()
    # Python's own exit would wait for a thread that compiles a kernel, which nothing can stop.
    os._exit(status)
