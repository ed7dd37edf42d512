"""A source of bytes that can be read from its start any number of times: a file, a pipe or a member of an archive."""

import io
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from pif_engine.errors import PifError
from pif_engine.io import limits
from pif_engine.io.pipes import PipeReader
from pif_engine.io.text import text_pieces, whole_lines
from pif_engine.io.unpacking import explaining_read_errors, is_packed, unpacked, unpacked_name

_HEAD_BYTES = 4096
_MAX_COPY_BYTES = 4 * 2**30


class Source(NamedTuple):
    path: Path | None  # None is standard input.
    default_id: str  # Fixes that name no vehicle get this id.
    is_from_folder: bool = False
    opener: Callable[[], IO[bytes]] | None = None  # If it is set, it opens the bytes, and `path` only names them.

    @property
    def name(self) -> str:
        return str(self.path or "standard input")

    @property
    def suffix(self) -> str:
        return unpacked_name(self.path).suffix.lower() if self.path else ""

    def read(self) -> bytes:
        with self.opened() as file:
            return limits.bounded_read(file, limits.MAX_WHOLE_BYTES)

    def text(self, encoding: str | None, notes: list[str]) -> Iterator[str]:
        with self.opened() as file:
            yield from text_pieces(file, encoding, notes)

    def lines(self) -> Iterator[bytes]:
        """Yields the lines in UTF-8."""
        with self.opened(may_be_cut_short=True) as file:
            if b"\0" in file.peek(4)[:4]:  # This is UTF-16, which PowerShell writes when it redirects output.
                for text in whole_lines(text_pieces(file, None, [])):
                    yield from io.BytesIO(text.encode(errors="replace"))
            else:
                yield from limits.bounded_lines(file)

    def head(self) -> bytes:
        """Returns the first few thousand bytes of the content, or as many as can be read. Use it on no bare pipe."""
        head = b""
        with suppress(PifError), self.opened(may_be_cut_short=True) as file:
            while len(head) < _HEAD_BYTES and (piece := file.read1(_HEAD_BYTES - len(head))):
                head += piece
        return head

    @contextmanager
    def opened(self, *, may_be_cut_short: bool = False) -> Iterator[io.BufferedReader]:
        """Gives the unpacked content."""
        with self._raw() as file:
            yield unpacked(file, may_be_cut_short=may_be_cut_short)

    @contextmanager
    def rereadable(self) -> Iterator["Source"]:
        """Gives this source, backed by a copy on disk if it is a pipe."""
        if self._can_be_read_again():
            yield self
            return
        with self._raw() as pipe, tempfile.TemporaryFile(prefix="pif-input-") as copy:
            yield self._replace(opener=lambda: io.BufferedReader(PipeReader(pipe, copy)))

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """Gives the unpacked content as a file that can seek, for formats whose index is at their end."""
        with self._raw() as file:
            if file.seekable() and not is_packed(file) and not isinstance(file, zipfile.ZipExtFile):
                yield file
                return
        with self.opened() as file, tempfile.TemporaryFile(prefix="pif-input-") as copy:
            while piece := file.read(2**20):
                if copy.tell() > _MAX_COPY_BYTES:
                    raise PifError(f"it unpacks to more than the limit of {_MAX_COPY_BYTES:,} bytes; unpack it first")
                copy.write(piece)
            copy.seek(0)
            yield copy

    def _can_be_read_again(self) -> bool:
        return bool(self.opener or (self.path and self.path.is_file()))

    @contextmanager
    def _raw(self) -> Iterator[Any]:
        with explaining_read_errors():
            if self.opener or self.path:
                with self.opener() if self.opener else Path(self.name).open("rb") as file:
                    yield file
            else:
                stdin: Any = sys.stdin.buffer
                yield stdin if hasattr(stdin, "peek") else io.BufferedReader(stdin)
