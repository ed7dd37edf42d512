"""Where compiled maps, their costs and compiled kernels are kept."""

import getpass
import hashlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from pif_engine.errors import PifError
from pif_engine.io.atomic import atomic_output

Content = TypeVar("Content")

_ALWAYS_HASHED_BYTES = 8 << 20
_CLOCK_TICK_NS = 2_000_000_000  # Some file systems keep times only to the nearest two seconds.


def cache_folder(name: str) -> Path:
    """Returns a writable folder under PIF_CACHE_DIR, or else under the user's cache folder."""
    if chosen := os.environ.get("PIF_CACHE_DIR"):
        folder = Path(chosen, name)
        if not _make_writable(folder):
            raise PifError(f"PIF_CACHE_DIR is {chosen}, but {folder} cannot be written")
        return folder
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "pif", name)
    if not _make_writable(folder):
        folder = _private_temporary_root() / name
        folder.mkdir(parents=True, exist_ok=True)
    return folder


def cached(path: Path, read: Callable[[Path], Content], write: Callable[[BinaryIO], None]) -> Content:
    """Reads a file of the cache, after writing it if it is absent or damaged.

    Of several processes that start together, one writes the file and the others wait for it.
    """
    with suppress(OSError, PifError):
        return read(path)
    with _locked(path.with_suffix(".lock")):
        with suppress(OSError, PifError):
            return read(path)
        with atomic_output(path) as file:
            write(file)
        return read(path)


def content_digest(path: Path) -> bytes:
    """Returns the SHA-256 of a file. That of a large one is remembered for as long as the file is untouched."""
    status = path.stat()
    if status.st_size <= _ALWAYS_HASHED_BYTES or time.time_ns() - status.st_ctime_ns < _CLOCK_TICK_NS:
        return _sha256(path)
    identity = path.resolve(), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    note = cache_folder("digests") / hashlib.sha256(repr(identity).encode()).hexdigest()

    def write(file: BinaryIO) -> None:
        file.write(_sha256(path))

    return cached(note, Path.read_bytes, write)


def source_digest(*patterns: str) -> bytes:
    """Returns a digest of some of the engine's own files, so that an upgrade never serves what older code made."""
    engine = Path(__file__).parent
    sources = sorted(source for pattern in patterns for source in engine.glob(pattern))
    return hashlib.sha256(b"".join(map(_sha256, sources))).digest()


def _sha256(path: Path) -> bytes:
    with path.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Holds a lock where the system has them. Without one, work may be done twice, but files still appear whole."""
    with path.open("ab") as file:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


def _make_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _private_temporary_root() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    root = Path(tempfile.gettempdir(), f"pif-cache-{user}")
    try:
        root.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise PifError(f"no cache folder can be written ({error}); set PIF_CACHE_DIR") from error
    # Cached kernels are machine code, so never load them from a folder that someone else made.
    if hasattr(os, "getuid") and root.lstat().st_uid != user:
        raise PifError(f"{root} belongs to another user; set PIF_CACHE_DIR")
    return root
