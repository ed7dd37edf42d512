"""Numbers each combination of the user's own fields, so that a fix in an array can carry them as one integer."""

import numpy as np

from pif_engine.files.blocks import Block, as_objects
from pif_engine.files.columns.layout import KEPT
from pif_engine.fixes.kept_fields import Fields, field_text


class Labels:
    """One table of labels serves all the files of an input."""

    def __init__(self, names: tuple[str, ...] = ()) -> None:
        self.names = names
        self.found_names: set[str] = set()
        self._numbers: dict[tuple[str, ...], int] = {}

    @property
    def columns(self) -> dict[str, str]:
        return {KEPT + name: name for name in self.names}

    def of_block(self, block: Block) -> np.ndarray:
        self.found_names.update(name for name in self.names if KEPT + name in block.cells)
        blanks = [None] * len(block.lines)
        texts = [map(field_text, as_objects(block.cells.get(KEPT + name, blanks))) for name in self.names]
        numbers = self._numbers
        return np.array([numbers.setdefault(row, len(numbers)) for row in zip(*texts, strict=True)], np.int32)

    def table(self) -> list[Fields]:
        """Returns the fields that each label stands for."""
        return [{name: text for name, text in zip(self.names, row, strict=True) if text} for row in self._numbers]
