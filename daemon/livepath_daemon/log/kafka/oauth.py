"""Get the tokens of SASL OAUTHBEARER, from a file or by OAuth's client credentials.

A broker that limits its sessions hangs up once a token has expired. Each user of a connection then
opens another, as after any failure, and that login asks for a token again.
"""

import asyncio
import math
import re
import time
from http import HTTPStatus
from pathlib import Path
from urllib.parse import quote_plus

from aiokafka import conn, errors
from aiokafka.abc import AbstractTokenProvider

from livepath_daemon.runtime.http_client import HttpClient, HttpError, tls_context, unexpected
from livepath_daemon.settings import TopicSettings

_TOKEN = re.compile(r"[!-~]+")
# A server may leave a token's lifetime out. This is enough for the logins of one reconnection.
_ASSUMED_LIFETIME_SECONDS = 10
# Those of RFC 6749. Other words of a server are never shown, since they may quote the secret.
_CURES = {
    "invalid_client": "check the client's id and secret",
    "invalid_scope": "check --kafka-oauth-scope",
    "invalid_request": "it may need --kafka-oauth-scope",
    "unauthorized_client": "check the secret, and that the client may use client credentials",
    "unsupported_grant_type": "allow the client to use client credentials",
}


class TokenError(errors.KafkaError):  # type: ignore[misc]
    """There is no token that the broker takes. With `is_refusal`, waiting will not bring one."""

    def __init__(self, cause: str, *, is_refusal: bool) -> None:
        super().__init__(cause)
        self.cause, self.is_refusal = cause, is_refusal


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Gives each login its token. For one event loop. Raises ValueError for unusable settings."""

    def __init__(self, settings: TopicSettings) -> None:
        self.failure: TokenError | None = None  # of the latest login
        self._settings = settings
        self._extensions = _extensions_in(settings.kafka_oauth_extensions)
        self._server = None if settings.kafka_oauth_token_file else _client_of(settings)
        self._asking = asyncio.Lock()
        self._token = ""
        self._renew_at = self._expires_at = -math.inf

    async def token(self) -> str:
        """Return the token for a login that is under way. Raises TokenError."""
        try:
            if file := self._settings.kafka_oauth_token_file:
                return await asyncio.to_thread(_token_in, file)
            async with self._asking:
                return await self._issued_token()
        except TokenError as error:
            self.failure = error
            raise

    def extensions(self) -> dict[str, str]:
        """Return the names and values that go to the broker beside the token."""
        return self._extensions

    def refused(self) -> TokenError:
        """Forget the token, which a broker has refused, and return the error that says so."""
        self._renew_at = self._expires_at = -math.inf
        origin = self._settings.kafka_oauth_token_file or self._settings.kafka_oauth_url
        self.failure = TokenError(
            f"it refused the token from {origin}; check that the token has not expired, that it "
            "has the issuer, audience and scope that the broker expects, and whether the broker "
            "needs --kafka-oauth-extensions",
            is_refusal=True,
        )
        return self.failure

    async def _issued_token(self) -> str:
        """Return the server's last token in the first half of its life, or while no other comes."""
        if (asked_at := time.monotonic()) >= self._renew_at:
            try:
                self._token, lifetime_seconds = await asyncio.to_thread(self._ask_server)
                self._renew_at = asked_at + lifetime_seconds / 2
                self._expires_at = asked_at + lifetime_seconds
            except HttpError as error:
                if time.monotonic() >= self._expires_at:
                    cause = f"no token came from {self._settings.kafka_oauth_url}: {error}"
                    raise TokenError(cause, is_refusal=error.is_refusal) from None
        return self._token

    def _ask_server(self) -> tuple[str, int]:
        """Return a new token and its lifetime in seconds. Raises HttpError."""
        url, scope = self._settings.kafka_oauth_url, self._settings.kafka_oauth_scope
        assert self._server
        assert url
        form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        status, fields = response = self._server.ask(url, form)
        if status in (HTTPStatus.BAD_REQUEST, HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            cure = _CURES.get(str(fields.get("error")), _CURES["invalid_client"])
            client = self._settings.kafka_oauth_client_id
            raise HttpError(f"it refused the client {client!r}; {cure}", is_refusal=True)
        token, lifetime = fields.get("access_token"), str(fields.get("expires_in"))
        if status != HTTPStatus.OK or type(token) is not str or not _TOKEN.fullmatch(token):
            raise unexpected(response, "token")
        seconds = re.match(r"[0-9]{1,9}", lifetime)  # some servers send it as text
        return token, int(seconds[0]) if seconds else _ASSUMED_LIFETIME_SECONDS


def _token_in(file: Path) -> str:
    try:
        token = file.read_text("utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise TokenError(f"cannot read {file}: {error.strerror}", is_refusal=True) from None
    if not _TOKEN.fullmatch(token) or token.startswith(("{", '"')):
        raise TokenError(f"{file} must hold a token and nothing else", is_refusal=True)
    return token


def _client_of(settings: TopicSettings) -> HttpClient:
    client_id, secret = settings.kafka_oauth_client_id, settings.kafka_oauth_secret
    if not (settings.kafka_oauth_url and client_id and secret):
        raise ValueError(
            "--kafka-sasl oauthbearer needs --kafka-oauth-token-file; or else --kafka-oauth-url, "
            "--kafka-oauth-client-id, and a secret in --kafka-oauth-secret-file or "
            "LIVEPATH_KAFKA_OAUTH_SECRET"
        )
    login = quote_plus(client_id), quote_plus(secret)  # as RFC 6749 asks, in section 2.3.1
    tls = tls_context("--kafka-oauth", settings.kafka_oauth_ca)
    return HttpClient(tls, "--kafka-oauth-ca", login)


def _extensions_in(text: str | None) -> dict[str, str]:
    pairs = text.split(",") if text else []
    matches = [re.fullmatch(r" *(?!auth=)([A-Za-z]+)=([!-~]+) *", pair) for pair in pairs]
    if not all(matches):
        raise ValueError("--kafka-oauth-extensions takes NAME=VALUE, or several with commas")
    return {match[1]: match[2] for match in matches if match}


class _Login(conn.OAuthAuthenticator):  # type: ignore[misc]
    """Notices a refusal. A broker sends that as a challenge, which aiokafka takes for success."""

    async def step(self, payload: bytes | None) -> object:
        tokens = self._sasl_oauth_token_provider
        if self._token_sent and isinstance(tokens, Tokens):
            if payload:
                raise tokens.refused()
            tokens.failure = None
        return await super().step(payload)


conn.OAuthAuthenticator = _Login  # its producer has no argument for this
