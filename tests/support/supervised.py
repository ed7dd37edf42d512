"""A supervised Faust app as a real process, and what its topics hold."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request

import orjson
from confluent_kafka import Consumer, KafkaException, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.releases.installing import CHECKOUT
from deploy.kafka.local_kafka import free_port
from streams.kafka.connection import Connection
from tests.support.topic_admin import configure_topic
from tests.support.waiting import wait_until


def first_of_each_id(values):
    """What a consumer that drops repeated ids sees. A repeat must be the same to the byte."""
    seen = {}
    for value in values:
        first = seen.setdefault(orjson.loads(value)["id"], value)
        assert value == first, f"one id, two contents:\n{first}\n{value}"
    return list(seen.values())


def limit_message_bytes(broker, topic, most_bytes):
    """Makes the broker refuse larger record batches."""
    configure_topic(broker, topic, {"max.message.bytes": most_bytes})


class Offsets:
    """A topic's end offsets, and a group's commits in it."""

    def __init__(self, broker, group):
        self._config = Connection(broker).confluent_config() | {
            "group.id": group,
            "isolation.level": "read_uncommitted",
        }
        self._consumer = Consumer(self._config)

    def ends(self, topic):
        return self._ask(
            lambda: [self._consumer.get_watermark_offsets(each, 30)[1] for each in self._partitions(topic)]
        )

    def committed(self, topic):
        return self._ask(
            lambda: [max(0, each.offset) for each in self._consumer.committed(self._partitions(topic), 30)]
        )

    def wait_committed(self, service, topic, timeout=90):
        ends = self.ends(topic)
        service.wait_for(lambda: all(map(int.__ge__, self.committed(topic), ends)), f"the commits of {topic}", timeout)

    def reset(self, topic, offset):
        places = [TopicPartition(topic, each.partition, offset) for each in self._partitions(topic)]
        self._consumer.commit(offsets=places, asynchronous=False)

    def _ask(self, question):
        def attempt():
            try:
                return [question()]
            except KafkaException:  # A leader or the coordinator has moved, and a new client finds it soonest.
                self._consumer = Consumer(self._config)

        return wait_until(attempt, "an answer from Kafka")[0]

    def _partitions(self, topic):
        return [
            TopicPartition(topic, n) for n in sorted(self._consumer.list_topics(topic, 30).topics[topic].partitions)
        ]


class Supervised:
    """`python -m MODULE ARGUMENTS`, with a data folder, a port and a log of its own. Use it in a `with`."""

    def __init__(self, folder, module, *arguments, session_seconds=2, environment=None, launcher=(), pif=CHECKOUT):
        folder.mkdir(parents=True, exist_ok=True)
        self.data_dir, self.port, self.process = folder / "data", free_port(), None
        self._log_file, self._environment = folder / "log", (environment or {}) | pif.environment
        self._folder = pif.folder
        own = ["--data-dir", self.data_dir, "--http-port", self.port, "--session-seconds", session_seconds]
        self.command = [*launcher, str(pif.python), "-m", module, *map(str, [*arguments, *own])]

    def __enter__(self):
        return self.start()

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.log[-8000:], file=sys.stderr)

    def start(self):
        with self._log_file.open("ab") as log:
            self.process = subprocess.Popen(
                self.command, cwd=self._folder, stderr=log, env=os.environ | self._environment
            )
        return self

    def kill(self):
        """kill -9 of the supervisor and its workers."""
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGSTOP)  # Or it would start another worker.
            for pid in subprocess.run(["pgrep", "-P", str(self.process.pid)], capture_output=True).stdout.split():
                os.kill(int(pid), signal.SIGKILL)
            self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(40)

    def wipe_disk(self):
        shutil.rmtree(self.data_dir, ignore_errors=True)

    @property
    def log(self):
        return self._log_file.read_text()

    def worker_pids(self):
        """The latest process of each worker."""
        started = dict(re.findall(r"started worker (\d+) of group \S+ pid (\d+)", self.log))
        return [int(pid) for _, pid in sorted(started.items())]

    def get(self, path):
        """Status and body, or (None, "") while nothing listens."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:{self.port}{path}", timeout=10) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            with contextlib.closing(error):
                return error.code, error.read().decode()
        except OSError:
            return None, ""

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        samples = [
            each for family in text_string_to_metric_families(self.get("/metrics")[1]) for each in family.samples
        ]
        return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())

    def wait_for(self, condition, what, timeout=90):
        def holds():
            assert self.process.poll() is None, f"it exited with {self.process.returncode}"
            return condition()

        return wait_until(holds, what, timeout)

    def wait_logged(self, text, timeout=90):
        self.wait_for(lambda: text in self.log, f"{text!r} in the log", timeout)

    def wait_metric(self, name, value, **labels):
        self.wait_for(lambda: self.metric(name, **labels) == value, f"{name} to be {value}", 30)

    def wait_unhealthy(self, reason):
        def says_why():
            status, body = self.get("/healthz")
            return status == 503 and reason in body

        self.wait_for(says_why, f"/healthz to say {reason!r}")

    @contextlib.contextmanager
    def frozen(self):
        """Stops the first worker for the length of the block."""
        self.signal_worker(signal.SIGSTOP)
        yield
        self.signal_worker(signal.SIGCONT)

    def signal_worker(self, number):
        os.kill(self.worker_pids()[0], number)

    def wait_ready(self):
        self.wait_for(lambda: self.get("/readyz")[0] == 200, "readiness", 300)  # The first start compiles.
        return self
