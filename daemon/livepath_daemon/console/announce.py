"""The first lines of the log: what runs, with which settings, and where it listens."""

import dataclasses
import logging
import os
import platform
import shlex
import sys
from importlib.metadata import version

from livepath_daemon.runtime.addresses import Address
from livepath_daemon.settings import Settings

logger = logging.getLogger(__name__)


def announce_start(settings: Settings) -> None:
    """Log the version and the settings, with secrets hidden."""
    ours, python, pid = version("livepath"), platform.python_version(), os.getpid()
    fields = {"version": ours, "python": python, "pid": pid}
    message = "livepath %s is starting, on Python %s as process %d"
    logger.info(message, ours, python, pid, extra={"fields": fields})
    shown = _shown(settings)
    words = " ".join(f"{name}={shlex.quote(value)}" for name, value in shown.items())
    logger.info("settings: %s", words, extra={"fields": {"settings": shown}})


def announce_addresses(listen: Address, metrics: Address, http: Address | None) -> None:
    """Log the addresses, and print them too unless a terminal already shows the log."""
    line = f"listening on {listen}, metrics on {metrics}"
    fields = {"listen": str(listen), "metrics": str(metrics)}
    if http:
        line, fields["http"] = f"{line} and HTTP on {http}", str(http)
    logger.info("%s", line, extra={"fields": fields})
    is_seen = sys.stdout.isatty() and sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)
    if not is_seen:  # for a program that started us on port 0
        print(line, flush=True)


def _shown(settings: Settings) -> dict[str, str]:
    """Return the settings that have a value. A field that `repr` leaves out is hidden."""
    values = {
        field.name: value if field.repr else "(hidden)"
        for field in dataclasses.fields(settings)
        if (value := getattr(settings, field.name)) not in (None, ())
        and (value is not False or field.default is not False)
    }
    del values["mapping"], values["file_options"]
    if settings.http_host:
        values["http_host"] = ",".join(settings.http_host)
    if cycles := settings.cycles:
        others = {f"cycles_{name}": value for name, value in vars(cycles).items() if value}
        values |= {"cycles": others.pop("cycles_max_edges"), **others}
    for flag, text in settings.mapping.flags().items():
        values[flag.removeprefix("--").replace("-", "_")] = text
    return {name: str(value) for name, value in sorted((values | settings.file_options).items())}
