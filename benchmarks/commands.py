"""The CPU time and peak memory of the commands that read files, on one day and on ten, beside an earlier commit.

python -m benchmarks.commands 2c3bd64 --data DATA
"""

import argparse
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks import matcher_runs as runs
from benchmarks.releases.installing import CHECKOUT, Installation, install
from pif_engine.files.fix_files import read_fixes
from pif_engine.fixes import FixBatch

DAY_S = 86_400
COMMANDS = {
    "match -o out.geojson": True,
    "history --timezone America/Los_Angeles -o out.history": True,
    "travel-times -o out.jsonl": True,
    "travel-times --history day.history -o out.csv": False,
    "travel-times --history day.history -o out.jsonl": False,
    "match --history day.history -o out.html": False,
}
"""Each command says whether it is also run on ten days."""

# A child's peak memory starts at its parent's, so a small process stands between this one and the command.
_MEASURE = """
import json, resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6]))
"""


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float


def cost_of_command(installation: Installation, words: list[object]) -> Cost:
    done = installation.run([sys.executable, "-c", _MEASURE, *words])
    if done.returncode:
        raise SystemExit(done.stderr[-2000:])
    return Cost(*json.loads(done.stdout.splitlines()[-1]))


def repeated(day: FixBatch, days: int) -> FixBatch:
    values = np.tile(day.values, days)
    values["time"] += np.repeat(np.arange(days) * DAY_S, len(day))
    return FixBatch(day.vehicle_ids, np.tile(day.vehicles, days), values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--data", type=runs.absolute_path, required=True)
    args = parser.parse_args()
    earlier, data_set = install(args.commit), args.data / "san_francisco"
    day = read_fixes(data_set / "day.csv.gz").fixes
    with TemporaryDirectory() as scratch:
        few = runs.write_fixes(day.take(np.arange(2000)), Path(scratch, "few.csv"))
        one, ten = (runs.write_fixes(repeated(day, days), Path(scratch, f"{days}.csv")) for days in (1, 10))

        def cost(installation: Installation, command: str, fixes: Path) -> Cost:
            words = [Path(scratch, word) if "." in word else word for word in command.split()]
            return cost_of_command(installation, [*installation.pif, *words, "--map", data_set / "map.osm.pbf", fixes])

        cost(earlier, "history --timezone America/Los_Angeles -o day.history", one)
        runs.print_header(
            *("Command", "CPU (s)", f"At {args.commit}", "Ratio"),
            *("Peak MB", f"At {args.commit}", "Peak MB of ten days", "Ratio to one day"),
        )
        for command, takes_ten_days in COMMANDS.items():
            for installation in (CHECKOUT, earlier):
                cost(installation, command, few)  # This compiles the kernels.
            new, old = cost(CHECKOUT, command, one), cost(earlier, command, one)
            cells = [f"{new.cpu_s:.1f}", f"{old.cpu_s:.1f}", f"{new.cpu_s / old.cpu_s:.2f}"]
            cells += [f"{new.peak_mb:.0f}", f"{old.peak_mb:,.0f}", "", ""]
            if takes_ten_days:
                ten_mb = cost(CHECKOUT, command, ten).peak_mb
                cells[-2:] = f"{ten_mb:.0f}", f"{ten_mb / new.peak_mb:.2f}"
            runs.print_row([f"`{command}`", *cells])


if __name__ == "__main__":
    main()
