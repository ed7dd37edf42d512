"""Progress through the named stages of a long command."""

import sys
from collections.abc import Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def show_stage(items: Sequence[Item], stage: str) -> Iterator[Item]:
    """A bar on a terminal, and in a log one line for the stage."""
    from rich.console import Console
    from rich.progress import track

    console = Console(stderr=True)
    if not console.is_terminal:
        print(f"pif: {stage}, in {len(items)} parts", file=sys.stderr, flush=True)
    yield from track(items, f"{stage:<18}", console=console, refresh_per_second=4, disable=not console.is_terminal)
