"""How far the graph has read the log, in memory (State) and in a generation (Note)."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import msgspec

from livepath.positions import includes
from livepath_daemon.events.holders import Recent
from livepath_daemon.log.protocol import Bookmark, Position


class State(NamedTuple):
    """How far the graph has read the log.

    The engine changes it together with the graph, so a replay counts nothing twice.
    """

    bookmark: Bookmark
    rejected_records: int
    recent: Mapping[int, Recent] = {}  # by partition, where the records are a table's
    # How many cycles were stored by then, which are all that it has closed. None without --cycles.
    cycles: int | None = None

    @property
    def position(self) -> Position:
        """The highest offset applied from each partition."""
        return self.bookmark.position

    def includes(self, position: Position) -> bool:
        """Return whether everything up to this position is applied."""
        return includes(self.bookmark.position, position)

    def moved(
        self, partition: int, through: int, last_record: tuple[int, int] | None, rejected: int
    ) -> "State":
        """Return the state after a partition was read up to the offset `through`.

        A partition moves backwards only where a loss of the log was accepted.
        """
        position = {**self.bookmark.position, partition: through}
        last_records = dict(self.bookmark.last_records)
        if through < 0:
            del position[partition]
        if last_record:
            last_records[partition] = last_record
        elif partition in last_records and through <= self.position.get(partition, -1):
            del last_records[partition]
        return State(
            Bookmark(position, last_records), self.rejected_records + rejected, self.recent
        )

    def remembering(self, partition: int, recent: Recent) -> "State":
        """Return this state with what the partition's records, up to its position, leave behind."""
        return self._replace(recent={**self.recent, partition: recent})


class Note(msgspec.Struct, frozen=True):
    """What the daemon stores in a generation. Its fields are part of the data folder's format."""

    log: str  # the name of the log that the folder belongs to
    graph_file: str | None = None  # the name of the file that first filled it
    position: dict[int, int] = {}
    last_records: dict[int, tuple[int, int]] = {}
    rejected_records: int = 0
    record_flags: dict[str, str] = {}  # how its topic's records were read
    recent: dict[int, Recent] = {}
    named_fields: dict[str, str] = {}  # by part, as --type-field, --key-field, --time-field said
    cycles: int | None = None

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        """Return the note that a generation holds. Raises msgspec.ValidationError."""
        return msgspec.convert(fields, cls, str_keys=True)

    def to_json(self) -> dict[str, Any]:
        """Return the note in the form that a generation stores."""
        fields: dict[str, Any] = msgspec.to_builtins(self, str_keys=True)
        return fields

    @property
    def state(self) -> State:
        """The state of the graph in this note's generation."""
        bookmark = Bookmark(self.position, self.last_records)
        return State(bookmark, self.rejected_records, self.recent, self.cycles)

    def at(self, state: State) -> Self:
        """Return the note for a later generation of the same folder, at this state."""
        return msgspec.structs.replace(
            self,
            position=dict(state.position),
            last_records=dict(state.bookmark.last_records),
            rejected_records=state.rejected_records,
            recent={partition: one.detached() for partition, one in state.recent.items()},
            cycles=state.cycles,
        )
