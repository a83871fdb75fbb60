"""What scripts can depend on, taken from real runs: the keys of `--json`, and exit statuses."""

import json
import signal
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pandas as pd

from livepath_daemon.events.rejected import RejectedRecords
from livepath_daemon.runtime.metrics import Metrics
from tests.support.daemon import COMMAND, Daemon, environment, eventually, livepath

ON_A_TOPIC = "$ livepath check TOPIC"  # how the lines begin that take a broker
# Each shows other facts to `check`.
_FILES = {
    "CSV": "from,to,weight\na,b,1.5\nb,c,2\n",
    "Pajek": "*Vertices 2\n*Arcs\n1 2 3\n",
    "GML": "graph [ edge [ source 1 target 2 weight 3 ] ]",
}


def outputs():
    with tempfile.TemporaryDirectory() as folder:
        yield from _without_a_daemon(Path(folder))
        yield from _with_a_daemon(Path(folder))


def topic_outputs(topic):
    flags = "check", "--kafka", topic.address, "--topic", topic.name, "--weighted"
    topic.produce([(b"k", b'{"op": "insert", "source": "a", "target": "b", "weight": 2}')])
    yield from _answer(ON_A_TOPIC, *flags)
    topic.produce([(b"k", b"nonsense")])
    yield _status(ON_A_TOPIC, "a record would be rejected", *flags)


def keys(value, path=""):
    """The path to each key, as jq spells it. The partitions of a position are data, and no keys."""
    if isinstance(value, list):
        for item in value:
            yield from keys(item, f"{path or '.'}[]")
    elif isinstance(value, dict):
        for key in (key for key in value if not key.isdigit()):
            yield f"{path}.{key}"
            yield from keys(value[key], f"{path}.{key}")


def _without_a_daemon(folder):
    for format, content in _FILES.items():
        (file := folder / format).write_text(content)
        yield from _answer(f"$ livepath check {format}", "check", file, "--weighted")
    table = pd.read_csv(folder / "CSV")
    table.to_excel(folder / "edges.xlsx", engine="openpyxl")
    yield from _answer("$ livepath check xlsx", "check", folder / "edges.xlsx")
    yield _status("$ livepath check", "the file is refused", "check", folder / "absent")
    yield _status("$ livepath check", "the usage is wrong", "check")
    flags = "--directed", "--oracles", "asap,live-exact"  # the first is skipped
    yield from _answer("$ livepath compare", "compare", folder / "CSV", *flags)
    yield _status("$ livepath serve", "the usage is wrong", "serve", "--no-such-flag")
    flags = "--data", folder / "unused", "--graph", folder / "absent"
    yield _status("$ livepath serve", "it cannot start", "serve", *flags)


def _with_a_daemon(folder):
    data, backups, restored = folder / "data", folder / "backups", folder / "restored"
    with Daemon(data, "--graph", folder / "CSV", "--weighted", "--cycles", 3) as daemon:
        server = "--server", daemon.address
        for command in ("distance a c", "path a c", "paths a c", "matrix --from a --to c"):
            yield from _answer(f"$ livepath {command.split()[0]}", *command.split(), *server)
        yield from _answer("$ livepath nearest", "nearest", "a", *server)
        yield from _answer("$ livepath path", "path", "a", "c", "--with-edges", *server)
        yield from _answer("$ livepath status", "status", *server)
        yield from _answer("$ livepath remove", "remove", "nobody", *server)
        yield from _answer("$ livepath send", "send", *server, stdin="+ x y 1\n")
        eventually(lambda: daemon.client.status().edges == 3)
        yield _status("$ livepath send", "an event is refused", "send", *server, stdin="?\n")
        yield _status("$ livepath distance", "there is no path", "distance", "a", "x", *server)
        yield _status("$ livepath distance", "a vertex is unknown", "distance", "a", "z", *server)
        yield _status("$ livepath distance", "the usage is wrong", "distance", "a", *server)
        yield _status("$ livepath export", "all is well", "export", folder / "out.csv", *server)
        daemon.client.insert("c", "a", 9)
        yield from _answer("$ livepath cycles", "cycles", "--no-follow", *server)
        yield from _interrupted("$ livepath watch", "watch", "a", "c", *server)
        yield from _interrupted("$ livepath status --watch", "status", "--watch", *server)
        yield from _answer("$ livepath backup", "backup", backups, "--data", data, *server)
        yield f"$ livepath serve exits with {daemon.stop()} if it gets SIGTERM"
    yield _status("$ livepath status", "no daemon answers", "status", *server)
    yield from _answer("$ livepath restore", "restore", backups, "--data", restored)
    yield from _answer("$ livepath verify", "verify", "--data", restored)
    for file in filter(Path.is_file, restored.glob("generation*")):
        file.chmod(0o600)
        file.write_bytes(b"damaged")
    yield _status("$ livepath verify", "the folder is damaged", "verify", "--data", restored)
    _reject_a_record(data)
    yield from _answer("$ livepath rejected", "rejected", "--data", data)


def _reject_a_record(data):
    kept = RejectedRecords(data, Metrics())
    kept.keep(0, SimpleNamespace(offset=7, timestamp=0, key=b"k", value=b"?"), "it is no event")
    kept.close()


def _answer(name, *arguments, stdin=""):
    done = livepath(*arguments, "--json", stdin=stdin)
    assert done.stdout, done.stderr
    return _described(name, done.stdout, done.returncode, "all is well")


def _interrupted(name, *arguments):
    command = [*COMMAND, *arguments, "--json"]
    with subprocess.Popen(
        command,
        env=environment(),
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # in the background too
    ) as process:
        first = process.stdout.readline()
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=60)
    return _described(name, first, process.returncode, "it is interrupted")


def _described(name, printed, status, case):
    yield f"{name} exits with {status} if {case}"
    yield from (f"{name} --json prints {key}" for key in keys(json.loads(printed)))


def _status(name, case, *arguments, stdin=""):
    return f"{name} exits with {livepath(*arguments, stdin=stdin).returncode} if {case}"
