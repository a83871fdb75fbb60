"""Set up logging, and escape text from outside so that it cannot drive a terminal."""

import json
import logging
import os
import sys
import textwrap
from datetime import UTC, datetime
from typing import Literal

LogFormat = Literal["auto", "text", "json"]

_COLOURS = {"WARNING": "\x1b[33m", "ERROR": "\x1b[31m", "CRITICAL": "\x1b[31m"}
_PLAIN = "\x1b[0m"


def printable(text: str) -> str:
    """Return the text with every line break and invisible character spelled out, as in \\x1b."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class _Text(logging.Formatter):
    """Writes one line for each message. Only a traceback takes more, and those are indented."""

    def __init__(self, *, coloured: bool) -> None:
        super().__init__()
        self._colours = _COLOURS if coloured else {}

    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname:<7}"
        if colour := self._colours.get(record.levelname):
            level = f"{colour}{level}{_PLAIN}"
        time = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        line = f"{time} {level} {printable(record.getMessage())}"
        if not record.exc_info:
            return line
        return f"{line}\n{textwrap.indent(_traceback(self, record), '    ')}"


class _Json(logging.Formatter):
    """Writes one object a line, which includes the keys of a call's `extra={"fields": ...}`."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": printable(record.getMessage()),  # `jq -r` would undo JSON's own escapes
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = _traceback(self, record)
        return json.dumps(entry)


def _traceback(formatter: logging.Formatter, record: logging.LogRecord) -> str:
    assert record.exc_info
    return "\n".join(map(printable, formatter.formatException(record.exc_info).split("\n")))


class _Stderr(logging.Handler):
    """Looks sys.stderr up for each line, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
        except Exception:
            self.handleError(record)


def log_to_stderr(level: str, format: LogFormat = "text") -> None:
    """Send the log to standard error. `level` is for livepath; libraries show only warnings."""
    is_terminal = sys.stderr.isatty()
    handler = _Stderr()
    if format == "json" or (format == "auto" and not is_terminal):
        handler.setFormatter(_Json())
    else:
        plain = os.environ.get("NO_COLOR") or os.environ.get("TERM", "dumb") == "dumb"
        handler.setFormatter(_Text(coloured=is_terminal and not plain))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for name in ("livepath_daemon", "livepath_oracle"):
        logging.getLogger(name).setLevel(level.upper())
    for name in ("livepath_daemon.replica.kernels.start", "livepath_daemon.console.progress"):
        logging.getLogger(name).setLevel(logging.INFO)  # a slow start is always explained
    logging.captureWarnings(True)
