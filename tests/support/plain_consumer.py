"""Takes a broker and a topic, and prints its values in hex as aiokafka reads them without its codec extras."""

import asyncio
import sys

# An import of any of these now fails, as it does after a plain `pip install aiokafka`.
sys.modules.update(dict.fromkeys(["cramjam", "lz4", "snappy", "zstandard"]))


async def main(broker, topic):
    from aiokafka import AIOKafkaConsumer

    async with AIOKafkaConsumer(topic, bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
        for partition, end in (await consumer.end_offsets(list(consumer.assignment()))).items():
            while await consumer.position(partition) < end:
                print((await consumer.getone(partition)).value.hex())


asyncio.run(main(*sys.argv[1:]))
