"""What a backup holds. Its manifest is written last, so a backup without one was interrupted.

backup-TIME-RANDOM/generation-N
backup-TIME-RANDOM/log/segment-OFFSET   with the embedded log: what follows the generation
backup-TIME-RANDOM/cycles/segment-N     with --cycles: those that are kept
backup-TIME-RANDOM/manifest             a line of JSON, then a line with its XXH3-64 in hex
"""

import re
import secrets
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import msgspec
import xxhash

from livepath_daemon.backup.places import Place
from livepath_oracle.errors import StoreError
from livepath_oracle.store.series import NONSENSE, check_format, checked_line, with_checksum

MANIFEST = "manifest"
BACKUP_NAME = re.compile(r"backup-[0-9]{8}T[0-9]{6}\.[0-9]{6}Z-[0-9a-f]{8}")

_Name = Annotated[str, msgspec.Meta(pattern=r"\A(generation|(log|cycles)/segment)-[0-9]{12,19}\Z")]


class Digest(msgspec.Struct, frozen=True):
    """The size and the checksum of one file."""

    size_bytes: int
    checksum: str


class Manifest(msgspec.Struct, frozen=True):
    """The list of a backup's files, with the generation and the position that they hold."""

    format: int
    generation: int
    position: dict[int, int]  # through which it holds the log, with its own segments
    files: dict[_Name, Digest]

    @property
    def size_bytes(self) -> int:
        """The size of all the backup's files together."""
        return sum(digest.size_bytes for digest in self.files.values())

    def encode(self) -> bytes:
        """Return the content of the manifest's file, with its checksum."""
        return with_checksum(msgspec.json.encode(self))


class Tally:
    """Computes the digest of a file while its pieces are being copied."""

    def __init__(self) -> None:
        self._size_bytes, self._checksum = 0, xxhash.xxh3_64()

    def passing(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """Yield the pieces, and add each to the digest."""
        for piece in pieces:
            self._size_bytes += len(piece)
            self._checksum.update(piece)
            yield piece

    @property
    def digest(self) -> Digest:
        """The digest of the pieces so far."""
        return Digest(self._size_bytes, self._checksum.hexdigest())


def new_name() -> str:
    """Return a name for a new backup. Names sort by age, and two backups never share one."""
    return f"backup-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z-{secrets.token_hex(4)}"


def read_manifest(place: Place, name: str) -> Manifest:
    """Return a manifest. Raises FileNotFoundError if it is missing, StoreError if damaged."""
    line = checked_line(b"".join(place.read(name)))
    if line is None:
        raise StoreError(f"{place.shown(name)} does not match its checksum")
    try:
        check_format(msgspec.json.decode(line)["format"], Path(place.shown(name)))
        return msgspec.json.decode(line, type=Manifest)
    except (*NONSENSE, msgspec.MsgspecError) as error:
        raise StoreError(f"{place.shown(name)} was not written by livepath ({error})") from None


def read_checked(place: Place, name: str, expected: Digest) -> Iterator[bytes]:
    """Yield a file's pieces. Raises StoreError if it is missing or lacks the expected digest."""
    tally = Tally()
    try:
        yield from tally.passing(place.read(name))
    except FileNotFoundError:
        raise StoreError(f"{place.shown(name)} is missing") from None
    if tally.digest != expected:
        raise StoreError(f"{place.shown(name)} does not match its checksum")
