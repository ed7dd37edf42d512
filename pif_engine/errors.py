"""The errors that bad input raises, and the record of a row that was left out."""

from typing import NamedTuple


class PifError(Exception):
    """Something the user can put right. The message names the cause in one line."""


class NotFixes(PifError):
    """The file is something other than a file of fixes. In a folder or an archive, such a file is skipped."""


class BadRow(NamedTuple):
    """A row that was left out. `unit` says what `line` counts: lines of text, or the items or rows of a document."""

    line: int
    reason: str
    source: str = ""
    unit: str = "line"

    def __str__(self) -> str:
        return f"{self.source} {self.unit} {self.line}: {self.reason}"


def extra_needed(name: str) -> str:
    """Returns advice on installing an extra. It names a checkout, since `pif` on PyPI may be someone else's package."""
    return f"install pif with its {name} extra (in a checkout: pip install '.[{name}]')"
