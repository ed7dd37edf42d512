"""Unpacks gzip, bzip2, xz and zstd as a stream, and opens zip archives. A file's first bytes tell its packing."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath, PurePosixPath
from typing import IO, Any, TypeVar

from zlib_ng import gzip_ng, zlib_ng

from pif_engine.errors import NotFixes, PifError
from pif_engine.io.limits import check_expansion

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")

_ZSTD_STARTS = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")  # The second is how pzstd starts a file.
_PACKERS: dict[Any, Any] = {b"\x1f\x8b": gzip_ng, b"BZh": bz2, b"\xfd7zXZ": lzma, _ZSTD_STARTS: zstd}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_DAMAGE: tuple[Any, ...] = (EOFError, zlib.error, zlib_ng.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile)
_AnyPath = TypeVar("_AnyPath", bound=PurePath)


class Damaged(PifError):
    """Packed data cannot be unpacked beyond some point. What came before that point is good."""


@contextmanager
def explaining_read_errors() -> Iterator[None]:
    """Turns the errors of files and of the unpacking libraries into PifError."""
    try:
        yield
    except (OSError, *_DAMAGE) as error:
        if reason := getattr(error, "strerror", None):
            raise PifError(reason) from error
        raise Damaged(f"it is truncated or damaged ({error})") from error


def is_packed(file: io.BufferedReader) -> bool:
    return _packer(file) is not None


def unpacked(file: io.BufferedReader, *, may_be_cut_short: bool = False) -> io.BufferedReader:
    """Returns a reader of the file's content, which is the file itself unless it is packed."""
    packer = _packer(file)
    if packer is gzip_ng and may_be_cut_short:
        packer = gzip  # zlib-ng is faster, but it drops the last buffer of good data before the damage.
    return packer.open(file) if packer else file


def with_expansion_limit(content: IO[bytes], packed: IO[bytes]) -> io.BufferedReader:
    """Returns `content`, which is being unpacked from `packed`, as a reader that refuses to expand without end."""
    return io.BufferedReader(_LimitedReader(content, packed), 2**20)


def unpacked_name(path: _AnyPath) -> _AnyPath:
    return path.with_suffix("") if path.suffix.lower() in _PACKED_SUFFIXES else path


def open_archive(file: IO[bytes]) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(file)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise PifError("it starts like a zip archive or a workbook, but is truncated or damaged") from None
    if any(member.flag_bits & 1 for member in visible_members(archive)):
        raise NotFixes("it is locked with a password; unpack it first")
    return archive


def visible_members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Returns the archive's files, without the hidden ones, in the order of their names."""
    members = sorted(archive.infolist(), key=lambda member: member.filename)
    return [
        each for each in members if each.filename and not (each.is_dir() or is_hidden(PurePosixPath(each.filename)))
    ]


def open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    try:
        return archive.open(member)
    except (NotImplementedError, RuntimeError, ValueError) as error:
        raise PifError(f"it cannot be unpacked here ({error}); unpack the archive first") from None


def is_hidden(relative_path: PurePath) -> bool:
    """What macOS adds to archives counts as hidden too, and so does the lock file of an open workbook."""
    return any(part.startswith((".", "~$", "__MACOSX")) for part in relative_path.parts)


def _packer(file: io.BufferedReader) -> Any:
    return next((packer for start, packer in _PACKERS.items() if file.peek(8).startswith(start)), None)


class _LimitedReader(io.RawIOBase):
    """Compares what has come out with what has gone in so far, so that a bomb is refused at its start."""

    def __init__(self, content: Any, packed: IO[bytes]) -> None:
        self._content = content
        self._packed = packed
        self._unpacked_bytes = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with explaining_read_errors():
            count: int = self._content.readinto(buffer)
        self._unpacked_bytes += count
        check_expansion(self._packed.tell(), self._unpacked_bytes)
        return count
