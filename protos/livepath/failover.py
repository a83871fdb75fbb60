"""One call to any of several replicas. A client stays with a replica until it fails there.

Reads never go back in time: each carries the latest position that the client has seen. A replica
that is frozen or cannot reach that position says nothing, so an attempt has limited patience. That
doubles each time, so that a query which is merely slow still ends.

The Status call before a write also shows that the replica has its log in reach.
"""

import math
import time
from typing import Any

import grpc
from grpc import StatusCode

from livepath import replies
from livepath.calls import Call, Result
from livepath.errors import LivepathError, explain
from livepath.exchange import PASSING_CODES, PASSING_REASONS, Exchange
from livepath.link import Link
from livepath.positions import includes
from livepath.v1 import livepath_pb2 as pb

_FIRST_PATIENCE_SECONDS, _PATIENCE_SECONDS_PER_PAIR = 2.0, 0.001
_PROBED = ("Write", "Export")  # an export has no `at_least`
_WITHOUT_PATIENCE = ("Write", "Rebuild", "Watch", "Export", "Cycles")
# A connection that breaks in the middle of a response can end in any of these.
_LOST_CODES = (*PASSING_CODES, StatusCode.UNKNOWN, StatusCode.INTERNAL)


class _UnfitError(grpc.RpcError):
    """The replica is up, but is not the one for this call."""

    def __init__(self, message: str, reason: str | None) -> None:
        self.error = LivepathError(message, StatusCode.UNAVAILABLE, reason)


class Failover(Exchange[Result]):
    def __init__(self, link: Link, call: Call[Result]) -> None:
        super().__init__(link, call)
        self._patience_seconds = _FIRST_PATIENCE_SECONDS + call.pairs * _PATIENCE_SECONDS_PER_PAIR
        self._failures = 0  # since the last answer or the last wait

    def start(self) -> Any:
        if self.must_probe:
            return self._send("Status", pb.StatusRequest(), self._patience_seconds)
        self._at_least = self._link.floor
        patience = math.inf if self._call.rpc in _WITHOUT_PATIENCE else self._patience_seconds
        return self._send(self._call.rpc, self._next_request(), patience)

    def take(self, reply: Any) -> None:
        was_probe = self.must_probe
        super().take(reply)
        if not was_probe:
            self._failures = 0
            if self._call.rpc != "Write":
                self._link.raise_floor(reply.position.offsets)

    def streamed(self, reply: Any) -> Result:
        self._failures = 0
        self._link.raise_floor(reply.position.offsets)
        return super().streamed(reply)

    def pause_after(self, failure: grpc.RpcError) -> float:
        link, address = self._link, self._link.replicas[self._at].address
        error = failure.error if isinstance(failure, _UnfitError) else explain(failure, address)
        link.has_answered |= bool(error.reason)
        if self._split_for(error):
            return 0
        timed_out = error.code is StatusCode.DEADLINE_EXCEEDED and not error.reason
        refused = error.reason in PASSING_REASONS
        lost = error.reason == "log-unavailable" if error.reason else error.code in _LOST_CODES
        if not (timed_out or refused or lost):  # any replica would say the same
            raise self._final(error) from None
        self._leave_replica()
        self._raise_if_in_doubt(failure, error)
        if not self._may_repeat or time.monotonic() + 0.01 >= self._deadline:
            raise self._final(error) from None
        self.must_probe = self._is_probed()
        if timed_out:
            self._patience_seconds *= 2
            self._failures, self._failing_since = 0, None
            return 0
        self._failures += 1
        if self._failures % len(link.replicas):
            return 0
        if pause := self._pause():
            return pause
        raise self._final(error, f"; all of {link.addresses} were tried") from None

    def _is_probed(self) -> bool:
        return self._call.rpc in _PROBED

    def _judge(self, status: pb.StatusResponse) -> None:
        link, position = self._link, replies.position(status)
        replica = f"livepath at {link.replicas[self._at].address}"
        if self._call.rpc == "Write" and not status.HasField("lag"):
            message = f"{replica} has its log out of reach, so nothing was written"
            raise _UnfitError(message, "log-unavailable")
        if self._call.rpc == "Export" and not includes(position, link.floor):
            raise _UnfitError(f"{replica} is behind {link.floor}, which this client has seen", None)

    def _leave_replica(self) -> None:
        failed, self._at = self._at, (self._at + 1) % len(self._link.replicas)
        if self._link.in_use == failed:  # or another call has moved on already
            self._link.in_use = self._at
