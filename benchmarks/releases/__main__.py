"""Lists what the checkout does worse than an earlier commit. The status is 1 if anything is worse.

python -m benchmarks.releases COMMIT --data DATA --cases CASES
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.matcher_runs import absolute_path
from benchmarks.releases import cases, data_sets
from benchmarks.releases.findings import Finding, Pair
from benchmarks.releases.installing import CHECKOUT, NoSuchCommit, install


def case_findings(pair: Pair, folder: Path) -> Iterator[Finding | None]:
    if (folder / "files").is_dir():
        yield from cases.file_findings(pair, folder / "files")
    if (folder / "routes").is_dir():
        yield from cases.route_findings(pair, folder / "routes")
    if (folder / "maps").is_dir():
        yield from cases.map_findings(pair, folder / "maps", folder / "files" / "clean.csv")


def data_findings(pair: Pair, folder: Path) -> Iterator[Finding | None]:
    for fixes in sorted(folder.glob("*/fixes.csv")):
        yield from data_sets.error_findings(pair, fixes.parent)
    largest = max([*folder.glob("*/day.csv.gz")] or folder.glob("*/fixes.csv"), key=lambda path: path.stat().st_size)
    yield data_sets.speed_finding(pair, largest.with_name("map.osm.pbf"), largest)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit", help="the earlier commit, such as the last release")
    parser.add_argument("--new", metavar="COMMIT", help="judge this commit in place of the checkout")
    parser.add_argument("--data", type=absolute_path, help="folder with a folder for each data set")
    parser.add_argument("--cases", type=absolute_path, help="folder with the folders files, routes and maps")
    args = parser.parse_args()
    if not (args.data or args.cases):
        parser.error("give --data, --cases or both")
    if args.data and not any(args.data.glob("*/fixes.csv")):
        parser.error(f"no folder in {args.data} has a fixes.csv")
    if args.cases and not any((args.cases / kind).is_dir() for kind in ("files", "routes", "maps")):
        parser.error(f"{args.cases} has none of the folders files, routes and maps")
    try:
        pair = Pair(install(args.commit), install(args.new) if args.new else CHECKOUT)
    except NoSuchCommit as error:
        parser.error(str(error))
    counts: Counter[str] = Counter()
    for findings, folder in ((case_findings, args.cases), (data_findings, args.data)):
        for finding in filter(None, findings(pair, folder) if folder else ()):
            print(f"{finding.verdict:8}{finding.subject}: {finding.detail}", flush=True)
            counts[finding.verdict] += 1
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in ("worse", "changed", "better"))
    print(f"{pair.new.name} against {pair.old.name}: {tally}")
    sys.exit(bool(counts["worse"]))


if __name__ == "__main__":
    main()
