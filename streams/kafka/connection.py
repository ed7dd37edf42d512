"""How to reach a Kafka cluster: one description for confluent-kafka and for aiokafka."""

import logging
import re
import time
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pif_engine.errors import PifError
from streams.text_files import current_password

if TYPE_CHECKING:
    import ssl

    from confluent_kafka import KafkaError
    from confluent_kafka.admin import AdminClient

    from streams.kafka.oauth import Token, TokenServer

SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
_ADDRESS = re.compile(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):(\d{1,5})", re.ASCII)

# librdkafka prints every failed attempt to standard error unless it is given a logger. We report failures ourselves.
_client_log = logging.getLogger("librdkafka")
_client_log.addHandler(logging.NullHandler())
_discarded_log = logging.Logger("librdkafka", logging.CRITICAL + 1)


@dataclass(frozen=True)
class Connection:
    """How to reach a cluster.

    `broker` is HOST:PORT, or several with commas. A TLS file turns TLS on, and a user name turns SASL on.

    A password's file, if it has one, is read again for each new client or connection.
    """

    broker: str
    tls: bool = False
    tls_ca_file: Path | None = None
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    tls_key_password_file: Path | None = field(default=None, compare=False)
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    sasl_password_file: Path | None = field(default=None, compare=False)
    oauth_token_url: str | None = None
    oauth_scope: str | None = None
    oauth_ca_file: Path | None = None
    oauth_extensions: str | None = None
    connect_seconds: float = 10.0
    oauth_audience: str | None = None

    def __post_init__(self) -> None:
        if "@" in self.broker:
            raise PifError("--broker takes HOST:PORT; give a login with --sasl-username and PIF_SASL_PASSWORD")
        for address in self.addresses:
            if not (parts := _ADDRESS.fullmatch(address)) or not 0 < int(parts[1]) < 65536:
                raise PifError(f"--broker takes HOST:PORT, or several with commas, not {address!r}")
        if not self.connect_seconds > 0:
            raise PifError(f"--connect-seconds must be above 0, not {self.connect_seconds}")
        if self.sasl_mechanism not in (None, *SASL_MECHANISMS):
            raise PifError(f"--sasl-mechanism is one of {', '.join(SASL_MECHANISMS)}, not {self.sasl_mechanism!r}")
        if (self.sasl_mechanism or self.sasl_password or self.oauth_token_url) and not self.sasl_username:
            raise PifError("SASL needs a user name: set --sasl-username")
        if self.sasl_username and not self.sasl_password:
            raise PifError("SASL needs a password: set PIF_SASL_PASSWORD or --sasl-password-file")
        if (self.tls_key_file or self.tls_key_password) and not self.tls_cert_file:
            raise PifError("a TLS key needs its certificate: set --tls-cert-file")
        if self._mechanism == "OAUTHBEARER":
            self._token_server()
            self._extensions()
        elif any(getattr(self, each.name) for each in fields(self) if each.name.startswith("oauth_")):
            raise PifError("the --oauth-* options need --sasl-mechanism OAUTHBEARER")
        self.ssl_context()

    @property
    def addresses(self) -> list[str]:
        return [address.strip() for address in self.broker.split(",")]

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.tls_ca_file or self.tls_cert_file)

    def confluent_config(self) -> dict[str, Any]:
        """Returns the base of a Producer's, Consumer's or AdminClient's configuration.

        It holds secrets: never log it.
        """
        config = {
            "bootstrap.servers": ",".join(self.addresses),
            "client.id": "pif",
            "allow.auto.create.topics": "false",
            "security.protocol": self._protocol,
            "ssl.ca.location": self.tls_ca_file or ("probe" if self.uses_tls else None),
            "ssl.certificate.location": self.tls_cert_file,
            "ssl.key.location": self.tls_key_file or self.tls_cert_file,
            "ssl.key.password": self._key_password(),
            "sasl.mechanism": self._mechanism,
        }
        objects: dict[str, Any] = {"logger": _client_log}
        if self._mechanism == "OAUTHBEARER":
            self._token()  # A failure inside the callback would show only as a timeout.
            objects["oauth_cb"] = self._token_for_librdkafka
        else:
            config |= {"sasl.username": self.sasl_username, "sasl.password": self._password()}
        return {key: str(value) for key, value in config.items() if value} | objects

    def renew_login(self, client: Any) -> None:
        """Gives a confluent-kafka client that runs for long the present password, for its next connection."""
        if self.sasl_password_file and self._mechanism != "OAUTHBEARER":
            client.set_sasl_credentials(self.sasl_username, self._password())

    def renew_refused_token(self) -> bool:
        """Call this when Kafka has refused the login. It returns whether there is a new token to try."""
        if self._mechanism != "OAUTHBEARER":
            return False
        return self._token_server().renew_refused(self.sasl_username or "", self._password() or "")

    def aiokafka_config(self) -> dict[str, Any]:
        """Returns the security settings of one connection that is made now. They hold secrets: never log them."""
        config: dict[str, Any] = {"security_protocol": self._protocol, "ssl_context": self.ssl_context()}
        if self._mechanism == "OAUTHBEARER":
            from streams.kafka.oauth import TokenForAiokafka

            config["sasl_oauth_token_provider"] = TokenForAiokafka(self._token().value, self._extensions())
        elif self._mechanism:
            config |= {"sasl_plain_username": self.sasl_username, "sasl_plain_password": self._password()}
        return config | {"sasl_mechanism": self._mechanism or "PLAIN"}

    def environment(self) -> dict[str, str]:
        """Returns PIF_* variables that give a child `pif` process this connection, with no secret in its arguments."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {
            variable_name(name): str(value)
            for name, value in values.items()
            if value and not values.get(f"{name}_file")
        }

    def ssl_context(self) -> "ssl.SSLContext | None":
        if not self.uses_tls:
            return None
        import ssl

        try:
            context = ssl.create_default_context(cafile=self.tls_ca_file)
        except OSError as error:
            raise PifError(f"cannot read PEM certificates from {self.tls_ca_file}: {error.strerror}") from None
        if self.tls_cert_file:
            try:
                # Without a password OpenSSL would prompt for one.
                context.load_cert_chain(self.tls_cert_file, self.tls_key_file, self._key_password() or "")
            except OSError as error:
                raise PifError(
                    f"cannot load the certificate {self.tls_cert_file} with the key in "
                    f"{self.tls_key_file or 'the same file'}: both must be PEM, and an encrypted key needs "
                    f"PIF_TLS_KEY_PASSWORD ({error.strerror})"
                ) from None
        return context

    def check(self) -> None:
        """Raises a PifError of one line unless the cluster answers and accepts the login."""
        self.admin()

    def admin(self, may_renew: bool = True) -> "AdminClient":
        """Returns an admin client that has reached the cluster. With `may_renew`, a refused token is replaced once."""
        from confluent_kafka import KafkaError, KafkaException
        from confluent_kafka.admin import AdminClient

        errors: list[KafkaError] = []
        config = self.confluent_config()
        config.update(error_cb=errors.append, logger=_discarded_log)
        client = AdminClient(config)
        deadline = time.monotonic() + self.connect_seconds
        attempt_seconds = 0.25
        while True:
            try:
                client.cluster_id(timeout=max(0.1, min(attempt_seconds, deadline - time.monotonic())))
                return client
            except KafkaException:
                client.poll(0)
            attempt_seconds *= 2
            causes = [error for error in errors if error.code() != KafkaError._ALL_BROKERS_DOWN]
            if may_renew and any(each.name() == "_AUTHENTICATION" for each in causes) and self.renew_refused_token():
                return self.admin(may_renew=False)
            if final := self._refusal(causes):
                raise PifError(final)
            if time.monotonic() >= deadline:
                raise PifError(self._silence(causes))

    @property
    def _mechanism(self) -> str | None:
        usual = "OAUTHBEARER" if self.oauth_token_url else "PLAIN"
        return (self.sasl_mechanism or usual) if self.sasl_username else None

    @property
    def _protocol(self) -> str:
        return ("SASL_" if self.sasl_username else "") + ("SSL" if self.uses_tls else "PLAINTEXT")

    def _password(self) -> str | None:
        return current_password(self.sasl_password, self.sasl_password_file)

    def _key_password(self) -> str | None:
        return current_password(self.tls_key_password, self.tls_key_password_file)

    def _token_server(self) -> "TokenServer":
        from streams.kafka.oauth import TokenServer

        if not self.oauth_token_url:
            raise PifError("OAUTHBEARER needs a token server: set --oauth-token-url")
        return TokenServer(self.oauth_token_url, self.oauth_scope, self.oauth_ca_file, self.oauth_audience)

    def _token(self) -> "Token":
        return self._token_server().token(self.sasl_username or "", self._password() or "")

    def _extensions(self) -> dict[str, str]:
        from streams.kafka.oauth import parse_extensions

        return parse_extensions(self.oauth_extensions)

    def _token_for_librdkafka(self, _: str) -> tuple[str, float, str | None, dict[str, str]]:
        token = self._token()
        return token.value, token.expires_at, self.sasl_username, self._extensions()

    def _refusal(self, errors: "list[KafkaError]") -> str | None:
        """Returns a failure that waiting will not cure, if there is one among the errors."""
        for error in errors:
            if error.name() == "_AUTHENTICATION":
                return f"Kafka at {self.broker} refused the login of {self.sasl_username!r}: {_detail(error)}"
            if "certificate verify failed" in error.str():
                return (
                    f"the TLS certificate of Kafka at {self.broker} is not trusted, or not for that host name: "
                    "check --tls-ca-file and --broker"
                )
            if re.search("alert (bad certificate|certificate required|certificate unknown|unknown ca)", error.str()):
                return f"Kafka at {self.broker} wants a client certificate that it trusts: check --tls-cert-file"
        return None

    def _silence(self, errors: "list[KafkaError]") -> str:
        detail = _detail(errors[-1]) if errors else "no answer"
        never_connected = re.search("Connection refused|resolve|unreachable", detail)
        hint = "" if never_connected else "; do --tls and --sasl-username match the listener?"
        return f"cannot reach Kafka at {self.broker} within {self.connect_seconds:g} s: {detail}{hint}"


def _detail(error: "KafkaError") -> str:
    """Returns librdkafka's message without the broker's name in front and the client's state behind."""
    return " ".join(re.sub(r"^\S+: | \(after \d+ms in state .*$", "", error.str(), flags=re.DOTALL).split())


def variable_name(setting: str) -> str:
    """Returns the name of the environment variable that holds a setting."""
    return "PIF_" + setting.upper().replace("-", "_")
