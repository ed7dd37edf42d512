"""The Faust app of one worker."""

import asyncio
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import faust
from aiokafka import AIOKafkaConsumer
from faust.tables.manager import TableManager
from faust.tables.recovery import Recovery
from faust.transport.drivers import aiokafka as driver

from streams.kafka.connection import Connection
from streams.runtime.faust_fixes import connections, reader
from streams.runtime.faust_fixes.assignor import StageAssignor
from streams.runtime.faust_fixes.local_copy import SmallOptions

_METADATA_AGE_MS = 5000


def make_app(group: str, connection: Connection, folder: Path, session_seconds: float, url: str) -> faust.App:
    """Returns the app.

    Call this inside the event loop that will run it. The assignor tells every member the `url` of all.
    """
    connections.connect_with(connection)
    reader.read_whole_fetches()
    app = faust.App(
        group,
        env={},
        loop=asyncio.get_running_loop(),
        broker=[f"kafka://{address}" for address in connection.addresses],
        store="rocksdb://",
        datadir=str(folder).replace("{", "{{").replace("}", "}}"),  # Faust takes it for a format string.
        web_enabled=False,
        canonical_url=url,
        PartitionAssignor=StageAssignor,
        TableManager=_TableManager,
        table_standby_replicas=0,
        topic_allow_declare=False,  # streams.kafka.topics creates them, with the settings that they need.
        topic_disable_leader=True,
        stream_wait_empty=False,
        broker_client_id="pif",
        broker_session_timeout=session_seconds,
        broker_heartbeat_interval=min(1.0, session_seconds / 6),
        broker_rebalance_timeout=session_seconds,
        broker_request_timeout=session_seconds + 10,
        consumer_max_fetch_size=reader.FETCH_BYTES,
        consumer_metadata_max_age_ms=_METADATA_AGE_MS,
        producer_metadata_max_age_ms=_METADATA_AGE_MS,
        producer_request_timeout=15,
    )
    transport: Any = app.transport
    transport.Consumer, transport.Producer = _Consumer, _Producer
    return app


def make_table(app: faust.App, name: str) -> Any:
    table: Any = app.Table(name, key_type=bytes, value_type=bytes)
    table.data.rocksdb_options = SmallOptions()
    return table


def assigned_urls(app: Any) -> list[str]:
    """Returns the URLs of the members that took part in the last assignment."""
    return list(app.assignor.changelog_distribution)


class _Producer(driver.Producer):
    def _settings_extra(self) -> Mapping[str, Any]:
        return {"acks": "all", "enable_idempotence": True}


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        consumer._fetch_max_wait_ms = reader.FETCH_WAIT_MS
        return consumer


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def verify_all_partitions_active(self) -> None:
        """Does nothing. Faust would report each partition as stuck, because no message passes through its streams."""


class _Recovery(Recovery):
    async def on_rebalance(self, *_: Any, **__: Any) -> None:
        """Starts neither Faust's recovery nor its fetcher."""
        self.completed.set()
        self.app.rebalancing = False


class _TableManager(TableManager):
    async def on_start(self) -> None:
        self._recovery = _Recovery(self.app, self, beacon=self.beacon, loop=self.loop)
        await self._update_channels()
        await self.recovery.start()
