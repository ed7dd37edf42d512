"""Where compiled maps and compiled kernels are kept."""

import getpass
import os
import tempfile
from pathlib import Path

from pif_engine.errors import PifError


def cache_folder(name: str) -> Path:
    """A writable folder under PIF_CACHE_DIR, or else under the user's cache folder."""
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
