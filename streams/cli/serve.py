"""`pif serve`: OSRM's match service over HTTP."""

import gc
import signal
from contextlib import suppress
from typing import Annotated

import typer

from pif_engine.errors import PifError, extra_needed
from streams.cli.options.map import MapPath, MapReading, MaxGapSeconds, ModelName, with_map_options
from streams.cli.options.traffic import HistoryPath, open_history

# The first name is the setting's, because a shared PIF_PORT would also move the live map.
ServePort = Annotated[
    int, typer.Option("--serve-port", "--port", min=0, max=65_535, help="Port to listen on; 0 takes a free one.")
]


@with_map_options
def serve(
    map_path: MapPath,
    map_reading: MapReading,
    host: Annotated[
        str, typer.Option("--serve-host", "--host", help="Address to listen on. The server has no login.")
    ] = "127.0.0.1",
    port: ServePort = 5000,
    allow_host: Annotated[
        str, typer.Option(metavar="LIST", help="Other host names that clients or a proxy reach the server by.")
    ] = "",
    history_path: HistoryPath = None,
    model: ModelName = "default",
    max_gap_seconds: MaxGapSeconds = None,
    max_coordinates: Annotated[
        int, typer.Option(min=2, max=1_000_000, metavar="N", help="A longer trace is refused.")
    ] = 10_000,
    max_requests: Annotated[
        int, typer.Option(min=1, max=1024, metavar="N", help="Requests beyond this many at a time are refused.")
    ] = 64,
) -> None:
    """Answer OSRM's /match/v1 over HTTP, and with --history also predict trip times.

    Example: pif serve --map city.osm.pbf --port 5000
    """
    from pif_engine.model.files import load_model, with_max_gap
    from streams.hosts import HostNames, local_url
    from streams.serve.limits import ServeLimits

    try:
        from streams.serve.app import make_app
        from streams.serve.server import bound_socket, make_server
    except ImportError as error:
        raise PifError(f"{error}: for pif serve, {extra_needed('serve')}") from None

    # uvicorn raises the signal again once it has answered the requests in hand.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), bound_socket(host, port) as bound:
        chosen_model = with_max_gap(load_model(model), max_gap_seconds)
        network = map_reading.load(map_path)
        history = open_history(history_path, network) if history_path else None
        limits = ServeLimits(max_coordinates, max_requests)
        host_names = HostNames(host, allow_host.replace(",", " ").split())
        server = make_server(make_app(network, chosen_model, history, limits, host_names), limits)
        gc.freeze()  # The compiler's objects are many, and walking them would stall every request for a while.
        bound.listen()
        url = local_url(host, bound.getsockname()[1])
        print(f"Serving {url}  (Ctrl-C stops it)")
        print(f"The API is described at {url}docs")
        print(limits.description(), flush=True)
        server.run([bound])
