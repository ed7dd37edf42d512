"""One timed run of pif, after a small one that takes the imports and the loading of kernels."""

import argparse
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.stopwatch import Stopwatch


def first_rows(fixes: Path, folder: Path) -> Path:
    with fixes.open() as file:
        (folder / "first.csv").write_text("".join(islice(file, 20)))
    return folder / "first.csv"


def time_command(map_path: Path, fixes: Path, suffix: str, options: list[str]) -> Stopwatch:
    from streams.cli import app

    with TemporaryDirectory() as folder:
        for path in (first_rows(fixes, Path(folder)), fixes):
            words = ["match", "--map", str(map_path), str(path), "-o", f"{folder}/out{suffix}", *options]
            stopwatch = Stopwatch()
            with stopwatch:
                status = app(words, standalone_mode=False)
            if status:
                raise SystemExit(status)
    return stopwatch


def time_library(map_path: Path, fixes: Path, strategy: str) -> Stopwatch:
    from pif_engine.files.fix_files import read_fixes
    from pif_engine.maps.load import load_map
    from pif_engine.model.files import load_model
    from pif_engine.tracking.matcher import Matcher

    matcher = Matcher(load_map(map_path), load_model("default"), strategy=strategy, probabilities=strategy != "viterbi")
    batch = read_fixes(fixes).fixes
    matcher.match(batch.take(slice(20)))
    stopwatch = Stopwatch()
    with stopwatch:
        matcher.match(batch)
    return stopwatch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("map", type=Path)
    parser.add_argument("fixes", type=Path)
    how = parser.add_mutually_exclusive_group(required=True)
    how.add_argument("--library", metavar="STRATEGY", help="time the batch call alone")
    how.add_argument("--command", metavar="SUFFIX", help="time pif match; further options are passed to it")
    args, options = parser.parse_known_args()
    if args.library:
        time_library(args.map, args.fixes, args.library).report()
    else:
        time_command(args.map, args.fixes, args.command, options).report()


if __name__ == "__main__":
    main()
