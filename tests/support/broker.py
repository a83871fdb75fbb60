"""A pytest plugin: one real Kafka broker for the session, and a new topic on it for each test.

Beside its plain listener it has one for each other security protocol. Like a broker out of the
box, it creates any topic that a client asks about.
"""

import os
import uuid
from pathlib import Path

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from deploy.kafka.broker import HOST, Broker, free_port, missing_tools
from tests.support.topics import Topic

USER, PASSWORD = "reader", "open-sesame-7"
STRANGER = "stranger"  # has the same password, and no right to anything
SCOPE = "kafka"  # which a token must have
LIMITED = "limited"  # has the same password, and the rights that a test gives it


class SecuredBroker(Broker):
    def __init__(self, folder: Path) -> None:
        self.ca, self.cert, self.key = (folder / f"{name}.pem" for name in ("ca", "cert", "key"))
        authority = self.authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca)
        client = authority.issue_cert(USER, common_name=USER)
        client.cert_chain_pems[0].write_to_path(self.cert)
        client.private_key_pem.write_to_path(self.key)
        keystore = folder / "keystore.pem"
        keystore.write_bytes(_for_java(authority.issue_cert(HOST)))

        ports = {protocol: free_port() for protocol in ("SSL", "SASL_PLAINTEXT", "SASL_SSL")}
        self.addresses = {protocol: f"{HOST}:{port}" for protocol, port in ports.items()}
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca,
            "listener.name.ssl.ssl.client.auth": "required",
            "ssl.principal.mapping.rules": "RULE:.*CN=([a-z]+).*/$1/",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": f"User:ANONYMOUS;User:{USER}",
            "log.cleaner.backoff.ms": "200",
            # With any such limit, it also hangs up on a client whose token has expired.
            "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": "3600000",
            **_logins("sasl_plaintext"),
            **_logins("sasl_ssl"),
        }
        users = [f"SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)]
        super().__init__(folder, free_port(), ports, properties, users)


def _for_java(leaf: trustme.LeafCert) -> bytes:
    key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
    pkcs8 = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return pkcs8 + leaf.cert_chain_pems[0].bytes()


def _logins(listener: str) -> dict[str, str]:
    passwords = " ".join(f'user_{user}="{PASSWORD}"' for user in (USER, STRANGER, LIMITED))
    modules = {
        "plain": f"plain.PlainLoginModule required {passwords};",
        "scram-sha-256": "scram.ScramLoginModule required;",
        "scram-sha-512": "scram.ScramLoginModule required;",
        # It takes tokens without a signature, and checks their times and their scope.
        "oauthbearer": "oauthbearer.OAuthBearerLoginModule required "
        f'unsecuredLoginStringClaim_sub="{USER}" unsecuredValidatorRequiredScope="{SCOPE}";',
    }
    return {
        f"listener.name.{listener}.{name}.sasl.jaas.config": f"org.apache.kafka.common.security.{m}"
        for name, m in modules.items()
    }


def require_tools():
    if missing := missing_tools():
        message = f"KAFKA IS NOT TESTED: no {' and no '.join(missing)}. Install Java 17 and Maven."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(message)


@pytest.fixture(scope="session")
def running_broker(tmp_path_factory):
    require_tools()
    broker = SecuredBroker(tmp_path_factory.mktemp("broker"))
    try:
        broker.start()
        yield broker
    finally:
        broker.kill()


@pytest.fixture
def broker(running_broker):
    """A test may kill it; the next test finds it running."""
    if running_broker.process.poll() is not None:
        running_broker.start()
    return running_broker


@pytest.fixture
def topic(broker):
    """A new, empty topic of three partitions."""
    topic = Topic(broker.address, f"edges-{uuid.uuid4().hex[:8]}")
    topic.create(partitions=3)
    return topic
