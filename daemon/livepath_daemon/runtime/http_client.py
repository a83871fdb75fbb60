"""Ask a schema registry or an OAuth server for JSON, and make the TLS context of any client.

No error quotes a header or a response, since either may hold a secret. Redirects are not followed,
so a password goes only to the address that the user gave.
"""

import base64
import http.client
import ssl
import urllib.error
import urllib.request
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

import msgspec

# Short, since a daemon that is told to stop may wait for a request.
_SILENCE_SECONDS = 5
# A registry keeps its schemas in Kafka's records, so the largest has about 1 MB.
_RESPONSE_BYTES = 16 << 20


class HttpError(Exception):
    """No useful response came. `is_refusal` says that the settings are at fault, not the server."""

    def __init__(self, cause: str, *, is_refusal: bool = False) -> None:
        super().__init__(cause)
        self.is_refusal = is_refusal


class Response(NamedTuple):
    """What a server answered."""

    status: int
    fields: dict[str, Any]  # empty unless the body is a JSON object


class HttpClient:
    """Makes blocking requests, through the proxy that the environment names, if any.

    `ca_flag` is the flag that errors recommend. `login` is a user and a password.
    """

    def __init__(self, tls: ssl.SSLContext, ca_flag: str, login: tuple[str, str] | None) -> None:
        self._ca_flag = ca_flag
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.ProxyHandler())
        self._opener.add_handler(urllib.request.UnknownHandler())
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler(context=tls))
        self._headers = {"Accept": "application/json", "User-Agent": "livepath"}
        if login:
            pair = ":".join(login).encode(errors="surrogateescape")
            self._headers["Authorization"] = "Basic " + base64.b64encode(pair).decode()

    def ask(self, url: str, form: dict[str, str] | None = None) -> Response:
        """GET the URL, or POST the form to it, and return any response. Raises HttpError."""
        body = None if form is None else urlencode(form).encode()
        request = urllib.request.Request(url, body, self._headers)
        try:
            with self._opener.open(request, timeout=_SILENCE_SECONDS) as response:
                status, content = response.status, response.read(_RESPONSE_BYTES)
        except urllib.error.URLError as error:
            raise self._explained(error.reason) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise self._explained(error) from None
        try:
            return Response(status, msgspec.json.decode(content, type=dict[str, Any]))
        except (ValueError, RecursionError):
            return Response(status, {})

    def _explained(self, error: object) -> HttpError:
        match error:
            case ssl.SSLCertVerificationError():
                return HttpError(untrusted_in_words(error, self._ca_flag), is_refusal=True)
            case TimeoutError():
                return HttpError(f"no answer in {_SILENCE_SECONDS} seconds")
            case ssl.SSLError():
                return HttpError(
                    f"TLS failed ({error.reason}); check that this port speaks https, and "
                    "whether it needs a client's certificate"
                )
            case OSError() if error.strerror and not isinstance(error, ConnectionResetError):
                return HttpError(error.strerror)
        return HttpError("it hung up, or does not speak HTTP; check the port, and http or https")


def unexpected(response: Response, wanted: str) -> HttpError:
    """Return the error for a response that is not the one `wanted`."""
    advice = "" if response.status >= HTTPStatus.TOO_MANY_REQUESTS else "; check the URL"
    return HttpError(f"it answered with HTTP status {response.status} and no {wanted}{advice}")


def untrusted_in_words(error: ssl.SSLCertVerificationError, ca_flag: str) -> str:
    """Return why a server's certificate is not trusted, and what to do."""
    return (
        f"its certificate is not trusted ({error.verify_message}); give the authority that signed "
        f"it with {ca_flag}, and use a host name that it holds"
    )


def tls_context(
    prefix: str, ca: Path | None, cert: Path | None = None, key: Path | None = None
) -> ssl.SSLContext:
    """Return a client's context from the flags PREFIX-ca, PREFIX-cert and PREFIX-key.

    Without `ca` it trusts the system's authorities. Raises ValueError for unusable files.
    """
    if key and not cert:
        raise ValueError(f"{prefix}-key needs {prefix}-cert")
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise ValueError(f"{prefix}-ca {ca} is not a readable PEM certificate: {error}") from None
    # Python 3.13 turns this on. It refuses private authorities that Kafka's own clients trust.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    try:
        if cert:
            context.load_cert_chain(cert, key, password="")  # never ask on the terminal
    except OSError as error:
        raise ValueError(
            f"{prefix}-cert {cert} and {prefix}-key {key or cert} are not a PEM certificate and "
            f"its unencrypted key: {error}"
        ) from None
    return context
