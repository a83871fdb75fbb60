"""Make a backup. This takes no lock, and changes neither the data folder nor another backup."""

import contextlib
from pathlib import Path

from livepath_daemon.backup.manifest import MANIFEST, Manifest, Tally, new_name, read_checked
from livepath_daemon.backup.places import Place
from livepath_daemon.cycles.entries import FOLDER as CYCLES_FOLDER
from livepath_daemon.log.embedded import EmbeddedLog
from livepath_daemon.log.embedded.frames import PARTITION
from livepath_daemon.log.embedded.segments import segments_in
from livepath_daemon.log.embedded.survey import Survey
from livepath_daemon.replica.state import Note
from livepath_oracle.errors import StoreError
from livepath_oracle.memory.arrays import Progress
from livepath_oracle.store import read_newest
from livepath_oracle.store.disk import with_progress
from livepath_oracle.store.generation import format_of, generations_in
from livepath_oracle.store.pinned import Pinned
from livepath_oracle.store.series import FORMAT, Series


def make_backup(data: Path, place: Place, progress: Progress) -> tuple[str, Manifest]:
    """Copy the data folder into the place, and return the backup's name and manifest.

    The backup holds every write that the embedded log had acknowledged. Raises StoreError if the
    folder or the copy is damaged, and OSError if either cannot be accessed.
    """
    # The cycles are read before the log, so that the copy has the records of them all.
    with Pinned(data, data / CYCLES_FOLDER, data / "log") as disk:
        progress("verifying the data folder", 0, 0)
        generation = read_newest(data, disk)
        note = Note.from_json(generation.note) if "log" in generation.note else None
        position = note.position if note else {}
        sizes: dict[Path, int] = {}
        if note and note.log == EmbeddedLog.name:
            position, sizes = _tail(segments_in(data / "log", disk), position)
        cycles = segments_in(data / CYCLES_FOLDER, disk)
        sizes |= {path: disk.size(path) for path in map(cycles.path, cycles.numbers())}
        format = FORMAT if cycles.numbers() else format_of(generation.snapshot)
        path = generations_in(data, disk).path(generation.number)
        sizes[path] = disk.size(path)  # last, so that no daemon can start on half a backup

        name, files = new_name(), {}
        try:
            for path, size_bytes in sizes.items():
                file, tally = path.relative_to(data).as_posix(), Tally()
                pieces = with_progress(
                    disk.pieces(path, size_bytes), progress, f"copying {file}", size_bytes
                )
                place.write(f"{name}/{file}", tally.passing(pieces))
                files[file] = tally.digest
                copy = read_checked(place, f"{name}/{file}", tally.digest)
                for _ in with_progress(copy, progress, f"verifying {file}", size_bytes):
                    pass
            manifest = Manifest(format, generation.number, position, files)
            place.write(f"{name}/{MANIFEST}", [manifest.encode()])
            if b"".join(place.read(f"{name}/{MANIFEST}")) != manifest.encode():
                raise StoreError(f"{place.shown(name)} does not hold the manifest that was written")
        except BaseException:
            with contextlib.suppress(OSError, StoreError):
                place.remove(name)
            raise
    return name, manifest


def _tail(log: Series, position: dict[int, int]) -> tuple[dict[int, int], dict[Path, int]]:
    """Return where the log ends, and the bytes to copy of each segment after this position."""
    wanted = position.get(PARTITION, -1) + 1
    survey = Survey(log, wanted, must_exist=True)
    for cause, what in survey.losses:
        raise StoreError(f"{cause}, so a backup would lack {what}. None was made.")
    first = max((number for number in log.numbers() if number <= wanted), default=0)
    paths = [log.path(number) for number in log.numbers() if number >= first]
    sizes = {path: log.disk.size(path) for path in paths}
    sizes[paths[-1]] = survey.last_frame.end if survey.last_frame else 0
    return {PARTITION: survey.following - 1} if survey.following else {}, sizes
