"""Registers the JSON Schemas of the output topics, in a way that lets pif add fields to them.

Our schemas are open: they allow fields that they do not list. A registry takes the listing of a new field for an
incompatible change, since older messages might have used that name for something else. So a subject that refuses a
new field keeps its list of fields. The messages still carry the field, and they still fit the subject's schema.
"""

import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from confluent_kafka.schema_registry import Schema
from confluent_kafka.schema_registry.error import SchemaRegistryError

from pif_engine.errors import PifError
from streams.feeds.framing import header_for
from streams.feeds.registry import DENIED, RegistryClient
from streams.feeds.settings import RegistrySettings

_SUBJECT_OR_VERSION_NOT_FOUND = (40401, 40402)
_READ_ONLY = 42205
_INCOMPATIBLE_OR_INVALID = (409, 422)

log = logging.getLogger("pif")


class Subject:
    """The registry's subject for the values of one of our topics, whose JSON Schema is `schema`."""

    def __init__(self, settings: RegistrySettings, topic: str, schema: str) -> None:
        self.name = f"{topic}-value"
        self._client = RegistryClient(settings)
        self._schema_text = schema
        self._schema = Schema(schema, "JSON")

    def register(self) -> bytes:
        """Registers the schema, and returns the header that goes before each message.

        A login that may not register uses the schema that someone else has registered.
        """
        with self._client.asking(f"registering subject {self.name}"):
            for schema in self._offers():
                try:
                    schema_id = self._client.register_schema(self.name, schema)
                except SchemaRegistryError as error:
                    if error.http_status_code in _INCOMPATIBLE_OR_INVALID and error.error_code != _READ_ONLY:
                        refusal = error
                        continue
                    if error.http_status_code in (*DENIED, 422) and (registered_id := self._registered_id()):
                        return header_for(registered_id)
                    raise
                if schema is not self._schema:
                    log.info("subject %s takes no new fields, so they are sent without being listed there", self.name)
                return header_for(schema_id)
        raise PifError(f"the registry refuses our schema for {self.name}: {refusal.error_message!s:.300}")

    def is_compatible(self) -> bool:
        """Whether the subject's rules would let `register` succeed. This changes nothing in the registry."""
        with self._client.asking(f"checking subject {self.name}"):
            if not self._latest():
                return True
            try:
                return any(self._client.test_compatibility(self.name, schema) for schema in self._offers())
            except SchemaRegistryError as error:
                if error.http_status_code in _INCOMPATIBLE_OR_INVALID:
                    return False
                raise

    def _offers(self) -> Iterator[Schema]:
        """Yields our whole schema, and then the same with only the fields that the subject already lists."""
        yield self._schema
        latest = self._latest()
        if latest:
            ours = json.loads(self._schema_text)
            with suppress(ValueError):  # A Protobuf schema is not JSON.
                if (reduced := without_new_fields(ours, json.loads(latest.schema.schema_str))) != ours:
                    yield Schema(json.dumps(reduced), "JSON")

    def _latest(self) -> Any:
        """Returns the subject's latest version, or None if the registry has no such subject."""
        try:
            return self._client.get_latest_version(self.name)
        except SchemaRegistryError as error:
            if error.error_code in _SUBJECT_OR_VERSION_NOT_FOUND:  # Any other 404 comes from a wrong URL.
                return None
            raise

    def _registered_id(self) -> int | None:
        with suppress(SchemaRegistryError):
            return self._client.lookup_schema(self.name, self._schema).schema_id
        with suppress(SchemaRegistryError):
            latest = self._latest()
            if latest and latest.schema.schema_type == "JSON":
                message = "this login may not register our schema as %s, so its schema %s is used"
                log.warning(message, self.name, latest.schema_id)
                return latest.schema_id
        return None


def without_new_fields(schema: dict[str, Any], registered: Any) -> dict[str, Any]:
    """Returns `schema` without the optional fields, at any depth, that the `registered` schema does not list."""
    if not isinstance(registered, dict):
        return schema
    reduced = dict(schema)
    if "items" in schema:
        reduced["items"] = without_new_fields(schema["items"], registered.get("items"))
    if "properties" in schema:
        listed = registered.get("properties", {})
        reduced["properties"] = {
            name: without_new_fields(field, listed.get(name))
            for name, field in schema["properties"].items()
            if name in listed or name in schema.get("required", ())
        }
    return reduced
