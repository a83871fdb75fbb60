import logging
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from uuid import UUID

import pytest
import trustme

from livepath_daemon.cli.flags.topic import topic_flags
from livepath_daemon.events.avro import registry as module
from livepath_daemon.events.avro.registry import Registered, Registry, WaitingRegistry
from livepath_daemon.log.protocol import LogError, LogUnavailableError
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.settings import TopicSettings
from tests.support.daemon import eventually
from tests.support.registry import LightRegistry

PAGES = {"schemas/ids/1": {"schema": '"long"'}}
FOUND = {1: Registered("AVRO", ['"long"'])}
USER, PASSWORD = "key", "s3cret:ö"


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(module, "_SECOND_LOOK_SECONDS", 0)
    with LightRegistry(PAGES) as server:
        yield server


def client_of(url, accept_loss=False, **settings):
    named = {f"schema_registry_{name}": value for name, value in settings.items()}
    return Registry(
        TopicSettings(topic="edges", schema_registry=url, **named), accept_loss=accept_loss
    )


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ((503, b"<html>"), "HTTP status 503"),
        ((429, {"error_code": 42901}), "HTTP status 429"),
        ((404, b"a proxy knows no such host"), "HTTP status 404 and no schema; check the URL"),
        ((404, {"error_code": 404}), "HTTP status 404"),
        ((200, b"<html>log in</html>"), "HTTP status 200 and no schema"),
        ((302, b""), "HTTP status 302"),
        ((401, {}), "refused the login"),
        ((403, {}), "denies access"),
    ],
)
def test_no_fault_of_the_registry_passes_for_a_missing_schema(server, fault, cause):
    server.fault = fault
    with pytest.raises(LogError, match=cause):
        client_of(server.url, accept_loss=True).fetch([1])
    assert server.requests == ["/schemas/ids/1"]


def test_a_schema_is_missing_only_if_the_registry_knows_the_topic(server):
    client = client_of(server.url)
    with pytest.raises(LogError, match='neither schema 2 nor the subject "edges-value"'):
        client.fetch([2])
    assert client_of(server.url, accept_loss=True).fetch([2]) == {}
    assert client.fetch([1, 2]) == FOUND
    assert client.fetch([2]) == {}
    server.pages.clear()
    with pytest.raises(LogError, match="may have lost its schemas"):
        client.fetch([2])
    server.register("edges-value", {"schema": '"int"'})
    assert client_of(server.url).fetch([2]) == {}


def test_a_schema_that_comes_a_moment_late_is_found(server):
    answer = server.answer
    server.answer = lambda *asked: (
        answer(*asked) if server.requests[1:] else (404, {"error_code": 40403})
    )
    assert client_of(server.url, accept_loss=True).fetch([1]) == FOUND


def test_a_registry_that_has_never_heard_of_guids_lacks_their_schemas(server):
    answer = server.answer
    server.answer = lambda path, *rest: (
        (404, {"error_code": 0}) if "guids" in path else answer(path, *rest)
    )
    assert client_of(server.url).fetch([UUID(int=1), 1]) == FOUND


def test_the_next_url_is_tried_and_then_comes_first(server):
    with LightRegistry() as broken:
        broken.fault = 500, b""
        client = client_of(f"{broken.url}, {server.url}/")
        assert client.fetch([1]) == client.fetch([1]) == FOUND
        assert len(broken.requests) == 1


def test_password_and_mutual_tls(tmp_path):
    authority, ca, cert = trustme.CA(), tmp_path / "ca.pem", tmp_path / "cert.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("reader").private_key_and_cert_chain_pem.write_to_path(cert)
    right = {"user": USER, "password": PASSWORD, "ca": ca, "cert": cert}
    with LightRegistry(PAGES, (USER, PASSWORD), authority=authority, mutual=True) as server:
        client_of(server.url, **right).check_login(must_answer=True)
        assert client_of(server.url, **right).fetch([1]) == FOUND
        for mistake, advice in [
            ({"password": PASSWORD + "x"}, "check --schema-registry-user and its password"),
            ({"ca": None}, "not trusted .*--schema-registry-ca"),
            ({"ca": Path("missing.pem")}, "--schema-registry-ca missing.pem"),
        ]:
            with pytest.raises(LogError, match=advice) as raised:
                client_of(server.url, **right | mistake).check_login()
            assert "s3cret" not in str(raised.value)
        with pytest.raises(LogError, match=r"TLS failed|it hung up"):
            client_of(server.url, **right | {"cert": None}).fetch([1])
        with pytest.raises(LogError, match="http or https"):
            client_of(server.url.replace("https", "http")).fetch([1])


def test_waiting_is_shown_and_ends_with_the_outage_or_a_stop(server, caplog):
    caplog.set_level(logging.INFO)
    client, metrics = client_of(server.url), Metrics()

    def is_waiting():
        return metrics.registry.get_sample_value("livepath_waiting_for_schema")

    with ThreadPoolExecutor(1) as thread:
        server.fault = 503, b""
        client.check_login()  # being away is no refusal
        fetched = thread.submit(WaitingRegistry(client, metrics).fetch, [1])
        eventually(lambda: len(server.requests) > 3)
        assert (is_waiting(), caplog.text.count("ingest waits for a schema")) == (1, 1)
        server.fault = None
        assert (fetched.result(), is_waiting()) == (FOUND, 0)
        assert "ingest goes on" in caplog.text

        server.fault = 503, b""
        fetched = thread.submit(WaitingRegistry(client, metrics).fetch, [1])
        eventually(is_waiting)
        client.stopping.set()
        assert isinstance(fetched.exception(), LogUnavailableError)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ({"schema_registry": None}, "--format avro needs --schema-registry"),
        ({"format": "json"}, "--schema-registry is for Avro"),
        ({"format": "json", "schema_registry": None, "schema_registry_user": USER}, "needs --sch"),
        ({"schema_registry": "https://key:s3cret@127.0.0.1"}, "must not hold a login"),
        ({"schema_registry": "http://127.0.0.1,127.0.0.1:8081"}, "must be a URL"),
        ({"schema_registry_user": USER}, "LIVEPATH_SCHEMA_REGISTRY_PASSWORD"),
        ({"schema_registry_ca": Path("ca.pem")}, "must begin with https://"),
    ],
)
def test_flags_that_do_not_go_together_are_named(flags, advice):
    flags = {"format": "avro", "schema_registry": "http://127.0.0.1:8081"} | flags
    with pytest.raises(ValueError, match=advice) as raised:
        topic_flags("127.0.0.1:9092", "edges", **flags)
    assert "s3cret" not in str(raised.value)
