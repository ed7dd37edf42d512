"""Confluent Schema Registry, through confluent-kafka's own client: Avro and JSON Schema in, JSON Schema out."""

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
from streams.feeds.framing import header_for, schema_id_of
from streams.feeds.json_messages import check_size
from streams.feeds.mapped import Mapper
from streams.feeds.settings import FieldMapping, RegistrySettings

_SCHEMA_NOT_FOUND = 40403
_INCOMPATIBLE_OR_INVALID = (409, 422)
_BY_ID: dict[str, Any] = {"subject.name.strategy": lambda context, record_name: None}  # No subject is needed.
# A look-up blocks the worker, so it must give up before the consumer group gives up on the worker.
_PATIENCE = {"timeout": 3, "max.retries": 2, "retries.wait.ms": 250, "retries.max.wait.ms": 1000}


class RegistryDecoder:
    def __init__(self, settings: RegistrySettings, mapping: FieldMapping) -> None:
        self._client = _Client(settings)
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


def registered_header(settings: RegistrySettings, topic: str, schema: str) -> bytes:
    """Register a topic's JSON Schema under the usual subject, and return what goes before each of its messages."""
    client, subject = _Client(settings), f"{topic}-value"
    with client.asking():
        try:
            return header_for(client.register_schema(subject, Schema(schema, "JSON")))
        except SchemaRegistryError as error:
            if error.http_status_code in _INCOMPATIBLE_OR_INVALID:
                raise PifError(f"the registry refuses our schema for {subject}: {error.error_message!s:.300}") from None
            raise


class _Client(SchemaRegistryClient):
    """Tells the registry's own failures from a message's, also in the look-ups that deserializers make."""

    def __init__(self, settings: RegistrySettings) -> None:
        config: dict[str, Any] = {"url": settings.url, **_PATIENCE}
        if settings.user:
            config["basic.auth.user.info"] = f"{settings.user}:{settings.password}"
        if settings.ca_file:
            config["ssl.ca.location"] = str(settings.ca_file)
        try:
            super().__init__(config)
        except OSError as error:
            raise PifError(f"cannot use --registry-ca-file {settings.ca_file}: {error.strerror or error}") from None
        self._url = settings.url

    def get_schema(self, schema_id: int, *args: Any, **kwargs: Any) -> Schema:
        with self.asking():
            try:
                return super().get_schema(schema_id, *args, **kwargs)
            except SchemaRegistryError as error:
                if error.error_code == _SCHEMA_NOT_FOUND:  # Any other 404 comes from a wrong URL.
                    raise PifError(f"the registry has no schema {schema_id}") from None
                raise

    def get_version(self, *args: Any, **kwargs: Any) -> Any:
        with self.asking():
            return super().get_version(*args, **kwargs)

    @contextmanager
    def asking(self) -> Iterator[None]:
        try:
            yield
        except PifError:
            raise
        except SchemaRegistryError as error:  # Its text is left out, as a proxy's error page may echo our request.
            status = error.http_status_code
            hint = "; check --registry-user and its password" if status in (401, 403) else ""
            raise FeedUnavailable(f"the Schema Registry at {self._url} answered HTTP {status}{hint}") from None
        except Exception as error:
            raise FeedUnavailable(f"cannot use the Schema Registry at {self._url}: {error!r:.200}") from None
