"""Read the pages of the manual, and type their examples as a reader would."""

import contextlib
import functools
import os
import re
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

from tests.support.daemon import Daemon, environment

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [README, *sorted(DOCS.glob("*.md")), *sorted(ROOT.glob("[a-z]*/README.md"))]

_HTTP_ADDRESS = "127.0.0.1:7435"
_NEEDS_ANOTHER_MACHINE = r"\b(docker|kubectl|sudo) |import osmnx"
_NEEDS_GIVEN_RECORDS = r"\$ livepath check --kafka"  # the tests of `check` produce them


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def run_example(code, documented, actual):
    """Run Python code, which must print what the comments after its `print`s say."""
    assert documented in code or "127.0.0.1" not in code
    command = [sys.executable, "-c", code.replace(documented, actual)]
    printed = subprocess.check_output(command, text=True).splitlines()
    assert printed == re.findall(r"print\(.*\)  # (.*)", code)


def follow(page, new_topic=None, replacements=None):
    """Run a page's blocks in order, in the current folder, and return how many ran.

    A `sh` block must succeed, and a `console` or `python` block must print what it shows.
    `livepath serve` ends its block, and runs on free ports until the next one. Lines that call
    `make` are left out, since the tests already run in what it installs.
    """
    reader = _Reader(new_topic)
    text = page.read_text().replace("\\\n", "")
    for documented, actual in (replacements or {}).items():
        text = text.replace(documented, str(actual))
    ran = 0
    with reader.stopping:
        for language, code in re.findall(r"```(sh|console|python)\n(.*?)```", text, re.DOTALL):
            code = re.sub(r"^make .*\n", "", code, flags=re.MULTILINE)
            if code and not re.search(f"{_NEEDS_ANOTHER_MACHINE}|{_NEEDS_GIVEN_RECORDS}", code):
                getattr(reader, language)(reader.on_our_topic(code))
                ran += 1
    return ran


class _Reader:
    def __init__(self, new_topic):
        self.stopping = contextlib.ExitStack()
        self._new_topic = new_topic
        self._daemon = None

    @functools.cached_property
    def _topic(self):
        return self._new_topic()

    def on_our_topic(self, code):
        code = re.sub(r'(?<=--topic )\S+|(?<=")edges(?="[^:])', lambda _: self._topic.name, code)
        return re.sub(r"127\.0\.0\.1:9092", lambda _: self._topic.address, code)

    def sh(self, code):
        script, _, serving = code.partition("livepath serve --data ")
        self._shell(script)
        if serving:
            self.stopping.close()
            flags = shlex.split(serving.replace(_HTTP_ADDRESS, "127.0.0.1:0"))
            self._daemon = self.stopping.enter_context(Daemon(*flags))

    def console(self, code):
        for step in re.split(r"^\$ ", code, flags=re.MULTILINE)[1:]:
            command, _, shown = step.partition("\n")
            while command.startswith("curl") and command.count("'") % 2:  # its body goes on
                line, _, shown = shown.partition("\n")
                command += line
            assert self._shell(command) == shown, command

    def python(self, code):
        if "AIOKafkaProducer" in code:
            run_example(code, self._topic.address, self._topic.address)
            held = self._topic.consume().items()
            end = {partition: records[-1].offset for partition, records in held if records}
            self._daemon.client.distance("any", "pair", at_least=end)  # a person is slower
        else:
            run_example(code, "127.0.0.1:7433", self._daemon.address if self._daemon else "")

    def _shell(self, script):
        variables = {"PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]}
        if self._daemon:
            variables["LIVEPATH_SERVER"] = self._daemon.address
            variables["no_proxy"] = "127.0.0.1"
            if "curl" in script:
                script = script.replace(_HTTP_ADDRESS, self._daemon.http_address)
        command = ["bash", "-e", "-o", "pipefail", "-c", script]
        return subprocess.check_output(command, env=environment(variables), text=True)
