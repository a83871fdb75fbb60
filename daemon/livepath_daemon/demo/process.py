"""Run `livepath serve` as a child on free loopback ports, for as long as a block lasts."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import grpc

from livepath import Client, LivepathError
from livepath_daemon.console.failure import CommandError

_OPPOSITES = {"directed": "undirected", "weighted": "unweighted"}
_ADDRESSES = r"listening on (\S+), metrics on \S+(?: and HTTP on (\S+))?"


class Running(NamedTuple):
    """A daemon that is ready."""

    client: Client
    address: str
    http_address: str | None


@contextmanager
def running_daemon(flags: list[str]) -> Iterator[Running]:
    """Yield the daemon once it is ready. Its progress and errors go to stderr."""
    # -P: a module in the user's folder must not stand in for one of ours.
    command = [sys.executable, "-P", "-m", "livepath_daemon", "serve", *flags]
    command += ["--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0", "--log-level", "warning"]
    command += ["--log-format", "text"]
    # Those are the settings of the user's real daemon: the demo must never write to its topic.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("LIVEPATH_")}
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
    ) as daemon:
        try:
            assert daemon.stdout
            bound = re.match(_ADDRESSES, daemon.stdout.readline())
            if not bound:
                raise CommandError("the daemon did not start")
            with Client(bound[1]) as client:
                while not _is_ready(client):
                    if daemon.poll() is not None:
                        raise CommandError(f"the daemon stopped with status {daemon.returncode}")
                yield Running(client, bound[1], bound[2])
        finally:
            daemon.kill()  # its folder is thrown away, so there is nothing to wait for
            daemon.wait()


def _is_ready(client: Client) -> bool:
    try:
        client.wait_until_ready(timeout_seconds=1)
    except LivepathError as error:
        if error.code not in (grpc.StatusCode.DEADLINE_EXCEEDED, grpc.StatusCode.UNAVAILABLE):
            raise
        return False
    return True


def as_flags(file_options: dict[str, Any]) -> list[str]:
    """Return the flags of `livepath serve` that stand for these options of a graph file."""
    flags = []
    for keyword, value in file_options.items():
        name = keyword.replace("_", "-")
        if isinstance(value, bool):
            flags.append(f"--{name if value else _OPPOSITES.get(name, f'no-{name}')}")
        elif isinstance(value, list):
            quoted = ('"' + column.replace('"', '""') + '"' for column in value)
            flags.append(f"--{name}={','.join(quoted)}")
        elif value is not None:
            flags.append(f"--{name}={value}")
    return flags
