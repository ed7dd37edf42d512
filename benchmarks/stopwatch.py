"""Times the measured part of a benchmark's child process. Linux only."""

import json
import re
import time
from pathlib import Path


class Stopwatch:
    """Adds up the time spent in its `with` blocks."""

    def __init__(self) -> None:
        self.wall_s = self.cpu_s = 0.0

    def __enter__(self) -> None:
        self._started = time.perf_counter(), time.process_time()

    def __exit__(self, *_: object) -> None:
        self.wall_s += time.perf_counter() - self._started[0]
        self.cpu_s += time.process_time() - self._started[1]

    def report(self) -> None:
        # getrusage would also count the memory that the parent had when it started this process.
        (peak_kib,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
        print(json.dumps({"wall_s": self.wall_s, "cpu_s": self.cpu_s, "peak_mb": int(peak_kib) * 1024 / 1e6}))
