"""A bounded memory of which stretches of time have been seen."""

from bisect import insort

Spans = list[list[int]]
"""Sorted [start, end] pairs that do not touch."""


def overlaps(spans: Spans, start: int, end: int) -> bool:
    return any(known_start < end and start < known_end for known_start, known_end in spans)


def cover(spans: Spans, start: int, end: int, most: int) -> None:
    """Adds a stretch of time.

    If there are then more than `most`, the two that lie closest are joined, so that one stray time never covers all the
    times between it and the others.
    """
    insort(spans, [start, end])
    while len(spans) > 1:
        gap, i = min((spans[i + 1][0] - spans[i][1], i) for i in range(len(spans) - 1))
        if gap > 0 and len(spans) <= most:
            return
        spans[i : i + 2] = [[spans[i][0], max(spans[i][1], spans[i + 1][1])]]
