"""A stand-in for the few routes of Confluent's Schema Registry that serializers use, on loopback."""

import base64
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

AVRO_FIX = json.dumps(
    {
        "type": "record",
        "name": "Fix",
        "fields": [
            {"name": "vehicle_id", "type": "string"},
            {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
            {"name": "lat", "type": "double"},
            {"name": "lon", "type": "double"},
            {"name": "speed", "type": ["null", "float"], "default": None},
        ],
    }
)
TOPIC_SUBJECTS = {"subject.name.strategy.type": "TOPIC"}


class MockRegistry(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.schemas = []  # The one with id 1 comes first.
        self.subjects = {}
        self.login = None  # Set "user:password" to demand it.
        self.failures = {}  # From the start of a path to the HTTP status that it gets.
        self.failure_code = None  # The error code that goes with it, if that is not the status.
        self.is_read_only = False
        self.refuses_schemas = False

    def client(self):
        return SchemaRegistryClient({"url": self.url})

    def avro(self, records, schema=AVRO_FIX):
        """The records as Confluent's own serializer sends them."""
        serialize = AvroSerializer(self.client(), schema, conf=TOPIC_SUBJECTS)
        return [serialize(record, SerializationContext("gps", "value")) for record in records]

    def answer(self, path, body):
        match path.strip("/").split("/"):
            case ["subjects", _, "versions"] if self.is_read_only:
                return 403, {"error_code": 40301, "message": "User is denied operation Write"}
            case ["subjects", _, "versions"] if self.refuses_schemas:
                return 409, {"error_code": 409, "message": "Schema being registered is incompatible"}
            case ["subjects", subject, "versions"] if body:
                if body not in self.schemas:
                    self.schemas.append(body)
                self.subjects[subject] = self.schemas.index(body) + 1
                return 200, {"id": self.subjects[subject]}
            case ["subjects", subject] if subject in self.subjects and body == self.schemas[self.subjects[subject] - 1]:
                return 200, body | {"id": self.subjects[subject], "subject": subject, "version": 1}
            case ["subjects", subject, "versions", _] if subject in self.subjects:
                number = self.subjects[subject]
                return 200, self.schemas[number - 1] | {"id": number, "subject": subject, "version": 1}
            case ["subjects", _, "versions", _]:
                return 404, {"error_code": 40401, "message": "Subject not found"}
            case ["schemas", "ids", number] if 0 < int(number) <= len(self.schemas):
                return 200, self.schemas[int(number) - 1]
            case ["schemas", "ids", _]:
                return 404, {"error_code": 40403, "message": "Schema not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, path = self.server, urlsplit(self.path).path
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        status = next((status for start, status in registry.failures.items() if path.startswith(start)), None)
        login = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
        if registry.login and login != registry.login:
            status = 401
        failure = status, {"error_code": registry.failure_code or status, "message": f"Refused {login}"}
        status, answer = failure if status else registry.answer(path, body)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass


@contextmanager
def running_registry():
    with MockRegistry() as registry:
        threading.Thread(target=registry.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield registry
        finally:
            registry.shutdown()
