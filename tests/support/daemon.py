"""A real `livepath serve` in a process of its own, on free loopback ports."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from livepath import Client

COMMAND = [sys.executable, "-m", "livepath_daemon"]
FREE_PORTS = {"LIVEPATH_LISTEN": "127.0.0.1:0", "LIVEPATH_METRICS": "127.0.0.1:0"}
READY_SECONDS = 500  # the first daemon of a run compiles the kernels


def environment(extra=None):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("LIVEPATH_")}
    whole_limits = {"LIVEPATH_MEMORY": "4GiB"}  # on a small machine too
    return inherited | FREE_PORTS | whole_limits | {k: str(v) for k, v in (extra or {}).items()}


def livepath(*arguments, stdin="", env=None):
    """Run a command to its end. No mistake of a user may show a traceback."""
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(
        command, input=stdin, env=environment(env), capture_output=True, text=True, timeout=500
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def eventually(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} seconds"
        time.sleep(0.02)
    return value


def is_running(pid):
    """False also for a process that has ended, but that nobody has waited for."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def freeze(process):
    """Until SIGCONT. The signal alone returns while some of its threads still run."""
    process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, process.pid, os.WSTOPPED)


def memory_bytes(daemon, name):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(rf"{name}:\s*(\d+) kB", status)[1]) * 1024


def peak_growth(daemon):
    """Call the result for how far the resident size has been above what it is now."""
    Path(f"/proc/{daemon.process.pid}/clear_refs").write_text("5")
    before = memory_bytes(daemon, "VmHWM")
    return lambda: memory_bytes(daemon, "VmHWM") - before


def _unescaped(line):
    try:
        return " ".join(map(str, json.loads(line).values())) + "\n"
    except (ValueError, AttributeError):
        return line


class Daemon:
    def __init__(self, data, *flags, ready=True, env=None):
        self._log = tempfile.NamedTemporaryFile(prefix="livepath-", suffix=".log")  # noqa: SIM115
        self.process = subprocess.Popen(
            [*COMMAND, "serve", "--data", str(data), *map(str, flags)],
            env=environment(env),
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
        )
        self.client = None
        try:
            bound = re.match(
                r"listening on (\S+), metrics on (\S+)(?: and HTTP on (\S+))?",
                self.process.stdout.readline(),
            )
            assert bound, f"the daemon did not start:\n{self.log()}"
            self.address, self.metrics_address, self.http_address = bound.groups()
            self.client = Client(self.address, retry_seconds=0, read_own_writes=False)
            if ready:
                self.wait_until_ready()
        except BaseException:
            self.close()
            raise

    def wait_until_ready(self, seconds=READY_SECONDS):
        def is_ready():
            assert self.process.poll() is None, f"the daemon exited:\n{self.log()}"
            try:
                return self.get("/readyz")[0] == 200
            except OSError:
                return False

        eventually(is_ready, seconds)

    def get(self, path):
        """The status and the text of a page on the metrics address."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://{self.metrics_address}{path}", timeout=60) as page:
                return page.status, page.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, name, **labels):
        """The sum of the samples with this name and these labels; None if there are none."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def log(self):
        """With the JSON's escapes undone, so that a test can look for a message as it reads."""
        return "".join(map(_unescaped, self.raw_log().splitlines(keepends=True)))

    def raw_log(self):
        return Path(self._log.name).read_bytes().decode()

    def wait(self, seconds=60):
        """The exit status."""
        return self.process.wait(seconds)

    def stop(self):
        self.process.terminate()
        return self.wait()

    def kill(self):
        self.process.kill()
        self.wait()

    def close(self):
        if self.client:
            self.client.close()
        self.kill()
        self.process.stdout.close()
        print(self.log(), file=sys.stderr)  # pytest shows it if the test failed

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
