"""Check every generation in a data folder, and the log that follows each of them.

This writes nothing, and holds one piece of a generation or one segment in memory at a time.
"""

import contextlib
import fcntl
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from livepath_daemon.cycles.entries import FOLDER as CYCLES_FOLDER
from livepath_daemon.log.embedded import EmbeddedLog
from livepath_daemon.log.embedded.frames import PARTITION, read_span
from livepath_daemon.log.embedded.segments import segments_in
from livepath_daemon.log.embedded.survey import Survey
from livepath_daemon.log.protocol import fingerprint
from livepath_daemon.replica.state import Note
from livepath_oracle.errors import StoreError
from livepath_oracle.store import REAL_DISK
from livepath_oracle.store.generation import (
    DamageError,
    describe_damage,
    generations_in,
    read_generation,
)
from livepath_oracle.store.series import Series

_FACTS_OF_A_FOLDER = ("directed", "weighted", "model")  # the same in all its generations


@dataclass
class Findings:
    """What is sound and what is damaged, as sentences that each name their file."""

    sound: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)


def verify_folder(folder: Path) -> Findings:
    """Return the findings. Raises StoreError or OSError if the folder cannot be checked."""
    findings, log = Findings(), segments_in(folder / "log", REAL_DISK)
    with _unused(folder):
        notes = _check_generations(generations_in(folder, REAL_DISK), findings)
        embedded = {n: note for n, note in notes.items() if note.log == EmbeddedLog.name}
        if embedded and not log.folder.is_dir():
            findings.damage.append(f"{log.folder} is missing")
        elif embedded:
            _check_witness(log, findings)
            for number, note in embedded.items():
                _check_replay(log, number, note, findings)
                _check_last_record(log, number, note, findings)
        _check_cycles(segments_in(folder / CYCLES_FOLDER, REAL_DISK), findings)
    return Findings(*(list(dict.fromkeys(found)) for found in (findings.sound, findings.damage)))


@contextlib.contextmanager
def _unused(folder: Path) -> Iterator[None]:
    """Keep daemons out of the folder. Their files come and go, which would look like damage."""
    with contextlib.ExitStack() as held:
        try:
            fcntl.flock(
                held.enter_context((folder / "lock").open("rb")), fcntl.LOCK_SH | fcntl.LOCK_NB
            )
        except FileNotFoundError:
            pass  # a copy needs none
        except BlockingIOError:
            raise StoreError(
                f"{folder} is in use by a running livepath. Stop that one, or verify a backup."
            ) from None
        yield


def _check_witness(series: Series, findings: Findings) -> int | None:
    witnessed, path = series.witnessed(), series.folder / "current"
    if witnessed is None and path.exists():
        findings.damage.append(f"{path} does not match its checksum")
    return witnessed


def _check_generations(series: Series, findings: Findings) -> dict[int, Note]:
    """Check each generation, and return the notes of the sound ones that a daemon wrote."""
    numbers = sorted({*series.numbers(), _check_witness(series, findings) or 0} - {0})
    if not numbers:
        raise StoreError(f"{series.folder} holds no graph; give a folder that livepath has written")
    notes, kinds = {}, set()
    for number in numbers:
        path = series.path(number)
        try:
            _, snapshot, fields = read_generation(series.disk, path, number)
            if "log" in fields:
                notes[number] = Note.from_json(fields)
        except (OSError, DamageError) as error:
            findings.damage.append(describe_damage(path, error))
        except msgspec.ValidationError as error:
            findings.damage.append(f"{path} was not written by livepath ({error})")
        else:
            findings.sound.append(f"{path}: {series.disk.size(path):,} bytes match their checksum")
            kinds.add(tuple(str(snapshot.facts.get(name)) for name in _FACTS_OF_A_FOLDER))
    if len(kinds) > 1 or len({note.log for note in notes.values()}) > 1:
        findings.damage.append(f"the generations in {series.folder} are not of one graph and log")
    return notes


def _check_replay(log: Series, number: int, note: Note, findings: Findings) -> None:
    wanted = note.position.get(PARTITION, -1) + 1
    survey = Survey(log, wanted, must_exist=True)
    for cause, what in survey.losses:
        findings.damage.append(f"{cause}, so {what} cannot be replayed onto generation {number}")
    findings.damage += survey.needless_damage
    if not survey.losses:
        records = survey.following - wanted
        findings.sound.append(f"{log.folder}: {records:,} records follow generation {number}")
    if survey.torn_end:
        findings.sound.append(
            f"{survey.torn_end}, at its very end, as after a crash: a start drops that write"
        )


def _check_cycles(cycles: Series, findings: Findings) -> None:
    if cycles.folder.is_dir():
        survey = Survey(cycles, min(cycles.numbers(), default=0), must_exist=False)
        damage = [*(cause for cause, _ in survey.losses), *survey.needless_damage]
        findings.damage += [f"{cause}, so some cycles are gone" for cause in damage]
        if not damage:
            findings.sound.append(f"{cycles.folder}: the cycles match their checksums")


def _check_last_record(log: Series, number: int, note: Note, findings: Findings) -> None:
    """Compare the last record applied, since another folder's log can have the same offsets."""
    if PARTITION not in note.last_records:
        return
    offset, expected = note.last_records[PARTITION]
    if spans := Survey(log, offset, must_exist=True).unread:
        record = read_span(log.disk, spans[0], offset).records[:1]
        if record and record[0].offset == offset and fingerprint(record[0]) != expected:
            findings.damage.append(
                f"{spans[0].path} is not the log that generation {number} was built from: "
                f"its record at offset {offset} differs"
            )
