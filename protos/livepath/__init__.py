"""The Python client of livepath."""

from livepath.channel import Tls
from livepath.client import AsyncClient, Client
from livepath.errors import LivepathError
from livepath.records import kafka_record
from livepath.results import (
    Answer,
    Answers,
    Changed,
    Cycle,
    Edge,
    Generation,
    Nearest,
    Outcome,
    Paths,
    Route,
    Status,
)

__all__ = [
    "Answer",
    "Answers",
    "AsyncClient",
    "Changed",
    "Client",
    "Cycle",
    "Edge",
    "Generation",
    "LivepathError",
    "Nearest",
    "Outcome",
    "Paths",
    "Route",
    "Status",
    "Tls",
    "kafka_record",
]
