"""A broker with TLS and SASL listeners, and the certificates and logins that it accepts.

It is also set up as other people's clusters are: it has ACLs, creates topics unasked, and ends sessions.
"""

import contextlib
import subprocess

import trustme
from confluent_kafka import admin as kafka_admin
from cryptography.hazmat.primitives import serialization

from deploy.kafka.local_kafka import HOST, free_port, java_command
from streams.kafka.connection import Connection
from tests.support.kafka import private_kafka, unique_name
from tests.support.waiting import wait_until

USER = "ann"
PASSWORD = "correct-horse-battery"


class SecureKafka:
    """`plain_address` needs no login, and reaches the same topics as the secured listeners. USER may do anything."""

    def __init__(self, folder):
        self.folder = folder
        self.ports = {protocol: free_port() for protocol in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
        authority = trustme.CA()
        authority.cert_pem.write_to_path(folder / "ca.pem")
        server = authority.issue_cert(HOST)
        (folder / "broker.pem").write_bytes(
            _pkcs8(server, serialization.NoEncryption()) + server.cert_chain_pems[0].bytes()
        )
        client = authority.issue_cert("client.test")
        client.cert_chain_pems[0].write_to_path(folder / "client.pem")
        (folder / "client.key").write_bytes(_pkcs8(client, serialization.BestAvailableEncryption(PASSWORD.encode())))

    def connection(self, protocol, mechanism=None):
        """The SSL listener demands a client certificate."""
        settings = {"tls_ca_file": self.folder / "ca.pem"} if protocol.endswith("SSL") else {}
        if protocol == "SSL":
            settings |= {"tls_cert_file": self.folder / "client.pem", "tls_key_file": self.folder / "client.key"}
            settings["tls_key_password"] = PASSWORD
        else:
            settings |= {"sasl_mechanism": mechanism, "sasl_username": USER, "sasl_password": PASSWORD}
        return Connection(f"{HOST}:{self.ports[protocol]}", **settings)

    @contextlib.contextmanager
    def running(self):
        scram = ["SCRAM-SHA-256", "SCRAM-SHA-512"]
        modules = {"plain": f'plain.PlainLoginModule required user_{USER}="{PASSWORD}";'}
        modules |= {mechanism.lower(): "scram.ScramLoginModule required;" for mechanism in scram}
        modules["oauthbearer"] = 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";'
        properties = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.folder / "broker.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.folder / "ca.pem",
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(["PLAIN", "OAUTHBEARER", *scram]),
            "listener.name.sasl_plaintext.scram-sha-512.connections.max.reauth.ms": 1500,
            "listener.name.sasl_plaintext.oauthbearer.connections.max.reauth.ms": 60_000,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": f"User:ANONYMOUS;User:{USER}",
            "ssl.principal.mapping.rules": f"RULE:^.*$/{USER}/",
            "auto.create.topics.enable": "true",
            "group.max.session.timeout.ms": 60_000,
            "log.cleaner.backoff.ms": 200,
        } | {
            f"listener.name.{listener}.{mechanism}.sasl.jaas.config": f"org.apache.kafka.common.security.{module}"
            for listener in ("sasl_ssl", "sasl_plaintext")
            for mechanism, module in modules.items()
        }
        users = [f"--add-scram={mechanism}=[name={USER},password={PASSWORD}]" for mechanism in scram]
        options = {"secure_listeners": self.ports, "properties": properties, "format_arguments": users}
        with private_kafka(self.folder, **options) as kafka:
            self.plain_address = kafka.address
            yield self


class Login:
    """A new user of a SecureKafka, with no rights. `renews` makes the broker end each of its sessions soon."""

    def __init__(self, kafka, folder, renews=False):
        self.name, self.password_file = unique_name("user"), folder / "password"
        self._mechanism = "SCRAM-SHA-512" if renews else "SCRAM-SHA-256"
        self._address = f"{HOST}:{kafka.ports['SASL_PLAINTEXT']}"
        self._plain_address = kafka.plain_address
        self._admin = Connection(kafka.plain_address).admin()
        self.set_password(PASSWORD)
        self.password_file.write_text(PASSWORD)

    def connection(self, password=PASSWORD):
        login = {"sasl_mechanism": self._mechanism, "sasl_username": self.name, "sasl_password": password}
        return Connection(self._address, **login, sasl_password_file=self.password_file)

    def set_password(self, password):
        """On the broker alone."""
        info = kafka_admin.ScramCredentialInfo(kafka_admin.ScramMechanism[self._mechanism.replace("-", "_")], 4096)
        change = kafka_admin.UserScramCredentialUpsertion(self.name, info, password.encode())
        self._admin.alter_user_scram_credentials([change])[self.name].result()
        self.grant("topic", self.name, "Describe")  # The broker applies changes in order, so this waits for it.

    def limit_writes(self, bytes_per_s):
        """Sets a produce quota with Kafka's own tool, because librdkafka has no call for that."""
        user = ["--entity-type", "users", "--entity-name", self.name]
        change = ["--alter", "--add-config", f"producer_byte_rate={bytes_per_s}"]
        command = java_command("kafka.admin.ConfigCommand", "--bootstrap-server", self._plain_address, *user, *change)
        subprocess.run(command, check=True, capture_output=True, timeout=120)

    def grant(self, kind, name, *rights, prefixed=False):
        bindings = [self._acl(kafka_admin.AclBinding, kind, name, right, prefixed) for right in rights]
        for answer in self._admin.create_acls(bindings).values():
            answer.result()
        for right in rights:
            held = self._acl(kafka_admin.AclBindingFilter, kind, name, right, prefixed)
            wait_until(lambda held=held: self._admin.describe_acls(held).result(), "the right")

    def revoke(self, kind, name, right, prefixed=False):
        held = self._acl(kafka_admin.AclBindingFilter, kind, name, right, prefixed)
        assert self._admin.delete_acls([held])[held].result()
        wait_until(lambda: not self._admin.describe_acls(held).result(), "the right to go")

    def _acl(self, make, kind, name, right, prefixed):
        operation = right.replace("Configs", "_configs").upper()
        pattern = "PREFIXED" if prefixed else "LITERAL"
        return make(kind.upper().replace(" ", "_"), name, pattern, f"User:{self.name}", "*", operation, "ALLOW")


def _pkcs8(certificate, encryption):
    """The key in the only PEM form that Kafka reads."""
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)
