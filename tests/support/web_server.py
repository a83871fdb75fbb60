"""A small JSON server on loopback, which can go away and come back on the same port."""

import base64
import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from deploy.kafka.broker import HOST


class WebServer:
    """A subclass has `answer(path, body, login)`, which returns a status and a JSON value.

    With trustme's `authority` it speaks TLS, and with `mutual` it needs a client's certificate.
    """

    def __init__(self, authority=None, mutual=False):
        self.requests = []  # their paths
        self.fault = None  # a status and a body, which every request then gets
        self._port, self._tls = 0, None
        if authority:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            authority.issue_cert(HOST).configure_cert(self._tls)
            authority.configure_trust(self._tls)
            self._tls.verify_mode = ssl.CERT_REQUIRED if mutual else ssl.CERT_NONE
        self.start()
        self.url = f"{'https' if authority else 'http'}://{HOST}:{self._port}"

    def start(self):
        self._server = ThreadingHTTPServer((HOST, self._port), _Handler)
        self._server.owner, self._port = self, self._server.server_port
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        owner = self.server.owner
        owner.requests.append(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        basic = self.headers.get("Authorization", "").removeprefix("Basic ")
        login = tuple(base64.b64decode(basic).decode().split(":", 1))
        status, value = owner.fault or owner.answer(self.path, body, login)
        content = value if isinstance(value, bytes) else json.dumps(value).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Location", "/elsewhere")  # for a fault that redirects
        self.end_headers()
        self.wfile.write(content)

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass
