"""What a comparison of two installations finds."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, NamedTuple, TypeVar

from benchmarks.releases.installing import Installation

Result = TypeVar("Result")


class Finding(NamedTuple):
    verdict: Literal["worse", "changed", "better"]
    subject: str
    detail: str


class Pair(NamedTuple):
    old: Installation
    new: Installation

    def both(self, work: Callable[[Installation], Result]) -> tuple[Result, Result]:
        """Does the work for the two side by side, and returns the old one's result first."""
        with ThreadPoolExecutor(2) as pool:
            old, new = pool.map(work, self)
        return old, new


class Stopped(NamedTuple):
    """The result of a run that failed."""

    reason: str

    @classmethod
    def saying(cls, stderr: str) -> "Stopped":
        return cls((stderr.strip().splitlines() or ["no message"])[-1][:200])


def compare_results(subject: str, old: object, new: object, is_right: Callable, difference: Callable) -> Finding | None:
    """Judges two results, of which either may be `Stopped`. `difference` describes two others, or returns ""."""
    if isinstance(new, Stopped):
        if isinstance(old, Stopped):
            return None
        return Finding("worse" if is_right(old) else "changed", subject, f"now stops: {new.reason}")
    if isinstance(old, Stopped):
        return Finding("better" if is_right(new) else "changed", subject, "no longer stops")
    if not (detail := difference(old, new)):
        return None
    if is_right(old) == is_right(new):
        return Finding("changed", subject, detail)
    return Finding("better" if is_right(new) else "worse", subject, detail)
