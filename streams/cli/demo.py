"""`pif demo`."""

import signal
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from pif_engine.errors import PifError
from streams.cli.options.files import with_file_options
from streams.cli.options.kafka import with_optional_connection
from streams.cli.options.map import MAP_HELP, MapReading, with_map_options
from streams.cli.options.runtime import finite
from streams.cli.options.traffic import CorridorsPath, HistoryPath, open_publisher
from streams.cli.replay import speed_factor
from streams.cli.view import ViewPort
from streams.inputs.reading import InputReading
from streams.kafka.connection import Connection
from streams.terminal import stop_request

_TOP_SPEED = 200.0  # The embedded cluster keeps only a few megabytes of each partition.
_WATCHED_SECONDS, _UNWATCHED_SECONDS = 300.0, 20.0


@with_optional_connection
@with_file_options
@with_map_options
def demo(
    reading: InputReading,
    map_reading: MapReading,
    connection: Connection | None,
    map_path: Annotated[
        Path | None, typer.Option("--map", metavar="MAP", help=f"{MAP_HELP} A generated city unless set.")
    ] = None,
    fixes: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Replay these fixes, in place of simulated cabs.")
    ] = None,
    history_path: HistoryPath = None,
    corridors_path: CorridorsPath = None,
    seconds: Annotated[
        float | None,
        typer.Option(min=0.1, metavar="N", callback=finite, help="Stop this long after the worker is ready."),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(
            parser=speed_factor,
            metavar="FACTOR",
            help=f"Play this many times faster than real time, up to {_TOP_SPEED:g}.",
        ),
    ] = "20",  # type: ignore[assignment]
    port: ViewPort = 0,
    browser: Annotated[bool, typer.Option(help="Open the live map, if there is a desktop.")] = True,
) -> None:
    """Watch a real worker match a fleet, in the terminal and on a live map. It needs no Kafka of your own.

    Example: pif demo --map city.osm.pbf --fixes fixes.csv --seconds 60
    """
    if fixes and not map_path:
        raise PifError("--fixes needs --map: the generated city is nowhere that real vehicles drive")
    if (history_path or corridors_path) and not fixes:
        print("pif: --history and --corridors need --fixes; simulated cabs bring their own", file=sys.stderr)
    print("Preparing the map and the fixes...", flush=True)

    from pif_engine.simulation.city import write_city
    from streams.demo.rush_hour import rush_hour
    from streams.demo.show import Demo, Show
    from streams.service.settings import ServiceSettings

    is_watched, speed = sys.stdout.isatty(), min(speed, _TOP_SPEED)
    with tempfile.TemporaryDirectory(prefix="pif-demo-") as folder:
        city_path = map_path or Path(folder, "city.osm.pbf")
        if not map_path:
            write_city(city_path)
        network = map_reading.load(city_path)
        if fixes:
            batch = reading.open([fixes], network).only_fixes().in_memory()
            publisher = open_publisher(network, history_path, corridors_path)
        else:
            usual_seconds = _WATCHED_SECONDS if is_watched else _UNWATCHED_SECONDS
            batch, publisher = rush_hour(network, seconds or usual_seconds, speed)
        plan = Demo(
            publisher,
            ServiceSettings(city_path, map_reading),
            batch,
            title=map_path.name if map_path else "demo: a generated city",
            map_credit=None if map_path else "Generated roads",
            speed=speed,
            seconds=seconds,
            stays_open=is_watched,
            port=port,
            opens_browser=browser,
        )
        with stop_request() as stop:
            signal.signal(signal.SIGHUP, lambda *_: stop.set())  # Closing the terminal also tidies up.
            Show(plan, stop).run(connection, Path(folder))
