"""Why a call fails: a gRPC code, a stable reason for programs, and a sentence for people."""

import logging
from enum import Enum

from google.protobuf.message import DecodeError
from grpc import StatusCode

from livepath_daemon.cycles.reader import CyclesGoneError
from livepath_daemon.log.protocol import LogFullError, LogUnavailableError, WritesRefusedError
from livepath_daemon.replica.rebuild import RebuildError
from livepath_daemon.transport.framing import FramingError
from livepath_daemon.transport.interface import Failure
from livepath_oracle.errors import InvalidInputError

# Clients drop a status whose metadata passes 8 KiB, and a byte of it may be sent as three.
_MESSAGE_BYTES = 2000

logger = logging.getLogger(__name__)


class Reason(Enum):
    """The reason for a refusal: the word that clients get, and its gRPC code."""

    INVALID_REQUEST = "invalid-request", StatusCode.INVALID_ARGUMENT
    PAST_LIMIT = "past-limit", StatusCode.INVALID_ARGUMENT
    UNKNOWN_OPTION = "unknown-option", StatusCode.UNIMPLEMENTED
    BAD_TOKEN = "bad-token", StatusCode.UNAUTHENTICATED
    READ_ONLY = "read-only", StatusCode.PERMISSION_DENIED
    OTHER_SITE = "other-site", StatusCode.PERMISSION_DENIED
    WRITES_REFUSED = "writes-refused", StatusCode.FAILED_PRECONDITION
    CYCLES_OFF = "cycles-off", StatusCode.FAILED_PRECONDITION
    CYCLES_GONE = "cycles-gone", StatusCode.OUT_OF_RANGE
    OVERLOADED = "overloaded", StatusCode.RESOURCE_EXHAUSTED
    DISK_FULL = "disk-full", StatusCode.RESOURCE_EXHAUSTED
    SLOW_UPLOAD = "slow-upload", StatusCode.DEADLINE_EXCEEDED
    STARTING = "starting", StatusCode.UNAVAILABLE
    STOPPING = "stopping", StatusCode.UNAVAILABLE
    LOG_UNAVAILABLE = "log-unavailable", StatusCode.UNAVAILABLE
    REBUILD_FAILED = "rebuild-failed", StatusCode.INTERNAL
    INTERNAL = "internal", StatusCode.INTERNAL

    def __init__(self, word: str, code: StatusCode) -> None:
        self.word = word
        self.code = code


class Refusal(Exception):
    """Raised to end a call with this reason and message."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


def failure_of(error: Exception, rpc: str) -> Failure:
    """Return the status that tells a client of this error. One that is unexpected is logged."""
    if isinstance(error, FramingError):
        return error.failure
    reason, message = _explain(error, rpc)
    cut = message.encode(errors="replace")[:_MESSAGE_BYTES].decode(errors="ignore")
    return Failure(reason.code, cut, reason.word)


def _explain(error: Exception, rpc: str) -> tuple[Reason, str]:
    match error:
        case Refusal():
            return error.reason, str(error)
        case InvalidInputError():
            return Reason.INVALID_REQUEST, str(error)
        case DecodeError():
            return Reason.INVALID_REQUEST, f"the request is not a valid {rpc}Request"
        case LogFullError() | RebuildError(disk_full=True):
            return Reason.DISK_FULL, str(error)
        case LogUnavailableError():
            return Reason.LOG_UNAVAILABLE, str(error)
        case WritesRefusedError():
            return Reason.WRITES_REFUSED, str(error)
        case CyclesGoneError():
            return Reason.CYCLES_GONE, str(error)
        case RebuildError():
            return Reason.REBUILD_FAILED, str(error)
        case MemoryError():
            return Reason.OVERLOADED, "livepath has no memory for this call; try a smaller one"
    logger.error("%s failed", rpc, exc_info=error)
    return Reason.INTERNAL, f"{rpc} failed inside livepath; its log has the cause"
