"""What gRPC adds to HTTP/2: five bytes before each message, and a few headers. No I/O.

The five bytes are a flag that says whether the message is compressed, and its size, big-endian.
"""

import re
import zlib
from collections.abc import Mapping
from urllib.parse import quote

from grpc import StatusCode

from livepath.errors import REASON_KEY
from livepath_daemon.transport.interface import Failure

PREFIX_BYTES = 5

Headers = list[tuple[bytes, bytes]]

CONTENT_TYPES = frozenset({b"application/grpc", b"application/grpc+proto"})
RESPONSE_HEADERS: Headers = [(b":status", b"200"), (b"content-type", b"application/grpc")]
OK_TRAILERS: Headers = [(b"grpc-status", b"0")]

_SECONDS_PER_UNIT = {b"H": 3600, b"M": 60, b"S": 1, b"m": 1e-3, b"u": 1e-6, b"n": 1e-9}
_WINDOW_BITS = {b"gzip": 16 + zlib.MAX_WBITS, b"deflate": zlib.MAX_WBITS}
_UNESCAPED = "".join(chr(code) for code in range(0x20, 0x7F) if chr(code) != "%")


class FramingError(Exception):
    """A request breaks gRPC's rules, or passes a limit."""

    def __init__(self, code: StatusCode, message: str) -> None:
        super().__init__(message)
        self.failure = Failure(code, message)


def framed(message: bytes) -> bytes:
    """Return the message with its five bytes before it, as one that is not compressed."""
    return len(message).to_bytes(PREFIX_BYTES) + message


def read_prefix(data: bytes | bytearray, most_bytes: int) -> tuple[bool, int]:
    """Return whether the message that begins here is compressed, and its size."""
    if data[0] > 1:
        raise FramingError(StatusCode.INTERNAL, f"a message begins with the flag {data[0]}")
    size_bytes = int.from_bytes(data[1:PREFIX_BYTES])
    if size_bytes > most_bytes:
        raise too_large(f"{size_bytes} bytes", most_bytes)
    return bool(data[0]), size_bytes


def decompressed(message: bytes, encoding: bytes, most_bytes: int) -> bytes:
    """Return the message unpacked. No more than `most_bytes` of it is ever held."""
    if encoding == b"identity":
        raise FramingError(StatusCode.INTERNAL, "a message is compressed, with no grpc-encoding")
    if encoding not in _WINDOW_BITS:
        raise FramingError(
            StatusCode.UNIMPLEMENTED,
            f"livepath cannot unpack {_shown(encoding)}; use gzip, deflate or no compression",
        )
    unpacker = zlib.decompressobj(_WINDOW_BITS[encoding])
    try:
        plain = unpacker.decompress(message, most_bytes + 1)
    except zlib.error:
        plain = b""
    if len(plain) > most_bytes:
        raise too_large("too many bytes once it is unpacked", most_bytes)
    if not unpacker.eof or unpacker.unused_data:
        raise FramingError(StatusCode.INTERNAL, f"a message is not valid {encoding.decode()}")
    return plain


def timeout_seconds(headers: Mapping[bytes, bytes]) -> float | None:
    """Return the time that the client gives its call, or None if it sets no deadline."""
    if (text := headers.get(b"grpc-timeout")) is None:
        return None
    # The rule is 8 digits. Some clients send more, and mean it.
    if not (found := re.fullmatch(rb"([0-9]{1,19})([HMSmun])", text)):
        raise FramingError(StatusCode.INTERNAL, f"grpc-timeout {_shown(text)} is not a time")
    return int(found[1]) * _SECONDS_PER_UNIT[found[2]]


def http_refusal(headers: Mapping[bytes, bytes]) -> Headers | None:
    """Return the response to a request that is not gRPC at all, or None if it is."""
    if headers.get(b":method") != b"POST":
        status = b"405"
    elif not re.match(rb"application/grpc($|[+;])", headers.get(b"content-type", b"")):
        status = b"415"
    else:
        return None
    failure = Failure(StatusCode.INTERNAL, "this port takes only gRPC: POST, application/grpc")
    return [(b":status", status), *trailers_of(failure)]


def unknown_method(path: bytes) -> Failure:
    """Return the failure of a call to a method that is not served."""
    return Failure(StatusCode.UNIMPLEMENTED, f"livepath has no method {_shown(path)}")


def trailers_of(failure: Failure) -> Headers:
    """Return the trailers that end a call with this failure."""
    message = quote(failure.message.strip(), _UNESCAPED, errors="replace")
    trailers = [
        (b"grpc-status", b"%d" % failure.code.value[0]),
        (b"grpc-message", message.encode()),
    ]
    if failure.reason:
        trailers.append((REASON_KEY.encode(), failure.reason.encode()))
    elif failure.code is StatusCode.UNIMPLEMENTED:
        trailers.append((b"grpc-accept-encoding", b"identity,deflate,gzip"))
    return trailers


def too_large(size: str, most_bytes: int) -> FramingError:
    """Return the error for a request past the limit on all messages."""
    message = f"the request has {size}; the limit is {most_bytes}. Split it into several"
    return FramingError(StatusCode.RESOURCE_EXHAUSTED, message)


def _shown(header: bytes) -> str:
    return repr(header[:100].decode(errors="replace"))
