"""Small text files that users write: settings and passwords."""

from pathlib import Path

from pif_engine.errors import PifError
from pif_engine.io.limits import MAX_LINE_CHARACTERS, bounded_read
from pif_engine.io.text import marked_text


def read_text(path: str | Path, role: str) -> str:
    """Returns the text of a file in UTF-8, or as Windows saves it.

    Errors never quote it, since it may hold a password.
    """
    try:
        with Path(path).expanduser().open("rb") as file:
            content = bounded_read(file, MAX_LINE_CHARACTERS)
    except PifError as error:
        raise PifError(f"cannot read the {role} {path}: {error}") from None
    except OSError as error:
        raise PifError(f"cannot read the {role} {path}: {error.strerror}") from None
    try:
        return marked_text(content).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise PifError(f"{path}: line {line} is not UTF-8; save the {role} as UTF-8") from None


def read_password(path: Path) -> str:
    return read_text(path, "password file").rstrip("\n")


def current_password(at_start: str | None, path: Path | None) -> str | None:
    """Returns the password that the file holds now.

    While the file is being replaced it may be missing or empty, and then the old password serves.
    """
    try:
        return (path and read_password(path)) or at_start
    except PifError:
        return at_start
