"""The flags that name a topic, say how its records are written, and log in to its brokers."""

import contextlib
import re
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from livepath_daemon.cli.flags.declare import flag
from livepath_daemon.cli.flags.secrets import read_secret
from livepath_daemon.runtime import addresses
from livepath_daemon.settings import FieldMapping, TopicSettings, flag_of

Sasl = Literal["plain", "scram-sha-256", "scram-sha-512", "oauthbearer"]
Format = Literal["json", "protobuf", "avro", "debezium"]


def topic_flags(
    kafka: Annotated[str | None, flag("HOST:PORT", "Kafka's brokers, with commas.")] = None,
    topic: Annotated[str | None, flag("NAME", "The topic of events.")] = None,
    format: Annotated[Format, flag(None, "Of its records.")] = "json",
    op_field: Annotated[
        str, flag("FIELD", "Says insert or delete; - if all are inserts.")
    ] = FieldMapping.op_field,
    source_field: Annotated[
        str, flag("FIELD", "Holds the source; a.b is b within a.")
    ] = FieldMapping.source_field,
    target_field: Annotated[str, flag("FIELD", "Holds the target.")] = FieldMapping.target_field,
    weight_field: Annotated[str, flag("FIELD", "Holds the weight.")] = FieldMapping.weight_field,
    type_field: Annotated[str | None, flag("FIELD", "Holds the type, if not `type`.")] = None,
    key_field: Annotated[
        str | None, flag("FIELD", "Holds the edge's key, if not `key` or the row's key.")
    ] = None,
    time_field: Annotated[str | None, flag("FIELD", "Holds the time, if not `time`.")] = None,
    insert_words: Annotated[
        str, flag("WORDS", "The ops that insert, with commas.")
    ] = FieldMapping.insert_words,
    delete_words: Annotated[str, flag("WORDS", "The ops that delete.")] = FieldMapping.delete_words,
    *,
    schema_registry: Annotated[
        str | None, flag("URL", "Holds the schemas of Avro records; several with commas.")
    ] = None,
    schema_registry_user: Annotated[str | None, flag("NAME", "Its user, or an API key.")] = None,
    schema_registry_password_file: Annotated[
        Path | None, flag("FILE", "The password. Or set LIVEPATH_SCHEMA_REGISTRY_PASSWORD.")
    ] = None,
    schema_registry_ca: Annotated[Path | None, flag("FILE", "The registry's authority.")] = None,
    schema_registry_cert: Annotated[
        Path | None, flag("FILE", "Our certificate, for mutual TLS.")
    ] = None,
    schema_registry_key: Annotated[Path | None, flag("FILE", "Its private key.")] = None,
    kafka_tls: Annotated[bool, flag(None, "Use TLS to the brokers.", "--kafka-tls")] = False,
    kafka_ca: Annotated[Path | None, flag("FILE", "The authority of the brokers.")] = None,
    kafka_cert: Annotated[Path | None, flag("FILE", "Our certificate, for mutual TLS.")] = None,
    kafka_key: Annotated[Path | None, flag("FILE", "Its private key.")] = None,
    kafka_sasl: Annotated[Sasl | None, flag(None, "Log in with SASL.")] = None,
    kafka_user: Annotated[str | None, flag("NAME", "The SASL user.")] = None,
    kafka_password_file: Annotated[
        Path | None, flag("FILE", "Its password. Or set LIVEPATH_KAFKA_PASSWORD.")
    ] = None,
    kafka_oauth_token_file: Annotated[
        Path | None, flag("FILE", "For oauthbearer: a token, read anew at each login.")
    ] = None,
    kafka_oauth_url: Annotated[
        str | None, flag("URL", "Or get tokens here, by client credentials.")
    ] = None,
    kafka_oauth_client_id: Annotated[str | None, flag("NAME", "The OAuth client.")] = None,
    kafka_oauth_secret_file: Annotated[
        Path | None, flag("FILE", "Its secret. Or set LIVEPATH_KAFKA_OAUTH_SECRET.")
    ] = None,
    kafka_oauth_scope: Annotated[str | None, flag("SCOPE", "The scope to ask for.")] = None,
    kafka_oauth_ca: Annotated[Path | None, flag("FILE", "The authority of that URL.")] = None,
    kafka_oauth_extensions: Annotated[
        str | None, flag("NAME=VALUE", "For the broker, beside the token; with commas.")
    ] = None,
) -> TopicSettings:
    """Return the settings that these flags give. Raises ValueError if they do not go together."""
    settings = TopicSettings(
        kafka=kafka,
        topic=topic,
        format=format,
        mapping=FieldMapping(
            op_field=op_field,
            source_field=source_field,
            target_field=target_field,
            weight_field=weight_field,
            type_field=type_field,
            key_field=key_field,
            time_field=time_field,
            insert_words=insert_words,
            delete_words=delete_words,
        ),
        schema_registry=schema_registry,
        schema_registry_user=schema_registry_user,
        schema_registry_password=(
            read_secret("schema-registry-password", schema_registry_password_file)
            if schema_registry
            else None
        ),
        schema_registry_ca=schema_registry_ca,
        schema_registry_cert=schema_registry_cert,
        schema_registry_key=schema_registry_key,
        kafka_tls=kafka_tls,
        kafka_ca=kafka_ca,
        kafka_cert=kafka_cert,
        kafka_key=kafka_key,
        kafka_sasl=kafka_sasl,
        kafka_user=kafka_user,
        kafka_password=read_secret("kafka-password", kafka_password_file) if kafka_user else None,
        kafka_oauth_token_file=kafka_oauth_token_file,
        kafka_oauth_url=kafka_oauth_url,
        kafka_oauth_client_id=kafka_oauth_client_id,
        kafka_oauth_secret=(
            read_secret("kafka-oauth-secret", kafka_oauth_secret_file) if kafka_oauth_url else None
        ),
        kafka_oauth_scope=kafka_oauth_scope,
        kafka_oauth_ca=kafka_oauth_ca,
        kafka_oauth_extensions=kafka_oauth_extensions,
    )
    _check_brokers(settings)
    _check_oauth(settings)
    _check_records(settings)
    _check_registry(settings)
    return settings


def _check_brokers(settings: TopicSettings) -> None:
    if bool(settings.kafka) != bool(settings.topic):
        raise ValueError("--kafka and --topic go together; give both, or neither")
    if settings.kafka:
        for broker in settings.kafka.split(","):
            addresses.split(broker.strip())
    if settings.kafka_user and not settings.kafka_sasl:
        raise ValueError("--kafka-user needs --kafka-sasl, which says how to log in")


def _check_oauth(settings: TopicSettings) -> None:
    given = _flags_given(settings, "kafka_oauth_")
    if given and settings.kafka_sasl != "oauthbearer":
        raise ValueError(f"{given[0]} needs --kafka-sasl oauthbearer")
    if settings.kafka_user and settings.kafka_sasl == "oauthbearer":
        raise ValueError("leave out --kafka-user: with oauthbearer, the token names the user")
    for name in given if settings.kafka_oauth_token_file else ():
        if name not in ("--kafka-oauth-token-file", "--kafka-oauth-extensions"):
            raise ValueError(f"leave out {name}: the token comes from --kafka-oauth-token-file")
    if url := settings.kafka_oauth_url:
        _check_url("--kafka-oauth-url", url, uses_tls=bool(settings.kafka_oauth_ca))


def _check_registry(settings: TopicSettings) -> None:
    if not settings.schema_registry:
        if settings.format == "avro":
            raise ValueError("--format avro needs --schema-registry, which holds the schemas")
        if given := _flags_given(settings, "schema_registry_"):
            raise ValueError(f"{given[0]} needs --schema-registry")
        return
    if settings.format not in ("avro", "debezium"):
        raise ValueError("--schema-registry is for Avro; add --format avro, or leave it out")
    uses_tls = bool(settings.schema_registry_ca or settings.schema_registry_cert)
    for url in settings.schema_registry.split(","):
        _check_url("--schema-registry", url.strip(), uses_tls=uses_tls)
    if bool(settings.schema_registry_user) != bool(settings.schema_registry_password):
        raise ValueError(
            "--schema-registry-user goes together with a password in "
            "--schema-registry-password-file or LIVEPATH_SCHEMA_REGISTRY_PASSWORD"
        )


def _flags_given(settings: TopicSettings, prefix: str) -> list[str]:
    values = vars(settings).items()
    return [flag_of(name) for name, value in values if name.startswith(prefix) and value]


def _check_url(name: str, url: str, *, uses_tls: bool) -> None:
    """Raise ValueError for an unusable URL, without quoting it, since it may hold a password."""
    if "@" in url or re.search(r"[?&][^=]*(secret|password)", url, re.IGNORECASE):
        raise ValueError(
            f"{name} must not hold a login, which `ps` and the log would show; give that with "
            "the flags that --help lists after it"
        )
    scheme = None
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        if (
            re.fullmatch("[!-~]+", url)
            and (parts.hostname or "").encode("idna")
            and parts.port != 0
        ):
            scheme = parts.scheme
    if scheme not in ("http", "https"):
        raise ValueError(f"{name} must be a URL such as https://HOST:PORT/PATH")
    if uses_tls and scheme != "https":
        raise ValueError(f"{name} must begin with https://, or its certificates would not be used")


def _check_records(settings: TopicSettings) -> None:
    """Raise ValueError for a flag that would have no effect."""
    if (given := settings.record_flags()) and not settings.kafka:
        raise ValueError(f"{min(given)} describes a topic's records; it needs --kafka and --topic")
    for name in settings.mapping.flags():
        if settings.format == "protobuf":
            raise ValueError(f"{name} is for JSON; --format protobuf always reads an EdgeEvent")
        if settings.format == "debezium" and name in settings.mapping.op_flags():
            raise ValueError(f"leave out {name}: --format debezium knows Debezium's operations")
