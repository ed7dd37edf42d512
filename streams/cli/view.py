"""`pif view`."""

import signal
from contextlib import suppress
from typing import Annotated

import typer

from streams.cli.options.kafka import OnlineTopic, SmoothedTopic, with_connection
from streams.cli.options.map import MapPath, MapReading, with_map_options
from streams.cli.options.traffic import CorridorsPath, HistoryPath, open_publisher
from streams.kafka.connection import Connection
from streams.kafka.topics import ONLINE_TOPIC, SMOOTHED_TOPIC

# The first name is the setting's: PIF_PORT would be vague, and Kubernetes sets it for a service named pif.
ViewPort = Annotated[
    int, typer.Option("--view-port", "--port", min=0, max=65_535, help="Port of the live map; 0 takes a free one.")
]


@with_connection
@with_map_options
def view(
    map_path: MapPath,
    map_reading: MapReading,
    connection: Connection,
    host: Annotated[
        str, typer.Option("--view-host", "--host", help="Address to listen on. The page has no login.")
    ] = "127.0.0.1",
    port: ViewPort = 8050,
    allow_host: Annotated[
        str, typer.Option(metavar="LIST", help="Other host names that browsers or a proxy reach the page by.")
    ] = "",
    history_path: HistoryPath = None,
    corridors_path: CorridorsPath = None,
    online_topic: OnlineTopic = ONLINE_TOPIC,
    smoothed_topic: SmoothedTopic = SMOOTHED_TOPIC,
) -> None:
    """Serve a live map of traffic and vehicles from the output topics.

    Example: pif view --map city.osm.pbf --broker localhost:9092
    """
    from streams.view.fleet import LiveFleet
    from streams.view.follower import follow
    from streams.view.server import serve_map

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        connection.check()
        fleet = LiveFleet(open_publisher(map_reading.load(map_path), history_path, corridors_path))
        names = allow_host.replace(",", " ").split()
        with serve_map(fleet, map_path.name, host=host, port=port, allowed_hosts=names) as address:
            print(f"Live map: {address}  (Ctrl-C stops it)", flush=True)
            reported = None
            for _ in follow(connection, [online_topic, smoothed_topic], fleet):
                if fleet.kafka_trouble != reported:
                    reported = fleet.kafka_trouble
                    typer.echo(reported or "Reading both topics.", err=True)
