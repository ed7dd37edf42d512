"""The header of a table, among the titles above it."""

from collections.abc import Iterable

from pif_engine.errors import NotFixes
from pif_engine.files.columns.layout import Chosen, Layout, NoTimeColumn, find_layout, needed_fields

HEADER_SEARCH_ROWS = 100


def find_header(rows: Iterable[list[str]], chosen: Chosen, likely_count: int) -> tuple[int, Layout]:
    """Returns the number of the first row that names the needed columns. Rows after `likely_count` may be prose.

    A title may have the words `date` and `location`, so a header with a column for each coordinate comes first.
    """
    complaint, best_likeness = NotFixes("it is empty"), (False, -1)
    with_position: list[tuple[int, Layout]] = []
    for number, row in enumerate(rows):
        if number >= likely_count and with_position:
            break
        try:
            layout = find_layout(row, chosen)
        except NotFixes as error:
            # The complaint is about the row that looks most like a header.
            width = len(row) if number < likely_count else min(len(row), 1)
            likeness = isinstance(error, NoTimeColumn) and (number < likely_count or best_likeness[1] <= 1), width
            if likeness > best_likeness:
                complaint, best_likeness = error, likeness
            continue
        if "lat" in layout.places:
            return number, layout
        if number < likely_count or "lat" not in needed_fields(chosen):
            with_position.append((number, layout))
    if with_position:
        return max(with_position, key=lambda found: len(found[1].places))
    raise complaint


def is_data(row: list[str], layout: Layout, chosen: Chosen) -> bool:
    """Whether the columns were given by number, and this row is a fix and no header."""
    is_numbered = all(str(chosen.get(field)).isdecimal() for field in needed_fields(chosen))
    return is_numbered and any(map(str.isdigit, row[layout.places["lat" if "lat" in layout.places else "position"]]))


def without_names(layout: Layout) -> Layout:
    units = {field: unit for field, unit in layout.units.items() if field == "position"}
    return Layout(layout.places, {}, units, {})
