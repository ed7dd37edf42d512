"""What a history holds. It is all sums, so that a day can be added."""

import operator
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pif_engine.history.calendar import SLOTS

ERROR_EDGES = np.linspace(-8, 8, 641)


@dataclass
class Sums:
    """The arrays have a row for each of `links` only, so that they do not grow with the map."""

    links: np.ndarray  # These are the numbers of original links, in ascending order.
    passes: csr_array  # Rows are links and columns are slots. A part of a link counts as a part of a pass.
    seconds: csr_array  # This is the time that those passes took.
    matcher_seconds: np.ndarray  # This is each link's total time, as the matcher divided the steps.
    # This is each link's total time as the fixes on it show it. A fix stands for the time halfway to its neighbours.
    fix_seconds: np.ndarray
    # This is each link's share of the squared differences between its steps' times and their usual times.
    squared_errors: np.ndarray
    # Rows are links and columns are next links. This is the time spent on a link by those who went on to the next.
    turn_seconds: csr_array
    turn_usual_seconds: csr_array  # This is the time that the link's usual time would have given the same vehicles.
    drive_errors: np.ndarray = field(default_factory=lambda: np.zeros(len(ERROR_EDGES) - 1))
    """A histogram of whole drives' errors, in the units of `UsualTimes.relative_spread`."""

    @classmethod
    def zero(cls, links: Collection[int] = ()) -> "Sums":
        count = len(links)
        by_slot, by_turn = ([csr_array((count, width)) for _ in range(2)] for width in (SLOTS, count))
        return cls(np.array(links, np.int64), *by_slot, *np.zeros((3, count)), *by_turn)

    def __add__(self, other: "Sums") -> "Sums":
        links = np.union1d(self.links, other.links)
        return Sums(links, *map(operator.add, self._spread_over(links), other._spread_over(links)))

    def _spread_over(self, links: np.ndarray) -> list[Any]:
        """Returns the sums with a row for each of these links, which include their own."""
        rows = links.searchsorted(self.links), np.arange(len(self.links))
        moves = csr_array((np.ones(len(self.links)), rows), (len(links), len(self.links)))
        of_links = self.passes, self.seconds, self.matcher_seconds, self.fix_seconds, self.squared_errors
        of_turns = [(moves @ each @ moves.T).tocsr() for each in (self.turn_seconds, self.turn_usual_seconds)]
        return [*(moves @ each for each in of_links), *of_turns, self.drive_errors]
