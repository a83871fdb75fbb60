"""The settings of `livepath serve`. The flags that fill them in are in cli/serve.py."""

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from itertools import permutations
from pathlib import Path
from typing import Any, Literal, Protocol, Self

# As the op field: the records have none, and each is an insert.
NO_FIELD = "-"
# The parts that an event may have beside its ends and its weight, each with the flag that reads it.
ATTRIBUTE_FLAGS = {"type": "--typed", "key": "--parallel", "time": "--window"}


class Model(Protocol):
    """What edges have: the oracle's EdgeModel, which is slow to import, or the flags for one."""

    @property
    def typed(self) -> bool:
        """Whether edges have types."""

    @property
    def parallel(self) -> bool:
        """Whether edges have keys."""

    @property
    def window_ms(self) -> int | None:
        """How long an edge lives, or None if edges have no times."""


@dataclass(frozen=True, kw_only=True)
class FieldMapping:
    """The fields in which a record holds the parts of an event, and its words for the ops.

    Each field but `attributes` is the flag of that name. Raises ValueError if no record could fit.
    """

    op_field: str = "op"
    source_field: str = "source"
    target_field: str = "target"
    weight_field: str = "weight"
    insert_words: str = "insert"
    delete_words: str = "delete"
    # None means not given: the field has the name of its part.
    type_field: str | None = None
    key_field: str | None = None
    time_field: str | None = None
    attributes: tuple[str, ...] = ()  # those of ATTRIBUTE_FLAGS that are read; `for_model` sets it

    def __post_init__(self) -> None:
        for name, text in self._texts():
            parts = words_in(text) if name.endswith("_words") else path_of(text)
            if not all(parts):
                raise ValueError(f"{flag_of(name)} {text!r} has an empty part")
            if not text.isprintable() or any(set(part) & set('"\\') for part in parts):
                raise ValueError(f"{flag_of(name)} cannot hold quotes or control characters")
        for (part, path), (other, longer) in permutations(self.paths().items(), 2):
            if longer[: len(path)] == path:
                raise ValueError(
                    f"--{part}-field and --{other}-field overlap at {'.'.join(path)!r}; "
                    "give each a field of its own"
                )
        deletes = {word.casefold() for word in words_in(self.delete_words)}
        for word in words_in(self.insert_words):
            if word.casefold() in deletes:
                raise ValueError(f"{word!r} is in both --insert-words and --delete-words")

    def paths(self) -> dict[str, tuple[str, ...]]:
        """Return, for each part of an event, the names of the nested fields that lead to it."""
        paths = {} if self.op_field == NO_FIELD else {"op": path_of(self.op_field)}
        return paths | {
            "source": path_of(self.source_field),
            "target": path_of(self.target_field),
            "weight": path_of(self.weight_field),
            **{part: path_of(self.named_fields().get(part, part)) for part in self.attributes},
        }

    @property
    def labels(self) -> list[str]:
        """Those of the type and the key that are read. With its ends, they name an edge."""
        return [part for part in self.attributes if part != "time"]

    def named_fields(self) -> dict[str, str]:
        """Return those of the fields for the type, the key and the time that a flag has named."""
        fields = {"type": self.type_field, "key": self.key_field, "time": self.time_field}
        return {part: name for part, name in fields.items() if name is not None}

    def naming(self, fields: dict[str, str]) -> Self:
        """Return this mapping with these as its `named_fields`, and no others."""
        type, key, time = map(fields.get, ATTRIBUTE_FLAGS)
        return replace(self, type_field=type, key_field=key, time_field=time)

    def for_model(self, model: Model) -> Self:
        """Return the mapping that reads the types, keys and times which such edges have.

        Raises ValueError if a flag names a field that would not be read, or if two fields overlap.
        """
        has = {"type": model.typed, "key": model.parallel, "time": model.window_ms is not None}
        for part in self.named_fields():
            if not has[part]:
                raise ValueError(f"--{part}-field needs {ATTRIBUTE_FLAGS[part]}")
        return replace(self, attributes=tuple(part for part in has if has[part]))

    def column(self, part: str) -> str:
        """Return the name of a table's column that holds this part of an event."""
        return ".".join(self.paths()[part])

    def flags(self) -> dict[str, str]:
        """Return the flags whose values differ from their defaults, with those values."""
        changed = set(self._texts()) - set(DEFAULT_MAPPING._texts())
        return {flag_of(name): text for name, text in sorted(changed)}

    def op_flags(self) -> list[str]:
        """Return those of `flags` that say where the op is and how it is spelled."""
        return [flag for flag in self.flags() if flag == "--op-field" or flag.endswith("-words")]

    def _texts(self) -> Iterator[tuple[str, str]]:
        return ((name, text) for name, text in asdict(self).items() if isinstance(text, str))


def flag_of(name: str) -> str:
    """Return the flag that sets an attribute: --op-field for op_field."""
    return "--" + name.replace("_", "-")


def path_of(field: str) -> tuple[str, ...]:
    """Return the names in a nested field. A dot parts them, unless it follows a backslash."""
    return tuple(name.replace("\\.", ".") for name in re.split(r"(?<!\\)\.", field))


def words_in(text: str) -> list[str]:
    """Return the words of a list that is written with commas."""
    return [word.strip() for word in text.split(",")]


DEFAULT_MAPPING = FieldMapping()


@dataclass(frozen=True, kw_only=True)
class TopicSettings:
    """A topic, its brokers and the form of its records, from cli/flags/topic.py."""

    kafka: str | None = None
    topic: str | None = None
    format: str = "json"
    mapping: FieldMapping = DEFAULT_MAPPING
    kafka_tls: bool = False
    kafka_ca: Path | None = None
    kafka_cert: Path | None = None
    kafka_key: Path | None = None
    kafka_sasl: str | None = None  # plain, scram-sha-256, scram-sha-512 or oauthbearer
    kafka_user: str | None = None
    kafka_password: str | None = field(default=None, repr=False)
    kafka_oauth_token_file: Path | None = None
    kafka_oauth_url: str | None = None
    kafka_oauth_client_id: str | None = None
    kafka_oauth_secret: str | None = field(default=None, repr=False)
    kafka_oauth_scope: str | None = None
    kafka_oauth_ca: Path | None = None
    kafka_oauth_extensions: str | None = None
    schema_registry: str | None = None  # URLs with commas; if it is set, the records are Avro
    schema_registry_user: str | None = None
    schema_registry_password: str | None = field(default=None, repr=False)
    schema_registry_ca: Path | None = None
    schema_registry_cert: Path | None = None
    schema_registry_key: Path | None = None

    def record_flags(self) -> dict[str, str]:
        """Return the flags that decide what a record means and differ from their defaults."""
        format = {} if self.format == TopicSettings.format else {"--format": self.format}
        registry = {"--schema-registry": "URL"} if self.schema_registry else {}  # it may move
        return format | registry | self.mapping.flags()

    def why_read_only(self) -> str | None:
        """Return why livepath writes no records to this topic, or None if it does."""
        if self.format == "debezium":
            return (
                "the topic follows a table (--format debezium), and the database owns its edges; "
                "change them there"
            )
        if self.format == "avro":
            return (
                "livepath does not write Avro (--format avro), since the topic's producers own its "
                "schemas and its keys; send the events through one of them"
            )
        return None

    def for_model(self, model: Model) -> Self:
        """Return these settings with `FieldMapping.for_model`, which may raise ValueError."""
        return replace(self, mapping=self.mapping.for_model(model))


@dataclass(frozen=True, kw_only=True)
class CycleSettings:
    """Which cycles to look for and where they go, from cli/flags/cycles.py."""

    max_edges: int
    keep_bytes: int
    search_steps: int
    types: tuple[str, ...] = ()  # none means all
    topic: str | None = None


@dataclass(frozen=True, kw_only=True)
class Settings(TopicSettings):
    """Everything that `livepath serve` was told."""

    data: Path
    graph: Path | None = None
    file_options: dict[str, Any] = field(
        default_factory=dict
    )  # the flags of cli/flags/graph_file.py
    # None means not given: as the folder remembers, or False for a new folder.
    directed: bool | None = None
    weighted: bool | None = None
    # False or None means not given, in the same way.
    typed: bool = False
    parallel: bool = False
    window_ms: int | None = None
    tick_ms: int | None = None
    cycles: CycleSettings | None = None
    memory_bytes: int | None = None
    rebuild_after: int = 1_000_000
    rebuild_interval_seconds: float = 3600
    static: str | None = None  # any name has road labels tried on a graph that looks like no map
    kafka_group: str | None = None
    accept_log_loss: bool = False

    listen: str = "127.0.0.1:7433"
    transport: Literal["native", "grpcio"] = "native"
    metrics: str = "127.0.0.1:7434"
    http: str | None = None
    http_host: tuple[str, ...] = ()
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None
    read_token: str | None = field(default=None, repr=False)
    write_token: str | None = field(default=None, repr=False)
    allow_unprotected: bool = False

    @property
    def records(self) -> TopicSettings:
        """The settings by which records are read. The embedded log always has the default fields.

        Raises ValueError if they do not go with --typed, --parallel and --window.
        """
        return (self if self.kafka else TopicSettings()).for_model(self)
