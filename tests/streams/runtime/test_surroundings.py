"""Limits and settings that belong to the cluster or the container, on Apache Kafka."""

import json
import resource

from confluent_kafka.admin import NewPartitions

from deploy.kafka.local_kafka import free_port
from streams.kafka.connection import Connection
from streams.kafka.partitioner import java_hash
from tests.support.kafka import read_topic
from tests.support.sums import Sums
from tests.support.supervised import limit_message_bytes
from tests.support.topic_admin import configure_topic


def test_batches_are_split_to_fit_each_topic(sums):
    sums.run()
    limit_message_bytes(sums.broker, sums.output, 1000)
    configure_topic(sums.broker, sums.changelog, {"max.message.bytes": 2000, "compression.type": "uncompressed"})
    for mode in ([], ["--exactly-once"]):
        sums.send(2000, keys=500)
        assert "starting it again" not in sums.run(*mode, machine=str(len(mode))).log
    assert sums.received() == sums.expected and len(sums.values()) == 4000


def test_variables_of_other_programs_and_braces_in_a_path_mean_nothing(broker, tmp_path):
    sums, elsewhere = Sums(broker, tmp_path / "{conf.name}-{0", partitions=1), tmp_path / "elsewhere"
    foreign = {
        "APP_VERSION": "1.4.2",
        "BROKER_URL": f"redis://127.0.0.1:{free_port()}",
        "APP_DATADIR": str(elsewhere),
        "PROMETHEUS_MULTIPROC_DIR": str(elsewhere),
        "PROCESSING_GUARANTEE": "some",
        "TIMEZONE": "CET",
        "F_WEB_PORT": f"tcp://127.0.0.1:{free_port()}",
        "FAUST_LOOP": "gevent",
        "DJANGO_SETTINGS_MODULE": "site.settings",
    }
    sums.send(10)
    service = sums.run(environment=foreign)
    assert sums.received() == sums.expected
    assert list(service.data_dir.rglob("sums-0.db")) and list(tmp_path.iterdir()) == [sums.folder]


def test_the_soft_limit_on_open_files_is_raised_and_a_hard_one_is_named(broker, tmp_path):
    assert resource.getrlimit(resource.RLIMIT_NOFILE)[1] >= 1024
    sums = Sums(broker, tmp_path, partitions=24)
    sums.send(100, keys=100)
    with sums.service(launcher=["sh", "-c", 'ulimit -n 128 && exec "$@"', "sh"]) as service:
        assert service.process.wait(90) == 1
    assert "may have only 128 open files" in service.log
    sums.run(launcher=["sh", "-c", 'ulimit -Sn 128 && exec "$@"', "sh"])
    assert sums.received() == sums.expected


def test_an_output_that_grows_is_followed_without_a_restart(sums):
    def has_noticed():
        sums.send(1)
        return "went from 1 to 3 partitions" in service.log

    with sums.service() as service:
        sums.send(10)
        sums.wait_committed(service)
        admin = Connection(sums.broker).admin()
        admin.create_partitions([NewPartitions(sums.output, 3)])[sums.output].result()
        service.wait_for(has_noticed, "the warning")
        sums.send(10)
        sums.wait_committed(service)
    last = {key: values[-1] for key, values in sums.expected.items()}
    newest = [m for m in read_topic(sums.broker, sums.output) if json.loads(m.value())["sum"] == last[m.key().decode()]]
    assert len(newest) == 10 and all(each.partition() == java_hash(each.key()) % 3 for each in newest)
