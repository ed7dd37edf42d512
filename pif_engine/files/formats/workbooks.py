"""Excel workbooks, through openpyxl. Each sheet is a table."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice
from typing import IO, Any

from pif_engine.errors import NotFixes, PifError
from pif_engine.files.blocks import BLOCK_ROWS, Block, Blocks
from pif_engine.files.columns.headers import HEADER_SEARCH_ROWS, find_header, is_data, without_names
from pif_engine.files.columns.layout import Chosen
from pif_engine.io import limits
from pif_engine.io.text import text_pieces
from pif_engine.io.unpacking import open_member
from pif_engine.io.xml_stream import BrokenXml, XmlStream

_MAX_ROWS = 1_048_576  # This is the most rows that Excel allows.


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def sheets_of(file: IO[bytes], archive: zipfile.ZipFile) -> dict[str, Blocks]:
    import openpyxl

    for member in archive.infolist():
        if member.filename.endswith((".xml", ".rels")):
            _check_part(archive, member)
    with _as_pif_errors():
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    return {sheet.title: partial(_sheet_blocks, sheet) for sheet in workbook.worksheets}


def _check_part(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Refuses a part that is too large, since openpyxl holds every part but the sheets whole and sets no limits."""
    try:
        limits.check_expansion(member.compress_size, member.file_size)
        if member.file_size > limits.MAX_WHOLE_BYTES and not member.filename.startswith("xl/worksheets/"):
            raise PifError(f"it is larger than the limit of {limits.MAX_WHOLE_BYTES:,} bytes")
        with open_member(archive, member) as part, suppress(BrokenXml):  # openpyxl says so if it needs the part.
            XmlStream().read(text_pieces(part, None, []))
    except PifError as error:
        raise PifError(f"its part {member.filename!r:.100}: {error}; save the sheet as CSV") from None


def _sheet_blocks(sheet: Any, chosen: Chosen) -> Iterator[Block]:
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut rows off.
    rows = enumerate(islice(sheet.iter_rows(values_only=True), _MAX_ROWS + 1), 1)
    with _as_pif_errors():
        top = list(islice(rows, HEADER_SEARCH_ROWS))
    texts = [["" if cell is None else str(cell).strip() for cell in row] for _, row in top]
    if not any(map(any, texts)):
        raise NotFixes("it is empty")
    found, layout = find_header(texts, chosen, len(texts))
    header: tuple | None = top[found][1]
    if is_data(texts[found], layout, chosen):
        header, layout = None, without_names(layout)
    filled = (
        (number, [row[place] if place < len(row) else None for place in layout.places.values()])
        for number, row in chain(top[found:], rows)
        if _check_row(number) and row != header and any(cell not in (None, "") for cell in row)
    )
    while True:
        with _as_pif_errors():
            batch = list(islice(filled, BLOCK_ROWS))
        if not batch:
            return
        cells = {field: [row[index] for _, row in batch] for index, field in enumerate(layout.places)}
        yield Block([number for number, _ in batch], cells, layout, "row")


def _check_row(number: int) -> bool:
    if number > _MAX_ROWS:
        raise PifError(f"it has more rows than the limit of {_MAX_ROWS:,}")
    return True


@contextmanager
def _as_pif_errors() -> Iterator[None]:
    try:
        # The warnings are about styles and extensions, which we do not read.
        with warnings.catch_warnings(action="ignore"):
            yield
    except (PifError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises all kinds on damaged parts.
        raise PifError(f"the workbook is damaged ({error!r:.200})") from None
