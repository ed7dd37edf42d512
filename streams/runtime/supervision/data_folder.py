"""Gives each worker on a machine a folder of its own."""

import fcntl
import itertools
import os
from pathlib import Path

from pif_engine.cache import cache_folder
from pif_engine.errors import PifError


def group_folder(data_dir: Path | None, group: str) -> Path:
    folder = (data_dir or cache_folder("state")).absolute() / group
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PifError(f"cannot make the data folder {folder}: {error.strerror}; set --data-dir") from None
    if not os.access(folder, os.W_OK):
        raise PifError(f"cannot write to the data folder {folder}; set --data-dir")
    return folder


def claim_folder(parent: Path) -> Path:
    """Returns the first numbered folder that no living process holds. It is this process's until the process ends."""
    for number in itertools.count():
        folder = parent / str(number)
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / "lock", os.O_CREAT | os.O_RDWR, 0o600)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            os.close(lock)
    return folder
