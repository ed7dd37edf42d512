"""CSV, TSV and their relatives."""

import csv
from collections.abc import Iterator, Mapping
from itertools import islice

from pif_engine.formats.blocks import BadRow, Block
from pif_engine.formats.columns import Layout, NotFixes, find_layout

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_SEARCH_LINES = 100
_QUOTED_CELL_LINES = 50
_BLOCK_CHARACTERS = 1 << 19


def delimited_blocks(text: str, chosen: Mapping[str, str | int]) -> Iterator[Block | BadRow]:
    table = _Table(text)
    table.find_header(chosen)
    while table.position < len(text):
        end = _line_end(text, table.position + _BLOCK_CHARACTERS)
        if block := table.read_plain_block(end):
            yield block
        else:
            yield from table.read_rows(end)


class _Table:
    """A cursor over the text. `line` is the number of the line at `position`."""

    def __init__(self, text: str) -> None:
        self.text, self.position, self.line = text, 0, 1
        self.delimiter = ","
        self.header: list[str] = []
        self.layout = Layout({}, {})

    def find_header(self, chosen: Mapping[str, str | int]) -> None:
        """Move to the first row of data, past any title and the header."""
        is_numbered = all(str(chosen.get(field)).isdecimal() for field in ("time", "lat", "lon"))
        complaints: list[tuple[int, NotFixes]] = []
        for line in islice(_lines(self.text, 0), _HEADER_SEARCH_LINES):
            for delimiter in _DELIMITERS:
                if delimiter == " " and any(other in line for other in _DELIMITERS[:-1]) and not is_numbered:
                    continue
                try:
                    names = _split(line[:100_000], delimiter)
                    self.layout = find_layout(names, chosen)
                except NotFixes as error:
                    complaints.append((len(names) if delimiter != " " else min(len(names), 1), error))
                    continue
                self.delimiter, self.header = delimiter, names
                if not (is_numbered and any(map(str.isdigit, names[self.layout.places["lat"]]))):
                    self._skip(line)
                    return
                self.header = [""] * len(names)
                return
            self._skip(line)
        if not self.text.strip():
            raise NotFixes("it is empty")
        raise max(complaints, key=lambda complaint: complaint[0])[1]

    def read_plain_block(self, end: int) -> Block | None:
        """The rows up to `end` in one split, if none is quoted, ragged, blank or a header."""
        text, delimiter, width = self.text[self.position : end], self.delimiter, len(self.header)
        if '"' in text or delimiter == " ":
            return None
        count = text.count("\n") + 1
        cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
        if len(cells) != count * (width + 1) - 1 or cells[width :: width + 1].count("\n") != count - 1:
            return None
        columns = {field: cells[place :: width + 1] for field, place in self.layout.places.items()}
        if not {"", self.header[self.layout.places["lat"]]}.isdisjoint(map(str.strip, columns["lat"])):
            return None
        lines = range(self.line, self.line + count)
        self.position, self.line = end + 1, lines.stop
        return Block(lines, columns, self.layout)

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
