"""Starts the parts of the demo in order, watches the estimates arrive, and stops everything."""

import os
import sys
import threading
import time
import webbrowser
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

from rich.console import Console
from rich.text import Text

from pif_engine.errors import PifError
from pif_engine.fixes import FixBatch
from pif_engine.travel_times.publishing import Publisher
from streams.demo.cluster import demo_cluster
from streams.demo.pacing import idle_seconds, paced_messages
from streams.demo.ticker import Ticker
from streams.demo.worker import Worker, running_worker
from streams.kafka.connection import Connection
from streams.kafka.replay import replay
from streams.service.settings import ServiceSettings
from streams.view.events import Event
from streams.view.fleet import LiveFleet
from streams.view.follower import follow
from streams.view.server import serve_map

_LULL_SECONDS = 2.0
_FIRST_ESTIMATE_SECONDS = 15.0


@dataclass(frozen=True)
class Demo:
    """A demo with no `seconds` ends when the fixes do or, if it `stays_open`, when it is stopped."""

    publisher: Publisher
    service: ServiceSettings
    fixes: FixBatch
    title: str
    map_credit: str | None
    speed: float
    seconds: float | None
    stays_open: bool
    port: int
    opens_browser: bool


class Show:
    def __init__(self, demo: Demo, stop: threading.Event) -> None:
        self._demo, self._stop = demo, stop
        self._idle_seconds = idle_seconds(demo.fixes, demo.speed)
        self._ticker = Ticker(demo.publisher.network)
        self._console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
        self._heard_at = 0.0

    def run(self, own_broker: Connection | None, data_dir: Path) -> None:
        demo, fleet = self._demo, LiveFleet(self._demo.publisher)
        with ExitStack() as parts:
            start = parts.enter_context
            address = start(serve_map(fleet, demo.title, port=demo.port, credit=demo.map_credit))
            settings = replace(demo.service, idle_seconds=self._idle_seconds)
            connection, settings = start(demo_cluster(own_broker, settings, self._say))
            self._say("Starting the Faust worker...")
            worker = start(running_worker(connection, settings, data_dir, self._say))
            with self._console.status("Waiting for the worker"):
                while not worker.is_ready():
                    if self._stop.wait(0.1):
                        raise PifError("the demo was stopped before its worker was ready")
            arrivals = start(closing(follow(connection, [settings.online_topic, settings.smoothed_topic], fleet)))
            next(arrivals)  # The consumer has now found its partitions, so it will miss nothing.

            vehicles = len(demo.fixes.vehicle_ids)
            self._say(f"Sending the fixes of {vehicles:,} vehicle{'s' * (vehicles > 1)} at {demo.speed:g}x real time.")
            self._say(f"Live map: {address}  (Ctrl-C stops the demo)\n")
            if demo.opens_browser:
                _open_in_browser(address)
            messages, stop_sending = paced_messages(demo.fixes, demo.speed), threading.Event()
            pool = start(ThreadPoolExecutor(1))
            parts.callback(stop_sending.set)
            sending = pool.submit(replay, connection, settings.input_topic, messages, 1.0, stop_sending)
            self._watch(arrivals, worker, sending, address)
            stop_sending.set()
            self._catch_up(arrivals, sending.result())
            self._say("\n".join(["", *self._ticker.summary(sending.result())]))
        if not self._ticker.statuses["matched"]:
            has_estimates = self._ticker.counts["fix"]
            raise PifError("no fix was near a road of the map" if has_estimates else "no estimate came out")

    def _watch(self, arrivals: Iterator[list[Event]], worker: Worker, sending: Future[int], address: str) -> None:
        demo, counts = self._demo, self._ticker.counts
        started = self._heard_at = time.monotonic()
        with self._console.status("") as status:
            while not self._stop.is_set() and not (demo.seconds and time.monotonic() - started >= demo.seconds):
                self._show(next(arrivals))
                worker.check()
                # The last steps of each vehicle come out once it has been idle.
                is_over = sending.done() and sending.result() and self._is_silent(self._idle_seconds + _LULL_SECONDS)
                if is_over and not demo.seconds and not demo.stays_open:
                    return
                progress = "All fixes are sent" if is_over else f"{counts['fix']:,} online, {counts['step']:,} smoothed"
                status.update(Text(f"{progress} | live map at {address} | Ctrl-C stops", style="bold"))

    def _catch_up(self, arrivals: Iterator[list[Event]], sent: int) -> None:
        """Waits for the estimates that are on their way. A duplicate fix has none."""
        counts = self._ticker.counts
        deadline = time.monotonic() + (_LULL_SECONDS if self._stop.is_set() else _FIRST_ESTIMATE_SECONDS)
        while time.monotonic() < deadline:
            self._show(next(arrivals))
            if counts["fix"] and self._is_silent(0.3 if counts["fix"] >= sent else _LULL_SECONDS):
                return

    def _is_silent(self, seconds: float) -> bool:
        return time.monotonic() - self._heard_at > seconds

    def _show(self, events: list[Event]) -> None:
        if events:
            self._heard_at = time.monotonic()
        for line in self._ticker.lines(events):
            # Ids and road names are the user's text, so a terminal must not obey them.
            self._say("".join(each if each.isprintable() else repr(each)[1:-1] for each in line))

    def _say(self, text: str) -> None:
        self._console.print(text)


def _open_in_browser(address: str) -> None:
    # Without a desktop, Python would start a text browser in this terminal.
    if sys.platform == "darwin" or any(map(os.environ.get, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY"))):
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
