"""The command line. A command imports what is slow only once it runs, so that all start quickly."""

import gc
import importlib
import io
import os
import sys
from collections.abc import Iterable
from typing import Annotated

# Before gRPC loads. Its own lines repeat what our errors say, in words for its maintainers.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import typer

# Each command, and the module that has it.
_COMMANDS = {
    "serve": "serve",
    "demo": "demo",
    "check": "check.command",
    "compare": "compare.command",
    **dict.fromkeys(("distance", "path", "paths", "matrix", "nearest", "watch"), "queries"),
    "cycles": "cycles",
    "status": "status",
    "send": "send.command",
    "remove": "remove",
    "export": "export",
    **dict.fromkeys(("rejected", "backup", "restore", "verify"), "data_folder"),
}


def make_app(commands: Iterable[str] = _COMMANDS) -> typer.Typer:
    """Return the application with these commands. Only their modules are imported."""
    # Plain tracebacks: typer's own can show local variables, secrets among them.
    app = typer.Typer(
        callback=_livepath,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 100},
    )
    for name in commands:
        module = importlib.import_module(f"{__name__}.{_COMMANDS[name]}")
        settings = {"auto_envvar_prefix": "LIVEPATH"} if name == "serve" else None
        app.command(context_settings=settings)(getattr(module, name))
    return app


def _show_version(*, asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"livepath {version('livepath')}")
        raise typer.Exit


def _livepath(
    *,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Distances and paths on a graph that changes all the time."""
    if not gc.isenabled():  # see main
        gc.freeze()
        gc.enable()


def main() -> None:
    """Run the command line. It exits with 0 for an answer, 1 for a failure, 2 for wrong usage."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for an id that the locale lacks
    gc.disable()  # until the command begins: imports leave no garbage, and it is slow to find that
    from livepath_daemon.console.failure import is_expected, report

    named = [word for word in sys.argv[1:2] if word in _COMMANDS]
    try:
        make_app(named or _COMMANDS)(prog_name="livepath")
    except Exception as error:
        if not is_expected(error):
            raise
        report(error)
        sys.exit(1)
