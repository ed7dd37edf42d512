"""CSV, TSV and their relatives."""

import csv
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from pif_engine.errors import BadRow, NotFixes
from pif_engine.files.blocks import Block, Cells
from pif_engine.files.columns.headers import HEADER_SEARCH_ROWS, find_header, is_data, without_names
from pif_engine.files.columns.layout import Chosen, Layout
from pif_engine.io.text import whole_lines

_DELIMITERS = ("\t", ";", "|", ",")  # The comma is last, as it may be a decimal one.
_NUMBER_FIELDS = ("time", "lat", "lon", "speed", "heading", "accuracy")
_AHEAD_CHARACTERS = 100_000
_QUOTED_CELL_LINES = 50
_BLOCK_CHARACTERS = 1 << 18


def delimited_blocks(pieces: Iterable[str], chosen: Chosen) -> Iterator[Block | BadRow]:
    table = _Table(whole_lines(pieces))
    table.read_ahead()
    table.find_header(chosen)
    while table.read_ahead():
        end = _line_end(table.text, table.position + _BLOCK_CHARACTERS)
        if table.skip_blank(end):
            continue
        if block := table.read_plain_block(end):
            yield block
        else:
            yield from table.read_rows(end)


class _Table:
    """A cursor over a window of the text. `line` is the number of the line at `position`."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces = pieces
        self.text, self.position, self.line = "", 0, 1
        self.delimiter = ","
        self.header: list[str] = []
        self.layout = Layout({}, {}, {}, {})

    def read_ahead(self) -> bool:
        """Reads enough text for a block, and for a quoted cell that runs past it. Returns whether any text is left."""
        while len(self.text) - self.position < _BLOCK_CHARACTERS + _AHEAD_CHARACTERS:
            if not (piece := next(self._pieces, "")):
                break
            self.text, self.position = self.text[self.position :] + piece, 0
        return self.position < len(self.text)

    def find_header(self, chosen: Chosen) -> None:
        """Move to the first row of data, past any title and the header."""
        lines = list(islice(_lines(self.text[:_AHEAD_CHARACTERS], 0), HEADER_SEARCH_ROWS))
        marked = [(number, mark) for number, line in enumerate(lines) for mark in _DELIMITERS if mark in line]
        # The space is tried last, because a title is words between spaces too.
        spaced = [(number, " ") for number in range(len(lines))]
        trials = marked + spaced
        rows = (_split(lines[number], mark) for number, mark in trials)
        try:
            found, self.layout = find_header(rows, chosen, len(marked))
        except NotFixes as error:
            advice = "if it has no header, list its columns as in --columns vehicle_id,time,lat,lon"
            error.args = (f"{error}; {advice}",)
            raise
        number, self.delimiter = trials[found]
        self.header = _split(lines[number], self.delimiter)
        if is_headless := is_data(self.header, self.layout, chosen):
            self.header, self.layout = [""] * len(self.header), without_names(self.layout)
        for line in lines[: number if is_headless else number + 1]:
            self._skip(line)

    def skip_blank(self, end: int) -> bool:
        if self.text[self.position] not in f" \t\n{self.delimiter}":
            return False
        data = self.text[self.position : end + 1].encode(errors="replace")
        if is_blank := not data.translate(None, f" \t\n{self.delimiter}".encode()):
            self.position, self.line = end + 1, self.line + data.count(b"\n")
        return is_blank

    def read_plain_block(self, end: int) -> Block | None:
        """Reads the rows up to `end` with numpy's C parser, if none of them is quoted, ragged, blank or a header."""
        text, places = self.text[self.position : end], self.layout.places
        if '"' in text or self.delimiter == " " or not text.strip():
            return None
        lines = text.split("\n")
        columns = self._parse(lines, _NUMBER_FIELDS if self._has_plain_times(lines[0]) else _NUMBER_FIELDS[1:])
        if columns is None:
            columns = self._parse(lines, ())
        telling = "lat" if "lat" in places else "position"
        if columns is None or (
            isinstance(columns[telling], list)
            and not {"", self.header[places[telling]]}.isdisjoint(map(str.strip, columns[telling]))
        ):
            return None
        numbers = range(self.line, self.line + len(lines))
        self.position, self.line = end + 1, numbers.stop
        return Block(numbers, columns, self.layout)

    def _has_plain_times(self, line: str) -> bool:
        cells, place = line.split(self.delimiter), self.layout.places.get("time", len(line) + 1)
        return "date" not in self.layout.places and place < len(cells) and cells[place].replace(".", "").isdigit()

    def _parse(self, lines: list[str], number_fields: tuple[str, ...]) -> dict[str, Cells] | None:
        kinds = ["U1"] * len(self.header)  # Unused columns are parsed too, so that a ragged row is an error.
        for field, place in self.layout.places.items():
            kinds[place] = "f8" if field in number_fields and kinds[place] != "O" else "O"
        try:
            rows = np.loadtxt(lines, [("", kind) for kind in kinds], comments=None, delimiter=self.delimiter, ndmin=1)
        except ValueError:
            return None
        if len(rows) != len(lines):
            return None
        columns = {field: rows[f"f{place}"] for field, place in self.layout.places.items()}
        return {field: cells.tolist() if cells.dtype == object else cells for field, cells in columns.items()}

    def read_rows(self, end: int) -> Iterator[Block | BadRow]:
        width, lines, rows = len(self.header), [], []
        while self.position <= end and self.position < len(self.text):
            line, row = self.line, self._next_row()
            if not any(row) or row == self.header or (row[0].startswith("#") and len(row) != width):
                continue
            if any(row[width:]):
                yield BadRow(line, f"it has {len(row)} cells, not {width}")
            else:
                lines.append(line)
                rows.append(row + [""] * (width - len(row)))
        if rows:
            columns = {field: [row[place] for row in rows] for field, place in self.layout.places.items()}
            yield Block(lines, columns, self.layout)

    def _next_row(self) -> list[str]:
        line = self.text[self.position : _line_end(self.text, self.position)]
        if line.count('"') % 2:
            # A quoted cell may span lines, but a stray quote must not swallow the rows after it.
            ahead = list(islice(_lines(self.text, self.position), _QUOTED_CELL_LINES))
            reader = csv.reader((f"{text}\n" for text in ahead), delimiter=self.delimiter, strict=True)
            try:
                row = next(reader)
            except csv.Error:
                row = []
            if len(row) == len(self.header):
                for text in ahead[: reader.line_num]:
                    self._skip(text)
                return [cell.strip() for cell in row]
        self._skip(line)
        return _split(line, self.delimiter)

    def _skip(self, line: str) -> None:
        self.position += len(line) + 1
        self.line += 1


def _line_end(text: str, position: int) -> int:
    end = text.find("\n", position)
    return end if end >= 0 else max(len(text) - text.endswith("\n"), 0)


def _lines(text: str, position: int) -> Iterator[str]:
    while position < len(text):
        end = _line_end(text, position)
        yield text[position:end]
        position = end + 1


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line and len(line) < csv.field_size_limit():
        unpadded = line.strip() if delimiter == " " else line
        cells = next(csv.reader([unpadded], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    return [cell.strip() for cell in cells]
