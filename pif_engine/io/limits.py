"""The limits on what a file can make pif hold at once. They are the same for fixes, messages and maps."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from typing import IO

from pif_engine.errors import PifError

MAX_LINE_CHARACTERS = 32 * 2**20
"""This also limits one value in JSON or XML, where a whole document may be one line."""
MAX_NESTING = 500
MAX_WHOLE_BYTES = 256 * 2**20
"""This limits what can only be parsed whole, such as a GTFS snapshot or a workbook's table of strings."""
MAX_EXPANSION = 250
"""This limits how far a map or a workbook may unpack. Real ones unpack to between 5 and 100 times their size."""
ALWAYS_UNPACKED_BYTES = 16 * 2**20

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = re.compile(r"[^\[\]{}]+")
_DEPTH_CHANGES = {"[": 1, "{": 1, "]": -1, "}": -1}


def too_long(what: str) -> PifError:
    return PifError(f"{what} is longer than the limit of {MAX_LINE_CHARACTERS:,} characters")


def too_deep(what: str = "it") -> PifError:
    return PifError(f"{what} is nested more than {MAX_NESTING} deep, which is the limit")


def check_expansion(packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed_bytes):
        raise PifError(f"it unpacks to over {MAX_EXPANSION} times its size, which is the limit; unpack it first")


def check_nesting(json_text: str | bytes, outer_depth: int = 0) -> None:
    room = MAX_NESTING - outer_depth
    if len(json_text) <= room:
        return
    text = json_text.decode("latin-1") if isinstance(json_text, bytes) else json_text
    if text.count("{") + text.count("[") > room:
        brackets = _NOT_BRACKETS.sub("", _STRING.sub("", text))
        if max(accumulate(map(_DEPTH_CHANGES.__getitem__, brackets)), default=0) > room:
            raise too_deep()


def bounded_lines(file: IO[bytes]) -> Iterator[bytes]:
    for number, line in enumerate(iter(partial(file.readline, MAX_LINE_CHARACTERS + 1), b""), 1):
        if len(line) > MAX_LINE_CHARACTERS and not line.endswith(b"\n"):
            raise too_long(f"line {number}")
        yield line


def bounded_read(file: IO[bytes], max_bytes: int) -> bytes:
    content = bytearray()
    while piece := file.read(2**20):
        content += piece
        if len(content) > max_bytes:
            raise PifError(f"it is larger than the limit of {max_bytes:,} bytes")
    return bytes(content)
