"""The steps of a start: check the data folder against the settings, or fill it if it is empty."""

import logging
import shlex
from dataclasses import replace
from pathlib import Path

import msgspec

from livepath_daemon.events.decode import format_named
from livepath_daemon.replica.kernels import Kernels
from livepath_daemon.replica.state import Note, State
from livepath_daemon.settings import ATTRIBUTE_FLAGS, Settings
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot, model_of
from livepath_oracle.engine.warm_up import Kind
from livepath_oracle.errors import InvalidInputError, StoreError
from livepath_oracle.files.options import Options
from livepath_oracle.graph.assemble import EdgeList, index_edges
from livepath_oracle.graph.columns import as_edges
from livepath_oracle.graph.edge_model import EdgeModel
from livepath_oracle.memory.arrays import Progress, Snapshot
from livepath_oracle.store import Generation, Store

logger = logging.getLogger(__name__)


def note_of(generation: Generation | None, settings: Settings) -> Note | None:
    """Return the generation's note, or None if no daemon wrote it, as after `Oracle.save`.

    Raises StoreError for a note that cannot be read.
    """
    if generation is None or "log" not in generation.note:
        return None
    try:
        return Note.from_json(generation.note)
    except msgspec.ValidationError as error:
        raise StoreError(
            f"generation {generation.number} in {settings.data} was not written by livepath "
            f"({error}). Restore the folder from a backup, or use another."
        ) from None


def first_note(settings: Settings, log_name: str, *, is_empty: bool) -> Note:
    """Return the note for a folder that no daemon has used. --graph fills only an empty one."""
    graph_file = settings.graph.name if settings.graph and is_empty else None
    return Note(
        log_name,
        graph_file,
        record_flags=_record_flags(settings),
        named_fields=settings.records.mapping.named_fields(),
    )


def with_remembered_model(settings: Settings, snapshot: Snapshot, note: Note | None) -> Settings:
    """Return the settings with the folder's --typed, --parallel, --window and their fields.

    Raises StoreError if a flag that was given contradicts them.
    """
    model = model_of(snapshot)
    contradictions = [
        (settings.typed > model.typed, "has no types", "--typed"),
        (settings.parallel > model.parallel, "has no parallel edges", "--parallel"),
        (
            settings.window_ms not in (None, model.window_ms),
            f"has a window of {model.window_ms / 1000:.15g}s"
            if model.window_ms
            else "has no window",
            "--window",
        ),
    ]
    fields = note.named_fields if note else settings.mapping.named_fields()
    for part, given in settings.mapping.named_fields().items():
        # To Debezium, a field that is not named means something else than one of its part's name.
        field = fields.get(part, None if settings.format in ("debezium", "avro") else part)
        fact = f"takes each {part} from {field!r}" if field else f"has no field for the {part}"
        contradictions.append((given != field, fact, f"--{part}-field"))
    for is_contradicted, fact, flag in contradictions:
        if is_contradicted:
            raise _contradiction(settings, fact, flag)
    return replace(settings, **model._asdict(), mapping=settings.mapping.naming(fields))


def check_model(settings: Settings) -> None:
    """Raise InvalidInputError for a flag that does not go with what the graph's edges have."""
    try:
        records = settings.records
        if settings.tick_ms is None:
            return
        if settings.window_ms is None:
            raise ValueError("--tick needs --window")
        if refusal := records.why_read_only():
            raise ValueError(f"--tick writes to the topic, but {refusal}")
        format_named(records.format, records.mapping).serialize_tick(None)
    except ValueError as error:
        raise InvalidInputError(str(error)) from None


def check_settings(
    settings: Settings, snapshot: Snapshot, note: Note | None, log_name: str
) -> None:
    """Raise StoreError if the settings contradict what the folder remembers."""
    folder = settings.data
    for flag, given in (("directed", settings.directed), ("weighted", settings.weighted)):
        if given is not None and given != snapshot.facts[flag]:
            raise _contradiction(settings, f"is {'not ' if given else ''}{flag}", f"--{flag}")
    if note and note.log != log_name:
        raise StoreError(
            f"{folder} belongs to {_describe(note.log)}, not to {_describe(log_name)}. "
            "Start with the same --kafka and --topic as before, or use another folder."
        )
    if note and note.record_flags != (record_flags := _record_flags(settings)):
        raise StoreError(
            f"{folder} was filled by reading the topic with {_spell(note.record_flags)}, not with "
            f"{_spell(record_flags)}. Start with the same flags as before, or on an empty folder "
            "to read it all anew."
        )
    if settings.graph and settings.graph.name != (note.graph_file if note else None):
        logger.warning(
            "%s is NOT loaded: %s already holds a graph, and --graph only fills an empty folder",
            settings.graph,
            folder,
        )


def first_snapshot(
    settings: Settings, kernels: Kernels, progress: Progress | None, cancellation: Cancellation
) -> Snapshot:
    """Return the snapshot of --graph, or of an empty graph. Raises InvalidInputError."""
    directed, weighted, model = bool(settings.directed), bool(settings.weighted), _model(settings)
    with kernels.helped(Kind(directed=directed, weighted=weighted, model=model)):
        if settings.graph:
            edges = _read_graph(settings.graph, settings, progress)
        else:
            edges = index_edges(as_edges([], [], [] if weighted else None))
        return build_snapshot(
            edges,
            progress,
            cancellation,
            directed=directed,
            road_labels=_road_labels(settings),
            model=model,
        )


def make_engine(snapshot: Snapshot, state: State, settings: Settings) -> Engine[State]:
    """Return an engine on the snapshot."""
    return Engine(snapshot, state, road_labels=_road_labels(settings))


def claim(
    store: Store, snapshot: Snapshot, note: Note, settings: Settings, progress: Progress | None
) -> Generation:
    """Publish and return the generation that binds the folder to its log. Raises StoreError.

    Until it is durable, a restart begins from nothing again.
    """
    try:
        return store.publish(snapshot, note.to_json(), progress)
    except OSError as error:
        raise StoreError(
            f"cannot write a generation to {settings.data}: {error}. "
            "Make room or check the disk, then start again."
        ) from error


def _read_graph(path: Path, settings: Settings, progress: Progress | None) -> EdgeList:
    from livepath_oracle.files.read import read_graph  # loads pyarrow, which a restart spares

    options = Options(
        directed=settings.directed,
        weighted=settings.weighted,
        model=_model(settings),
        event_fields=settings.mapping.named_fields(),
        **settings.file_options,
    )
    file = read_graph(path, options, progress)
    for warning in file.warnings:
        logger.warning("%s: %s", path, warning)
    return file.edges


def _road_labels(settings: Settings) -> bool | None:
    """With --static they are tried on any graph, and else on one that looks like a map."""
    return True if settings.static else None


def _model(settings: Settings) -> EdgeModel:
    return EdgeModel(settings.typed, settings.parallel, settings.window_ms)


def _record_flags(settings: Settings) -> dict[str, str]:
    """Return the flags for records that each start must repeat. The folder supplies the others."""
    supplied = {f"--{part}-field" for part in ATTRIBUTE_FLAGS}
    flags = settings.record_flags() if settings.kafka else {}
    return {flag: text for flag, text in flags.items() if flag not in supplied}


def _contradiction(settings: Settings, fact: str, flag: str) -> StoreError:
    return StoreError(
        f"the graph in {settings.data} {fact}, which this start contradicts. Leave that option "
        f"out (the folder remembers {flag}), or use another folder."
    )


def _spell(flags: dict[str, str]) -> str:
    words = [word for flag in flags.items() for word in flag]
    return shlex.join(words) or "the default format and fields"


def _describe(log_name: str) -> str:
    kind, _, topic = log_name.partition(":")
    return f'the Kafka topic "{topic}"' if kind == "kafka" else f"the {kind} log"
