"""Reading a pipe more than once, through a copy on disk that grows only as far as it is read."""

import io
from typing import IO, Any


class PipeReader(io.RawIOBase):
    """A reader starts at the pipe's first byte. All readers of one pipe share `copy`."""

    def __init__(self, pipe: IO[bytes], copy: IO[bytes]) -> None:
        self._pipe, self._copy, self._position = pipe, copy, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._copy.seek(self._position)
        if not (data := self._copy.read(len(buffer))):
            self._copy.write(data := self._pipe.read(len(buffer)))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
