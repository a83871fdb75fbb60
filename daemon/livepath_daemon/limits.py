"""Every limit on what the daemon accepts, with its reason. docs/operating.md lists them."""

import resource

from livepath_oracle.cycles.finder import MAX_CYCLE_EDGES as MAX_CYCLE_EDGES
from livepath_oracle.graph.columns import MAX_ID_BYTES as MAX_ID_BYTES
from livepath_oracle.graph.columns import MAX_WEIGHT as MAX_WEIGHT
from livepath_oracle.graph.edge_model import MAX_AHEAD_MS as MAX_AHEAD_MS
from livepath_oracle.graph.edge_model import MAX_KEY_BYTES as MAX_KEY_BYTES
from livepath_oracle.graph.edge_model import MAX_TYPE_BYTES as MAX_TYPE_BYTES
from livepath_oracle.memory import budget

# Kafka's own default for a record. An event needs far less, but may carry fields that we ignore.
MAX_RECORD_BYTES = 1 << 20
# An event is flat, and the fields that we ignore are seldom more than a few levels deep.
MAX_RECORD_NESTING = 64
# Of one transaction in a table, so many rows are remembered: 30 MB, and 5 MB in a generation.
MAX_TRANSACTION_ROWS = 250_000
# Each space is one more place where the key could part two ids, and so one more delete.
MAX_SPACES_IN_TOMBSTONE_KEY = 32
# A compressed Kafka batch is unpacked in memory. Producers make about 1 MB by default.
MAX_BATCH_BYTES = 64 << 20
# Such a batch is taken in parts, and unpacked anew for each.
MAX_BATCH_RECORDS = 1_000_000
# A Write is applied before it returns: this many take about a second.
MAX_EVENTS_PER_WRITE = 100_000
# The answers to this many pairs take 17 MB.
MAX_PAIRS_PER_CALL = 1_000_000
# The same answers, from a far smaller request. Neither side of a matrix may be longer.
MAX_CELLS_PER_MATRIX = 1_000_000
# Each path may cost a search for each of its vertices.
MAX_PATHS_PER_CALL = 1000
# Their ids are spelled out one by one, which takes about a tenth of a second.
MAX_NEAREST_PER_CALL = 100_000
# The ids that Nearest chooses among cost as much as one side of a batch.
MAX_AMONG_PER_CALL = 1_000_000
# They are read on the event loop, and looked up anew for each call and each poll of a watch.
MAX_AVOIDED_PER_CALL = 10_000
# The same holds for the types that a query admits.
MAX_TYPES_PER_CALL = 10_000
# The first response fits the 4 MiB that gRPC's clients accept by default.
MAX_PAIRS_PER_WATCH = 100_000
# Of all watches together. A pair keeps its answer and its path: about 200 bytes.
MAX_WATCHED_PAIRS = 1_000_000
# The requests of all watches together. They stay, so they must not take the room of other calls.
MAX_WATCH_BYTES = 64 << 20
# A quarter of the calls in flight, which leaves the rest to queries.
MAX_OPEN_WATCHES = 256
# Each holds a copy of the edges until its client has read them.
MAX_OPEN_EXPORTS = 2
# Each holds up to a megabyte of cycles until its client has read them.
MAX_OPEN_CYCLE_STREAMS = 64
# A backup holds each file of the cycles open, and this many bytes are 512 files.
MAX_KEPT_CYCLE_BYTES = 8 << 30
# Room for a million pairs of numbers or of short names, or for a full Write of UUIDs.
MAX_MESSAGE_BYTES = 32 << 20
# JSON is counted before it is read, at up to 200 bytes a value. Room for a million pairs.
MAX_JSON_VALUES = 2_100_000
# A request with no list but `avoid`: room for all of those, at 100 bytes each.
MAX_SMALL_REQUEST_BYTES = 1 << 20
# Calls that wait or work at once. Past it, waiting longer helps nobody.
MAX_CALLS_IN_FLIGHT = 1024
# On grpcio, the calls that are open in any state. Each holds up to MAX_UNREAD_BYTES.
MAX_CALLS_QUEUED = 10_000
# The messages of calls in flight, up to 64 KiB aside. A call takes a few times as much in memory.
MAX_BYTES_IN_FLIGHT = 64 << 20
# The size of a list is known only once it has arrived, so only this many arrive at a time.
MAX_UPLOADS = 4
# A client that stalls must make room for another upload.
MAX_UPLOAD_SECONDS = 20
# Each takes a file descriptor, and with TLS some hundreds of kilobytes.
MAX_CONNECTIONS = 4096
# Those of --http, beside the others. Each carries one call at a time.
MAX_HTTP_CONNECTIONS = 1024
# On the native transport. Twice the calls in flight, so that one client can be told of that limit.
MAX_STREAMS_PER_CONNECTION = 2048
# gRPC's own default. A token and a trace's context take a few hundred bytes.
MAX_HEADER_BYTES = 16 << 10
# What a client may send of a request that is not being read yet.
MAX_UNREAD_BYTES = 64 << 10
# On the native transport: the streams, unread requests and unsent responses of all connections.
# The largest uploads and the responses to the largest calls fit together. So much again
# is for the requests that arrive over HTTP.
MAX_BUFFERED_BYTES = 384 << 20
# On the native transport: the calls that one connection may cancel, after a burst of ten seconds'.
MAX_RESETS_PER_SECOND = 1000
# For TLS and the first frames of HTTP/2, which take a few round trips.
MAX_HANDSHAKE_SECONDS = 20
# A connection without calls is closed then. Its client opens another when it needs one.
MAX_IDLE_SECONDS = 1800
# A silent client is pinged then, and dropped after as long again, or its watches would stay.
MAX_SILENCE_SECONDS = 30

_FILES_FOR_DATA = 256  # descriptors that connections must leave to the folder and to Kafka


def batches_at_once() -> float:
    """Return how many of the largest batches fit the memory budget beside all other calls."""
    return budget.current.work_bytes / (384 << 20)


def within_budget(limit: int) -> int:
    """Return a limit that costs memory, shrunk in proportion if the budget is under 4 GiB."""
    return int(limit * min(1, batches_at_once() / 2))


def most_connections() -> int:
    """Return MAX_CONNECTIONS, or less where memory or file descriptors do not reach."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return min(within_budget(MAX_CONNECTIONS), max(files - _FILES_FOR_DATA, files // 2))


def most_http_connections() -> int:
    """Return MAX_HTTP_CONNECTIONS, or less where gRPC's connections leave too few descriptors."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    left = max(files - _FILES_FOR_DATA - most_connections(), _FILES_FOR_DATA // 4)
    return min(within_budget(MAX_HTTP_CONNECTIONS), left)


def allow_open_files() -> None:
    """Raise this process's limit on file descriptors to what its connections need, if it may."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = MAX_CONNECTIONS + MAX_HTTP_CONNECTIONS + _FILES_FOR_DATA
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, allowed), hard))
