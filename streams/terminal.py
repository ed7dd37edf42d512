"""What a command shows on the terminal while it works, and how it takes Ctrl-C."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def say(text: str) -> None:
    """Standard output is kept for results, so reports go to standard error."""
    print(text, file=sys.stderr)


@contextmanager
def progress_bar(fix_count: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of fixes that have just been matched."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    is_hidden = not (console.is_terminal and fix_count)
    with Progress(*columns, console=console, refresh_per_second=4, disable=is_hidden) as progress:
        task = progress.add_task("Matching", total=fix_count)
        yield lambda done: progress.advance(task, done)


def show_stage(items: Sequence[Item], stage: str) -> Iterator[Item]:
    """Yields the items, with a progress bar on a terminal, or with one line for the stage in a log."""
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    if not console.is_terminal:
        print(f"pif: {stage}, in {len(items)} parts", file=sys.stderr, flush=True)
    yield from track(items, f"{stage:<18}", console=console, refresh_per_second=4, disable=not console.is_terminal)


@contextmanager
def stop_request() -> Iterator[threading.Event]:
    """Gives an event that Ctrl-C or SIGTERM sets. A second signal ends the process at once."""
    stop = threading.Event()

    def request(*_: object) -> None:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        stop.set()

    previous = {number: signal.signal(number, request) for number in _SIGNALS}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
