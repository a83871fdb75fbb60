"""The livepath engine, embedded. Only the names listed here are public."""

from livepath_oracle.answers import (
    Answer,
    Answers,
    Changed,
    Cycle,
    Edge,
    Nearest,
    Outcome,
    Paths,
    Route,
)
from livepath_oracle.errors import InvalidInputError, OracleError, StoreError
from livepath_oracle.oracle import Oracle

__all__ = [
    "Answer",
    "Answers",
    "Changed",
    "Cycle",
    "Edge",
    "InvalidInputError",
    "Nearest",
    "Oracle",
    "OracleError",
    "Outcome",
    "Paths",
    "Route",
    "StoreError",
]
