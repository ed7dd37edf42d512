"""Confluent Schema Registry, through confluent-kafka's own client, and input in Avro or JSON Schema."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.error import SchemaRegistryError
from confluent_kafka.schema_registry.json_schema import JSONDeserializer

from pif_engine.errors import PifError
from pif_engine.fixes import Fix
from streams.feeds.errors import FeedUnavailable
from streams.feeds.framing import schema_id_of
from streams.feeds.json_messages import check_size
from streams.feeds.mapped import Mapper
from streams.feeds.settings import FieldMapping, RegistrySettings
from streams.text_files import current_password

_SCHEMA_NOT_FOUND = 40403
DENIED = (401, 403)
_FORBIDDEN_S = 60.0
_BY_ID: dict[str, Any] = {"subject.name.strategy": lambda context, record_name: None}  # No subject is needed.
# A look-up blocks the worker, so it must give up before the consumer group gives up on the worker.
_PATIENCE = {"timeout": 3, "max.retries": 2, "retries.wait.ms": 250, "retries.max.wait.ms": 1000}


class RegistryDecoder:
    def __init__(self, settings: RegistrySettings, mapping: FieldMapping) -> None:
        self._client = RegistryClient(settings)
        self._mapper = Mapper(mapping)
        self._deserializers: dict[str | None, Callable[[bytes], Any]] = {
            "AVRO": AvroDeserializer(self._client, conf=_BY_ID),
            # Every fix is validated anyway, and validating against a schema may fetch the URLs that it names.
            "JSON": JSONDeserializer(None, schema_registry_client=self._client, conf=_BY_ID | {"validate": False}),
        }

    def __call__(self, message: bytes) -> list[Fix]:
        check_size(message)
        schema_id = schema_id_of(message)
        kind = self._client.get_schema(schema_id).schema_type or "AVRO"
        if kind not in self._deserializers:
            raise PifError(f"schema {schema_id} is {kind}; only Avro and JSON Schema are read")
        try:
            document = self._deserializers[kind](message)
        except (FeedUnavailable, PifError):
            raise
        except Exception as error:  # The decoders raise all kinds on damaged bytes.
            raise PifError(f"the message does not decode with schema {schema_id}: {error!r:.200}") from None
        return self._mapper.fixes(document)


class RegistryClient(SchemaRegistryClient):
    """Tells the registry's own failures from a message's, also in the look-ups that deserializers make."""

    def __init__(self, settings: RegistrySettings) -> None:
        config: dict[str, Any] = {"url": settings.url, **_PATIENCE}
        if settings.user:
            config["basic.auth.user.info"] = (
                f"{settings.user}:{current_password(settings.password, settings.password_file)}"
            )
        if settings.ca_file:
            config["ssl.ca.location"] = str(settings.ca_file)
        try:
            super().__init__(config)
        except OSError as error:
            raise PifError(f"cannot use --registry-ca-file {settings.ca_file}: {error.strerror or error}") from None
        self._url = settings.url
        self._forbidden_until: dict[str, float] = {}

    def get_schema(self, schema_id: int, *args: Any, **kwargs: Any) -> Schema:
        with self.asking(f"reading schema {schema_id}"), self._refusing(f"schema {schema_id}"):
            try:
                return super().get_schema(schema_id, *args, **kwargs)
            except SchemaRegistryError as error:
                # Any other 404 comes from a wrong URL, and some registries give this code with a 403.
                if (error.http_status_code, error.error_code) == (404, _SCHEMA_NOT_FOUND):
                    raise PifError(f"the registry has no schema {schema_id}") from None
                raise

    def get_version(self, subject_name: str, *args: Any, **kwargs: Any) -> Any:
        with self.asking(f"reading subject {subject_name}"), self._refusing(f"subject {subject_name}"):
            return super().get_version(subject_name, *args, **kwargs)

    @contextmanager
    def asking(self, purpose: str) -> Iterator[None]:
        try:
            yield
        except PifError:
            raise
        except SchemaRegistryError as error:  # Its text is left out, as a proxy's error page may echo our request.
            status = error.http_status_code
            hint = "; check --registry-user, its password and its rights" if status in DENIED else ""
            raise FeedUnavailable(
                f"the Schema Registry at {self._url} answered HTTP {status} to {purpose}{hint}"
            ) from None
        except Exception as error:
            raise FeedUnavailable(f"cannot use the Schema Registry at {self._url}: {error!r:.200}") from None

    @contextmanager
    def _refusing(self, name: str) -> Iterator[None]:
        """Treats a denied look-up as the message's fault if the login is good for other things, and remembers it for a
        while.
        """
        refusal = PifError(f"the registry forbids this login to read {name}")
        if time.monotonic() < self._forbidden_until.get(name, 0):
            raise refusal
        try:
            yield
        except SchemaRegistryError as error:
            if error.http_status_code != 403 or not self._is_let_in():
                raise
            self._forbidden_until[name] = time.monotonic() + _FORBIDDEN_S
            raise refusal from None

    def check_reachable(self) -> None:
        """Raises FeedUnavailable unless a registry answers at the URL and accepts the login."""
        with self.asking("listing its subjects"):
            try:
                self.get_subjects()
            except SchemaRegistryError as error:
                if error.http_status_code != 403 or not self._is_let_in():
                    raise

    def _is_let_in(self) -> bool:
        for probe in (self.get_schema_types, self.get_subjects):
            try:
                probe()
            except SchemaRegistryError as error:
                if error.http_status_code != 404:
                    continue
            return True
        return False
