"""Keep the pages of other sites from using the daemon through a visitor's browser.

A browser names the site that asks, in Origin and Sec-Fetch-Site. But a site may point its own name
at the daemon's address, and so pass for the daemon's own page. That shows in Host.
"""

import ipaddress
import re
from collections.abc import Mapping

from livepath_daemon.runtime import addresses
from livepath_daemon.service.refusals import Reason, Refusal
from livepath_daemon.settings import Settings

# The headers of every response. No other site may frame, embed or guess at one.
PROTECTIVE_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}

_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:\[\]]+?)\.?)(?::[0-9]*)?")


class KnownHosts:
    """The names under which the daemon may be asked."""

    def __init__(self, settings: Settings) -> None:
        own, _ = addresses.split(settings.http or "")
        self._names = {name.lower().rstrip(".") for name in ("localhost", own, *settings.http_host)}
        # Another site has neither the token, nor a certificate of ours for its name.
        self._admits_all = bool(settings.tls_cert or settings.read_token or settings.write_token)

    def check(self, headers: Mapping[str, str]) -> None:
        """Raise a Refusal if the request's Host is a name that another site may own."""
        found = _HOST.fullmatch(host := headers.get("Host", "").lower())
        name = (found[1] or found[2]) if found else host
        if not (self._admits_all or name in self._names or _is_ip_address(name)):
            raise Refusal(
                Reason.OTHER_SITE,
                f"this daemon does not know that it is called {name!r}. Ask it by its IP address, "
                "or start it with that name as --http-host",
            )


def check_origin(headers: Mapping[str, str]) -> None:
    """Raise a Refusal if a browser says that a page other than our own makes this request."""
    site, origin = headers.get("Sec-Fetch-Site"), headers.get("Origin")
    if site == "same-origin":  # also behind a proxy that changes Host
        return
    host = headers.get("Host", "").lower()
    is_ours = origin is None or origin.lower() in (f"http://{host}", f"https://{host}")
    if not is_ours or site not in (None, "none"):  # "none" is an address that the user has typed
        raise Refusal(Reason.OTHER_SITE, "this daemon does not answer the pages of other sites")


def _is_ip_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
