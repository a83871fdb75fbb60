"""OAUTHBEARER against the real broker, which hangs up on a client whose token has expired."""

import asyncio
import base64
import json
import logging
import time
from pathlib import Path
from urllib.parse import parse_qs, unquote_plus

import pytest

from livepath_daemon.cli.flags.topic import topic_flags
from livepath_daemon.log.kafka import producer
from livepath_daemon.log.kafka.connections import Access
from livepath_daemon.log.kafka.oauth import TokenError
from livepath_daemon.log.protocol import LogError, LogUnavailableError
from livepath_daemon.settings import TopicSettings
from tests.support.broker import SCOPE, USER
from tests.support.daemon import Daemon, livepath
from tests.support.kafka_reader import Reader, numbered, values_of
from tests.support.web_server import WebServer

CLIENT, SECRET = "graph:reader", "s3cret+with/odd=signs%41"


def new_token(lifetime_seconds, scope=SCOPE):
    now = time.time()
    claims = {"sub": USER, "scope": scope, "iat": now - 60, "exp": now + lifetime_seconds}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


class Issuer(WebServer):
    """The token endpoint of RFC 6749, for client credentials."""

    def __init__(self, authority):
        super().__init__(authority)
        self.lifetime_seconds, self.tokens = 600, []

    def answer(self, path, body, login):
        form = parse_qs(body)
        if tuple(map(unquote_plus, login)) != (CLIENT, SECRET):
            return 401, {"error": "invalid_client", "error_description": f"{login} is wrong"}
        if form["grant_type"] != ["client_credentials"]:
            return 400, {"error": "unsupported_grant_type"}
        if form.get("scope") == ["unknown"]:
            return 400, {"error": "invalid_scope"}
        self.tokens.append(new_token(self.lifetime_seconds, form.get("scope", ["other"])[0]))
        return 200, {"access_token": self.tokens[-1], "expires_in": self.lifetime_seconds}


@pytest.fixture
def issuer(broker):
    with Issuer(broker.authority) as issuer:
        yield issuer


@pytest.fixture
def login(broker):
    return {
        "kafka": broker.addresses["SASL_SSL"],
        "kafka_ca": broker.ca,
        "kafka_sasl": "oauthbearer",
    }


@pytest.fixture
def credentials(broker, login, issuer):
    return login | {
        "kafka_oauth_url": f"{issuer.url}/token",
        "kafka_oauth_client_id": CLIENT,
        "kafka_oauth_secret": SECRET,
        "kafka_oauth_scope": SCOPE,
        "kafka_oauth_ca": broker.ca,
    }


def as_flags(settings):
    return [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]


def test_reading_and_writing_go_on_across_expiries_and_no_secret_is_logged(
    topic, issuer, credentials, caplog
):
    caplog.set_level(logging.DEBUG)
    issuer.lifetime_seconds, sent = 2, 0
    with Reader(topic, **credentials) as reader:
        while len(issuer.tokens) < 4:  # so the broker has ended sessions at least twice
            reader.read_to(reader.append(numbered(5, sent)))
            sent += 5
            reader.run(asyncio.sleep(0.1))
    assert sorted(reader.values) == sorted(values_of(numbered(sent)))
    assert "out of reach" not in caplog.text
    assert not any(secret in caplog.text for secret in (SECRET, *issuer.tokens))


def test_token_file_is_read_anew_and_an_expired_token_is_an_outage(topic, login, tmp_path, caplog):
    (file := tmp_path / "token").write_text(token := new_token(4))
    with Reader(topic, **login, kafka_oauth_token_file=file) as reader:
        reader.read_to(reader.append(numbered(3)))
        reader.read_until(lambda: reader.log.ends() is None)
        assert f"it refused the token from {file}" in caplog.text
        file.write_text(new_token(600) + "\r\n")
        reader.catch_up()
        reader.read_to(reader.append(numbered(3, 3)))
    assert sorted(reader.values) == values_of(numbered(6))
    assert token not in caplog.text


def test_issuer_that_is_away_at_the_start_is_an_outage(topic, issuer, credentials, caplog):
    issuer.fault = 503, f"no {SECRET} now".encode()
    with Reader(topic, **credentials) as reader:
        reader.read_until(lambda: "out of reach" in caplog.text)
        assert (
            f"no token came from {issuer.url}/token: it answered with HTTP status 503"
            in caplog.text
        )
        issuer.fault = None
        reader.read_to(topic.produce(numbered(3)))
    assert SECRET not in caplog.text


def test_token_is_reused_and_outlasts_its_issuer_but_not_a_refusal(issuer, credentials):
    tokens = Access(TopicSettings(**credentials)).options["sasl_oauth_token_provider"]

    async def logins():
        assert {*await asyncio.gather(*(tokens.token() for _ in range(5)))} == {*issuer.tokens}
        assert len(issuer.requests) == 1
        issuer.fault, tokens._renew_at = (503, b""), 0
        assert ([await tokens.token()], len(issuer.requests)) == (issuer.tokens, 2)
        tokens.refused()
        with pytest.raises(TokenError, match="status 503"):
            await tokens.token()

    asyncio.run(logins())


def test_producer_that_cannot_log_in_again_says_why(topic, login, tmp_path, monkeypatch):
    (file := tmp_path / "token").write_text(new_token(600))
    writer = producer.Producer(
        Access(TopicSettings(**login, kafka_oauth_token_file=file)), topic.name
    )

    async def write_twice():
        await writer.append(numbered(1), 3)
        file.write_text(new_token(-5))
        for connection in list(writer._producer.client._conns.values()):
            connection.close()
        monkeypatch.setattr(producer, "_APPEND_SECONDS", 2)
        with pytest.raises(LogUnavailableError, match="it refused the token"):
            await writer.append(numbered(1), 3)
        await writer.close()

    asyncio.run(write_twice())


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        ({"kafka_oauth_secret": SECRET + "x"}, "check the client's id and secret"),
        ({"kafka_oauth_scope": "unknown"}, "check --kafka-oauth-scope"),
        ({"kafka_oauth_scope": None}, "it refused the token from https"),
        ({"kafka_oauth_ca": None}, "not trusted .*--kafka-oauth-ca"),
        ({"kafka_oauth_secret": None}, "LIVEPATH_KAFKA_OAUTH_SECRET"),
        ({"kafka_oauth_extensions": "cluster"}, "NAME=VALUE"),
        ({"kafka_oauth_token_file": Path("missing")}, "cannot read missing: No such file"),
        ({"kafka_oauth_token_file": Path(__file__)}, "a token and nothing else"),
    ],
)
def test_refusal_at_the_start_says_what_to_do(topic, issuer, credentials, mistake, advice):
    with pytest.raises(LogError, match=advice) as raised, Reader(topic, **credentials | mistake):
        pass
    assert not any(secret in str(raised.value) for secret in ("s3cret", *issuer.tokens))


def test_every_command_logs_in(topic, issuer, credentials, tmp_path):
    secret = {"LIVEPATH_KAFKA_OAUTH_SECRET": credentials.pop("kafka_oauth_secret")}
    extensions = "logicalCluster=lkc-1, identityPoolId=pool-2"
    flags = as_flags(credentials | {"topic": topic.name, "kafka_oauth_extensions": extensions})
    assert "sent 1 event" in livepath("send", *flags, stdin="+ a b\n", env=secret).stdout
    assert "1 accepted" in livepath("check", *flags, env=secret).stdout
    with Daemon(tmp_path, *flags, "--log-level=debug", env=secret) as daemon:
        daemon.client.insert("b", "c")
        assert daemon.client.distance("a", "c").distance == 2
        assert "kafka_oauth_secret='(hidden)'" in daemon.log()
        assert not any(secret in daemon.log() for secret in ("s3cret", *issuer.tokens))


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ({"kafka_sasl": "plain", "kafka_oauth_scope": "x"}, "needs --kafka-sasl oauthbearer"),
        ({"kafka_user": USER}, "leave out --kafka-user"),
        ({"kafka_oauth_token_file": Path("t"), "kafka_oauth_url": "http://127.0.0.1"}, "leave out"),
        ({"kafka_oauth_url": "https://me:s3cret@127.0.0.1/token"}, "must not hold a login"),
        ({"kafka_oauth_url": "https://127.0.0.1/?client_secret=s3cret"}, "must not hold a login"),
        ({"kafka_oauth_url": "127.0.0.1:8080"}, "must be a URL"),
        ({"kafka_oauth_url": "https://127.0.0.1:s3cret"}, "must be a URL"),
        ({"kafka_oauth_url": "http://127.0.0.1", "kafka_oauth_ca": Path("ca")}, "https://"),
    ],
)
def test_flags_that_do_not_go_together_are_named(flags, advice):
    with pytest.raises(ValueError, match=advice) as raised:
        topic_flags("127.0.0.1:9092", "edges", **{"kafka_sasl": "oauthbearer"} | flags)
    assert "s3cret" not in str(raised.value)
