"""Fetch schemas from a registry, and tell a schema that it lacks from a registry that is away."""

import logging
import math
import threading
import time
from collections.abc import Collection
from http import HTTPStatus
from typing import NamedTuple, Protocol
from urllib.parse import quote
from uuid import UUID

import msgspec

from livepath_daemon.log.protocol import LogError, LogUnavailableError
from livepath_daemon.runtime.http_client import HttpClient, HttpError, tls_context, unexpected
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.settings import TopicSettings

logger = logging.getLogger(__name__)

SchemaId = int | UUID

# A registry's own codes for a missing subject, version and schema. A proxy's 404 has none of them.
_NOT_FOUND_CODES = (40401, 40402, 40403)
# One node of a registry may hear of a new schema a moment after the producer did.
_SECOND_LOOK_SECONDS = 1.0
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.1, 5.0
_COMPLAINT_SECONDS = 60


class Registered(NamedTuple):
    """A schema as a registry holds it."""

    kind: str  # AVRO, JSON or PROTOBUF
    texts: list[str]  # the schemas that it refers to, each after those that it needs; then itself


class SchemaSource(Protocol):
    """Where a decoder gets its schemas."""

    def fetch(self, ids: Collection[SchemaId]) -> dict[SchemaId, Registered]:
        """Return those of these schemas that exist. Raises if that cannot be told."""


class _Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int


class _Version(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _NotFoundError(Exception):
    """The registry says that it has no such thing."""


class _DeniedError(HttpError):
    """The user may not read this subject or schema, but perhaps others."""


class Registry:
    """A `SchemaSource` that asks once. It blocks, and only reads.

    Raises LogError if the settings are unusable. With `accept_loss`, it believes any registry that
    says that it lacks a schema.
    """

    def __init__(self, settings: TopicSettings, *, accept_loss: bool = False) -> None:
        assert settings.schema_registry
        self.address = settings.schema_registry
        self.stopping = threading.Event()  # once it is set, no further request begins
        self._urls = [url.strip().rstrip("/") for url in self.address.split(",")]
        self._subject = f"{settings.topic}-value"
        self._accept_loss = accept_loss
        self._last_found: SchemaId | None = None
        self._last_missing: set[SchemaId] = set()
        user, password = settings.schema_registry_user, settings.schema_registry_password
        try:
            tls = tls_context(
                "--schema-registry",
                settings.schema_registry_ca,
                settings.schema_registry_cert,
                settings.schema_registry_key,
            )
        except ValueError as error:
            raise LogError(str(error)) from None
        login = (user, password) if user and password else None
        self._client = HttpClient(tls, "--schema-registry-ca", login)

    def check_login(self, *, must_answer: bool = False) -> None:
        """Raise LogError if the registry refuses our login, or we refuse its certificate.

        With `must_answer`, it also raises if the registry is away.
        """
        try:
            self._get(self._path_of(self._subject, "latest"))
        except HttpError as error:
            if error.is_refusal or (must_answer and not isinstance(error, _DeniedError)):
                raise self._unusable(error) from None
        except _NotFoundError:
            pass

    def fetch(self, ids: Collection[SchemaId]) -> dict[SchemaId, Registered]:
        """Return those of these schemas that exist. Raises LogError if that cannot be told."""
        try:
            found = self._find(ids)
            if missing := set(ids) - found.keys():
                if not missing <= self._last_missing:
                    self.stopping.wait(_SECOND_LOOK_SECONDS)
                is_believed = self._accept_loss or self._knows_the_topic()
                found |= self._find(missing)  # after that, in case it has only just come back
                self._last_missing = missing = missing - found.keys()
                if missing and not is_believed:
                    raise HttpError(
                        f"it has neither schema {min(map(str, missing))} nor the subject "
                        f'"{self._subject}", so it may have lost its schemas, or be another '
                        "registry. Restore it or correct the URL; or serve with "
                        "--accept-log-loss, which rejects the records of missing schemas"
                    )
        except HttpError as error:
            raise self._unusable(error) from None
        return found

    def _find(self, ids: Collection[SchemaId]) -> dict[SchemaId, Registered]:
        found = {}
        for id in ids:
            try:
                version = self._get(f"schemas/{'ids' if isinstance(id, int) else 'guids'}/{id}")
                found[id] = Registered(version.schema_type or "AVRO", self._texts(version, set()))
                self._last_found = id
            except _NotFoundError:
                continue
        return found

    def _texts(self, version: _Version, seen: set[_Reference]) -> list[str]:
        texts = []
        for reference in version.references or ():
            if reference not in seen:
                seen.add(reference)
                path = self._path_of(reference.subject, reference.version)
                texts += self._texts(self._get(path), seen)
        return [*texts, version.schema]

    def _knows_the_topic(self) -> bool:
        """Return whether it still has a schema that a record named, or has the topic's subject."""
        if self._last_found is not None and self._find([self._last_found]):
            return True
        try:
            self._get(self._path_of(self._subject, "latest"))
        except _NotFoundError:
            return False
        return True

    @staticmethod
    def _path_of(subject: str, version: int | str) -> str:
        return f"subjects/{quote(subject, safe='')}/versions/{version}?deleted=true"

    def _get(self, path: str) -> _Version:
        """Return what the first URL that works has here. Raises _NotFoundError or HttpError."""
        failures = []
        for url in list(self._urls):
            if self.stopping.is_set():
                raise HttpError("livepath is stopping")
            try:
                return self._get_from(f"{url}/{path}")
            except HttpError as error:
                failures.append(error)
                self._urls.append(self._urls.pop(0))
        raise max(failures, key=lambda failure: failure.is_refusal)

    def _get_from(self, url: str) -> _Version:
        status, fields = response = self._client.ask(url)
        code = fields.get("error_code")
        lacks_guids = code is not None and "/schemas/guids/" in url  # as older registries do
        if status == HTTPStatus.NOT_FOUND and (code in _NOT_FOUND_CODES or lacks_guids):
            raise _NotFoundError
        if status == HTTPStatus.UNAUTHORIZED:
            raise HttpError(
                "it refused the login; check --schema-registry-user and its password",
                is_refusal=True,
            )
        if status == HTTPStatus.FORBIDDEN:
            raise _DeniedError("it denies access; let this user read the topic's subjects")
        try:
            return msgspec.convert(fields if status == HTTPStatus.OK else None, _Version)
        except msgspec.ValidationError:
            raise unexpected(response, "schema") from None

    def _unusable(self, error: HttpError) -> LogError:
        return LogError(f"cannot use the schema registry at {self.address}: {error}")


class WaitingRegistry:
    """A `SchemaSource` that asks until the registry answers, and says meanwhile why it waits."""

    def __init__(self, registry: Registry, metrics: Metrics) -> None:
        self._registry = registry
        self._waiting = metrics.waiting_for_schema

    def fetch(self, ids: Collection[SchemaId]) -> dict[SchemaId, Registered]:
        """Return those of these schemas that exist. Raises LogUnavailableError on a stop."""
        delay_seconds, complained_at = _FIRST_RETRY_SECONDS, -math.inf
        while True:
            try:
                found = self._registry.fetch(ids)
                break
            except LogError as error:
                if self._registry.stopping.is_set():
                    raise LogUnavailableError(str(error)) from None
                self._waiting.set(1)
                if time.monotonic() - complained_at >= _COMPLAINT_SECONDS:
                    complained_at = time.monotonic()
                    logger.warning("ingest waits for a schema, and will ask again: %s", error)
            self._registry.stopping.wait(delay_seconds)
            delay_seconds = min(2 * delay_seconds, _LONGEST_RETRY_SECONDS)
        self._waiting.set(0)
        if complained_at > -math.inf:
            logger.info("the schema registry has answered, and ingest goes on")
        return found
