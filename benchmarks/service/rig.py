"""What the service benchmarks share: their arguments, a broker, the San Francisco day, and a process's costs."""

import argparse
import contextlib
import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from deploy.kafka.local_kafka import LocalKafka
from pif_engine.files.fix_files import read_fixes
from pif_engine.fixes import FixBatch
from streams.kafka.topics import DEFAULT_PARTITIONS
from tests.support.service import Deployment
from tests.support.supervised import Offsets, Supervised

SESSION_S = 6  # The least that a broker allows by default.


def parser(description: str | None, fixes: int | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    made.add_argument("--data", type=Path, required=True, help="holds san_francisco/map.osm.pbf and day.csv.gz")
    made.add_argument("--broker", help="HOST:PORT, where the topics are left behind; a new broker if not given")
    made.add_argument("--fixes", type=int, default=fixes, help=f"use the day's first so many ({fixes or 'all'})")
    return made


@dataclass(frozen=True)
class Rig:
    broker: str
    folder: Path
    map_path: Path
    fixes: FixBatch

    def deployment(self, name: str) -> Deployment:
        return Deployment(self.broker, self.folder / name, self.map_path, DEFAULT_PARTITIONS)


@contextlib.contextmanager
def set_up(arguments: argparse.Namespace) -> Iterator[Rig]:
    city = arguments.data.absolute() / "san_francisco"
    day = read_fixes(city / "day.csv.gz").fixes
    fixes = day.take(np.argsort(day.values["time"], kind="stable")[: arguments.fixes])
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        broker = arguments.broker or stack.enter_context(LocalKafka(folder / "kafka")).address
        yield Rig(broker, folder, city / "map.osm.pbf", fixes)


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def memory_mb(pid: int, field: str = "VmRSS") -> float:
    (kib,) = re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kib) * 1024 / 1e6


def wait_for_outputs(service: Supervised, offsets: Offsets, topic: str, least: int) -> int:
    """Returns the number of the topic's messages, once it is at least `least`."""
    while (count := sum(offsets.ends(topic))) < least:
        assert service.process.poll() is None, service.log
        time.sleep(0.05)
    return count


class Pace(NamedTuple):
    per_second: float
    cpu_us: float


def measure_pace(service: Supervised, pids: Any, offsets: Offsets, topic: str, count: int, skipped: int = 0) -> Pace:
    """Of a backlog's outputs, from the first tenth or `skipped` to the last message, so that start-up is left out."""

    def sample(least: int) -> tuple[int, float, float]:
        done = wait_for_outputs(service, offsets, topic, least)
        return done, time.monotonic(), sum(map(cpu_seconds, pids()))

    first = sample(skipped or count // 10)
    done, wall_s, cpu_s = np.subtract(sample(count), first)
    return Pace(done / wall_s, 1e6 * cpu_s / done)
