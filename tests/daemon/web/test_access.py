"""Who may use the HTTP port: other sites, tokens, TLS, and the limit on connections."""

import asyncio
import socket
import ssl

import pytest
import trustme
import uvloop
from aiohttp import web as aiohttp_web

from livepath_daemon import limits
from livepath_daemon.cli.serve import check_access
from livepath_daemon.runtime.addresses import Address, ListenError
from livepath_daemon.settings import Settings
from livepath_daemon.transport.http_server import HttpServer
from tests.support.daemon import Daemon, eventually
from tests.support.web import HTTP, SERVICE, fetch

WRITE = {"events": [{"op": "OP_INSERT", "source": "a", "target": "b", "weight": 1}]}
OTHER_SITE = 403, "permission_denied", "other-site"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "other.example:7435", "Sec-Fetch-Site": "same-origin"},
        {"Host": "127.0.0.1.other.example"},
        {"Host": "localhost:1@other.example"},
    ],
    ids=str,
)
def test_another_site_can_neither_read_nor_write(web, headers):
    for response in (
        fetch(web, "/v1/status", headers=headers),
        fetch(web, SERVICE + "Write", WRITE, headers),
        fetch(web, SERVICE + "Write", headers=headers, method="OPTIONS"),
    ):
        assert response.refusal == OTHER_SITE
        assert "Access-Control-Allow-Origin" not in response.headers
    assert web.client.status().edges == 0


@pytest.mark.parametrize(
    "kind",
    [None, "text/plain", "application/x-www-form-urlencoded", "text/plain; application/json"],
)
def test_a_body_that_a_form_could_send_is_refused(web, kind):
    assert fetch(web, SERVICE + "Write", WRITE, {"Content-Type": kind}).status == 415
    assert web.client.status().edges == 0


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "localhost:80", "Origin": "http://localhost:80"},
        {"Host": "[::1]:7435", "Content-Type": "application/json; charset=utf-8"},
        {"Host": "graph.EXAMPLE.", "Sec-Fetch-Site": "none"},
        {"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"},
    ],
    ids=str,
)
def test_the_daemon_s_own_names_and_its_own_page_are_answered(web, headers):
    assert fetch(web, SERVICE + "Write", WRITE, headers).status == 200


def test_a_link_on_another_site_opens_the_page_but_no_frame_does(web):
    page = fetch(web, "/?source=a&target=b", headers={"Sec-Fetch-Site": "cross-site"})
    assert page.status == 200
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]


def test_tls_and_tokens_are_those_of_grpc_and_a_stop_lets_a_call_finish(tmp_path):
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    issued.cert_chain_pems[0].write_to_path(cert := tmp_path / "cert.pem")
    issued.private_key_pem.write_to_path(key := tmp_path / "key.pem")
    nameless, known = (ssl.create_default_context(cafile=ca) for _ in range(2))
    issued.configure_cert(known)
    flags = f"--tls-cert={cert}", f"--tls-key={key}", f"--tls-client-ca={ca}"
    tokens = {"LIVEPATH_READ_TOKEN": "reader", "LIVEPATH_WRITE_TOKEN": "writer"}
    with Daemon(tmp_path / "data", HTTP, *flags, env=tokens) as daemon:

        def call(token, path, body=None):
            headers = {"Authorization": token and f"Bearer {token}", "Host": "any.example"}
            return fetch(daemon, path, body, headers, tls=known)

        for tls in (None, nameless):
            with pytest.raises(OSError):  # noqa: PT011  its kind depends on who hangs up first
                fetch(daemon, "/", tls=tls)
        assert call(None, "/").status == 200
        paths = call(None, "/openapi.json").json["paths"]
        for token in (None, "wrong"):
            for path, item in paths.items():
                response = call(token, path, b"not even JSON" if "post" in item else None)
                assert response.refusal == (401, "unauthenticated", "bad-token"), path
        for rpc in ("Write", "Rebuild"):
            refusal = call("reader", SERVICE + rpc, {}).refusal
            assert refusal == (403, "permission_denied", "read-only")
        assert call("writer", SERVICE + "Write", WRITE).status == 200
        assert call("reader", "/v1/status").json["edges"] == "1"
        assert int(call("writer", SERVICE + "Rebuild", b"").json["generation"]) > 1
        assert call("reader", "/v1/cycles").refusal == (400, "failed_precondition", "cycles-off")
        assert daemon.metric("livepath_rpc_errors_total", rpc="Write") == 3

        plain = socket.create_connection(daemon.http_address.split(":"))
        with known.wrap_socket(plain, server_hostname="127.0.0.1") as slow:
            head = f"POST {SERVICE}Status HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer reader\r\n"
            slow.sendall(
                f"{head}Content-Type: application/json\r\nContent-Length: 2\r\n\r\n".encode()
            )
            eventually(lambda: daemon.metric("livepath_calls_in_flight") == 1)
            daemon.process.terminate()
            eventually(lambda: daemon.get("/readyz")[0] == 503)
            slow.sendall(b"{}")
            assert slow.recv(100).startswith(b"HTTP/1.1 200")
        assert daemon.wait() == 0
        assert "Traceback" not in daemon.log()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"http": "0.0.0.0:7435"}, "anyone who reaches 0.0.0.0:7435 could read and change"),
        ({"http": "7435"}, "is not HOST:PORT"),
        ({"http_host": ("graph",)}, "--http-host needs --http"),
        ({"http": "[::1]:0", "http_host": ("http://graph:7435",)}, "takes a bare name"),
    ],
)
def test_flags_that_are_unsafe_or_unusable_are_refused(tmp_path, flags, cause):
    with pytest.raises(ValueError, match=cause):
        check_access(Settings(data=tmp_path, **flags))


def test_at_the_limit_a_connection_replaces_an_idle_one_and_never_a_busy_one(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "most_http_connections", lambda: 2)

    async def run():
        arrived, release = asyncio.Semaphore(0), asyncio.Event()

        async def respond(_):
            arrived.release()
            await release.wait()
            return aiohttp_web.Response()

        async def connect(*, asks):
            reader, writer = await asyncio.open_connection(*address)
            if asks:
                writer.write(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
                await arrived.acquire()
            return reader, writer

        server = HttpServer(Settings(data=tmp_path), respond)
        address = await server.start(Address("127.0.0.1", 0))
        with pytest.raises(ListenError, match="--http"):
            await HttpServer(Settings(data=tmp_path), respond).start(address)
        first, idle, second, late = [await connect(asks=asks) for asks in (True, False) * 2]
        assert [await idle[0].read(), await late[0].read()] == [b"", b""]
        stopping = asyncio.create_task(server.stop(60))
        release.set()
        for reader, _ in (first, second):
            assert (await reader.read()).startswith(b"HTTP/1.1 200")
        await stopping

    uvloop.run(asyncio.wait_for(run(), 50))
