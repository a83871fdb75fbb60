"""Connect and log in to the brokers, and explain why that failed.

aiokafka's own client reconnects unseen and only logs the cause of a failure. These connections
raise that cause, so that the caller can check the topic again before it reads on.
"""

import contextlib
import logging
import ssl
from collections.abc import Iterable
from typing import Any

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import IncompatibleBrokerVersion, for_code

from livepath_daemon.log.kafka.oauth import TokenError, Tokens
from livepath_daemon.log.protocol import LogError
from livepath_daemon.runtime.http_client import tls_context, untrusted_in_words
from livepath_daemon.settings import TopicSettings

Broker = tuple[str, int]  # its host and port

# What a request may raise when the fault is not ours. A timeout is an OSError.
FAILURES: tuple[type[Exception], ...] = (errors.KafkaError, OSError)
REQUEST_SECONDS = 10

# It logs every retry as an error, and at debug level every request, passwords included.
logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


class ImpostorError(errors.KafkaError):  # type: ignore[misc]
    """The broker failed its half of SCRAM. aiokafka raises a bare ValueError for that."""


class Access:
    """The brokers' addresses and our login. Raises LogError if the settings are unusable."""

    def __init__(self, settings: TopicSettings) -> None:
        assert settings.kafka
        self.servers = settings.kafka
        self.bootstrap = _brokers(settings.kafka)
        self._settings = settings
        pems = settings.kafka_ca, settings.kafka_cert, settings.kafka_key
        try:
            tls = tls_context("--kafka", *pems) if settings.kafka_tls or any(pems) else None
            self._tokens = Tokens(settings) if settings.kafka_sasl == "oauthbearer" else None
        except ValueError as error:
            raise LogError(str(error)) from None
        protocol = "SSL" if tls else "PLAINTEXT"
        has_login = self._tokens or (settings.kafka_user and settings.kafka_password)
        if settings.kafka_sasl and not has_login:
            raise LogError(
                "--kafka-sasl needs --kafka-user, and a password in --kafka-password-file or "
                "LIVEPATH_KAFKA_PASSWORD"
            )
        # As aiokafka's connections and its producer both take them. Never to be shown.
        self.options: dict[str, Any] = {
            "client_id": "livepath",
            "request_timeout_ms": REQUEST_SECONDS * 1000,
            "security_protocol": f"SASL_{protocol}" if settings.kafka_sasl else protocol,
            "ssl_context": tls,
            "sasl_mechanism": (settings.kafka_sasl or "plain").upper(),
            "sasl_plain_username": settings.kafka_user,
            "sasl_plain_password": settings.kafka_password,
            "sasl_oauth_token_provider": self._tokens,
        }

    def refusal(self, error: Exception) -> str | None:
        """Return the cause and cure of an error that waiting will not mend, or else None."""
        settings = self._settings
        match error:
            case ssl.SSLCertVerificationError():
                return untrusted_in_words(error, "--kafka-ca")
            case TokenError(is_refusal=True):
                return error.cause
            case errors.SaslAuthenticationFailed() if self._tokens:
                return "it refused the login; check the token and --kafka-oauth-extensions"
            case errors.SaslAuthenticationFailed():
                return f"it refused the login of {settings.kafka_user!r}; check the password"
            case ImpostorError():
                return "it could not prove that it knows the password; check the address"
            case errors.UnsupportedSaslMechanismError():
                return f"it does not offer {settings.kafka_sasl}; choose another --kafka-sasl"
            case errors.IllegalSaslStateError():
                return "this port takes no login; leave out --kafka-sasl, or use another port"
            case errors.TopicAuthorizationFailedError():
                return f'it denies access to topic "{settings.topic}"; grant it in the ACLs'
            case errors.InvalidTimestampError():
                return "it refuses the time on our records; check the clocks of both machines"
            case errors.InvalidTopicError():
                return f"{settings.topic!r} is no name for a topic; use letters, digits and ._-"
            case errors.IncompatibleBrokerVersion():
                return f"its version does not suit this client ({error})"
        return None

    def unusable(self, error: Exception) -> LogError:
        """Return the LogError with which to give up after this error."""
        return LogError(f"cannot use Kafka at {self.servers}: {self.explain(error)}")

    def explain(self, error: Exception) -> str:
        """Return the cause of any error in words, with advice where there is some."""
        if refusal := self.refusal(error):
            return refusal
        if isinstance(error, TokenError):
            return error.cause
        unsaid = "no answer in time" if isinstance(error, TimeoutError) else "it hung up"
        cause = " ".join([str(error) or unsaid, *getattr(error, "__notes__", ())])
        if self._tokens and self._tokens.failure:  # the producer hides why it cannot log in
            return f"{cause}. At the last login, {self._tokens.failure.cause}"
        if isinstance(error, errors.KafkaConnectionError | ConnectionResetError | ssl.SSLError):
            # A broker that expects another protocol hangs up, just as one that dies does.
            return (
                f"{cause}; if it is running, check that --kafka-tls, --kafka-cert and "
                "--kafka-sasl are what this port expects"
            )
        return cause


def _brokers(servers: str) -> list[Broker]:
    with contextlib.suppress(ValueError):
        brokers = [(host, port) for host, port, _ in collect_hosts(servers)]
        if all(
            host.encode("idna") and "/" not in host and 0 < port < 65536 for host, port in brokers
        ):
            return brokers
    raise LogError(f"--kafka {servers!r} is not HOST:PORT, or several with commas between")


class Connections:
    """One connection to each broker, opened when first needed. Use one task for each broker."""

    def __init__(self, access: Access) -> None:
        self._access = access
        self._open: dict[Broker, Any] = {}

    async def ask(self, broker: Broker, request: Any) -> Any:
        """Return a broker's response to the request. Raises one of FAILURES."""
        try:
            if broker not in self._open:
                self._open[broker] = await self._connect(broker)
            return await self._open[broker].send(request)
        except NotImplementedError as error:  # no version of the request is known to both
            raise IncompatibleBrokerVersion(str(error)) from None
        except FAILURES as error:
            if broker not in self._access.bootstrap:
                error.add_note("at {}:{}, which the cluster advertises".format(*broker))
            raise

    async def ask_any(self, request: Any, others: Iterable[Broker] = ()) -> Any:
        """Return the first response that a broker gives. Raises one of FAILURES if none does.

        It tries the brokers that are connected, then those of the settings, then the others.
        """
        failures = []
        for broker in dict.fromkeys([*self._open, *self._access.bootstrap, *others]):
            try:
                return await self.ask(broker, request)
            except FAILURES as error:
                failures.append(error)
                if connection := self._open.pop(broker, None):
                    connection.close()
        raise next(filter(self._access.refusal, failures), failures[0])

    def close(self) -> None:
        """Close every connection. The object must not be used again."""
        for connection in self._open.values():
            connection.close()

    async def _connect(self, broker: Broker) -> Any:
        try:
            return await create_conn(*broker, **self._access.options)
        except FAILURES:  # an untrusted certificate is a ValueError too
            raise
        except ValueError as error:
            if self._access.options["sasl_mechanism"].startswith("SCRAM"):
                raise ImpostorError(str(error)) from None
            raise


def raise_for(error_code: int) -> None:
    """Raise aiokafka's exception for one of Kafka's error codes, unless the code is 0."""
    if error_code:
        raise for_code(error_code)()
