"""Which of two rules makes a route's `confidence` from its steps' probabilities, judged against the labelled routes.

    python -m benchmarks.serve.confidence --data DATA

A stretch of consecutive steps is right if all of them are, by the rule of benchmarks.calibration.
"""

import argparse
from pathlib import Path

from benchmarks import matcher_runs as runs
from benchmarks.calibration import outcomes

CASES = (("seattle", 5), ("montreal", 10), ("montreal", 60), ("kubicka", 60))
STEP_COUNTS = (5, 20, 50)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    args = parser.parse_args()
    runs.print_header("Set", "Interval (s)", "Steps", "Stretches", "Right", "Least probability, mean", "Product, mean")
    for name, interval_s in CASES:
        steps = outcomes(args.data / name, interval_s)
        for step_count in STEP_COUNTS:
            stretches = steps[: len(steps) // step_count * step_count].reshape(-1, step_count, 2)
            probabilities, is_right = stretches[..., 0], stretches[..., 1]
            shares = is_right.all(axis=1), probabilities.min(axis=1), probabilities.prod(axis=1)
            runs.print_row([name, interval_s, step_count, len(stretches), *(f"{each.mean():.0%}" for each in shares)])


if __name__ == "__main__":
    main()
