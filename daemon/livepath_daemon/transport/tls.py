"""The TLS of the ports that Python's own `ssl` serves: native gRPC, and HTTP."""

import ssl

from livepath_daemon.settings import Settings


def tls_context(settings: Settings, protocol: str) -> ssl.SSLContext | None:
    """Return the context of a port that speaks this ALPN protocol, or None without --tls-cert."""
    if settings.tls_cert is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers("ECDHE+AESGCM:ECDHE+CHACHA20")  # HTTP/2 forbids the others of TLS 1.2
    context.options |= ssl.OP_NO_RENEGOTIATION
    context.set_alpn_protocols([protocol])
    context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    if settings.tls_client_ca:
        context.verify_mode = ssl.CERT_REQUIRED
        # As grpcio does, trust an intermediate authority without its root.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        context.load_verify_locations(settings.tls_client_ca)
    return context
