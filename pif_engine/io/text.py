"""From bytes to text, a piece at a time."""

import codecs
import json
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import IO

import numpy as np

from pif_engine.errors import NotFixes, PifError
from pif_engine.io import limits

Text = Callable[[], Iterable[str]]
"""Reads a file's text from its start."""

SAVE_AS_UTF8 = "save it as UTF-8"
"""The remedy for files to which --encoding does not apply."""

_PIECE_BYTES = 1 << 18
_PIECES_TO_JUDGE = 16  # After a byte that is not UTF-8, this many pieces are searched for text that is.
_BYTE_ORDER_MARKS = {  # UTF-32 comes first, because its mark starts with UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x1a]")
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}")  # Western words have few accents in a row.
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


def text_pieces(
    file: IO[bytes], chosen_encoding: str | None, notes: list[str], remedy: str = "name its code page with --encoding"
) -> Iterator[str]:
    """Yields the text with \\n line ends. `remedy` says what the user can do when the encoding is unclear.

    A byte that cannot be decoded stays as a surrogate, so that it spoils only its own row.
    """
    pieces = iter(partial(file.read, _PIECE_BYTES), b"")
    first = next(pieces, b"")
    encoding = _marked_encoding(first) or chosen_encoding or _declared_encoding(first, remedy)
    if encoding is None and len(_CONTROL_BYTE.findall(first[:1024])) > 1 and _CONTROL_BYTE.search(first[:32]):
        raise NotFixes("it is neither text nor a format that is read")
    whole = chain([first], pieces)
    held, padding = "", 0
    for text in _decoded(whole, encoding) if encoding else _guessed(whole, notes, remedy):
        if "\0" in text or padding:  # Fixed-width exports pad with NUL.
            padding = 0 if "\n" in text or "\r" in text else padding + text.count("\0")
            if padding > limits.MAX_LINE_CHARACTERS:
                raise limits.too_long("a line of zero bytes")
            text = text.replace("\0", "")
        # Files that were joined keep their marks.
        text = held + text.replace("\ufeff", "")
        cut = max(len(text.rstrip("\r\x1a")), len(text) - 3)  # The rest of a line end may be in the next piece.
        held = text[cut:]
        yield _with_plain_line_ends(text[:cut])
    yield _with_plain_line_ends(held.rstrip("\x1a"))


def whole_lines(pieces: Iterable[str]) -> Iterator[str]:
    """Yields the same text, cut only after line ends. The last piece ends with one too."""
    parts, length, line_count = list[str](), 0, 0
    for text in pieces:
        first_end, end = text.find("\n"), text.rfind("\n") + 1
        if length + (first_end if end else len(text)) > limits.MAX_LINE_CHARACTERS:
            raise limits.too_long(f"line {line_count + 1}")
        if end:
            yield "".join([*parts, text[:end]])
            parts, length, line_count = [], 0, line_count + _line_count(text)
        parts.append(text[end:])
        length += len(text) - end
    if length:
        yield "".join([*parts, "\n"])


def numbered_lines(pieces: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yields the lines that are not blank, stripped, each after its number."""
    count = 0
    for text in whole_lines(pieces):
        if not text.isspace():
            yield from (each for each in enumerate(map(str.strip, text.split("\n")), count + 1) if each[1])
        count += _line_count(text)


def marked_text(content: bytes) -> str:
    """Decodes a small file that must be Unicode, as UTF-8 unless its first bytes say otherwise."""
    return content.decode(_marked_encoding(content) or "utf-8")


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decoded(pieces: Iterable[bytes], encoding: str) -> Iterator[str]:
    try:
        yield from codecs.iterdecode(pieces, encoding, "surrogateescape")
    except UnicodeError as error:
        raise PifError(f"it is truncated, or is not {encoding} text ({error})") from None


def _guessed(pieces: Iterator[bytes], notes: list[str], remedy: str) -> Iterator[str]:
    """Decodes UTF-8 up to the first bad byte. The text that follows shows whether it is damaged or Windows-1252."""
    data, line, non_ascii_count = b"", 1, 0
    for piece in chain(pieces, [b""]):
        data += piece
        try:
            text, used = codecs.utf_8_decode(data, "strict", not piece)
        except UnicodeError:
            break
        data, line, non_ascii_count = data[used:], line + _line_count(text), non_ascii_count + _non_ascii_count(text)
        yield text
    ahead = [data, *islice(pieces, _PIECES_TO_JUDGE)]
    sample = b"".join(ahead).decode("utf-8", "replace")
    damaged_count = sample.count("\ufffd")
    if not damaged_count or non_ascii_count + _non_ascii_count(sample) > 2 * damaged_count:
        yield from _decoded(chain(ahead, pieces), "utf-8")
        return
    notes.append(f"it is not UTF-8, so it was read as Windows-1252; if names look wrong, {remedy}")
    for data in chain(ahead, pieces):
        if foreign := _NOT_WESTERN.search(data):
            line += data.count(b"\n", 0, foreign.start())
            raise PifError(f"line {line} is in an unknown code page; {remedy}")
        line += data.count(b"\n")
        yield data.decode("cp1252")


def _line_count(text: str) -> int:
    """Counts the lines, several times faster than `str.count` does."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")))


def _non_ascii_count(text: str) -> int:
    return 0 if text.isascii() else len(text) - len(text.encode("ascii", "ignore"))


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2] and data[:4].strip(b"\0")[:1] in (b"{", b"[", b"<"):
        return json.detect_encoding(data)
    even_zeros, odd_zeros = data[0:64:2].count(0), data[1:64:2].count(0)
    if max(even_zeros, odd_zeros) > 16 and min(even_zeros, odd_zeros) < 2:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _declared_encoding(data: bytes, remedy: str) -> str | None:
    declaration = _XML_ENCODING.match(data[:200])
    name = declaration[1].decode() if declaration else "utf-8"
    if name.lower().startswith("utf"):  # Editors often save in another encoding and leave the declaration.
        return None
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise PifError(f"it declares the unknown encoding {name}; {remedy}") from None
    return name
