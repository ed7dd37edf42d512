"""The settings of any supervised Faust app."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

DEFAULT_HTTP_PORT = 9464


class Compression(StrEnum):
    """The codecs are in the order of Kafka's numbers for them."""

    NONE = "none"
    GZIP = "gzip"
    SNAPPY = "snappy"
    LZ4 = "lz4"
    ZSTD = "zstd"


@dataclass(frozen=True)
class RuntimeSettings:
    """If `http_port` is None, the default port is used, or else any free one. A port of 0 means no server.

    `finishes_upgrade` lets a group go over to this release's formats. `round_messages` replaces the job's own.
    """

    workers: int = 1
    data_dir: Path | None = None
    session_seconds: float = 10.0
    http_host: str = "127.0.0.1"
    http_port: int | None = None
    log_format: str = "text"
    log_level: str = "info"
    exactly_once: bool = False
    compression: Compression | None = None
    finishes_upgrade: bool = False
    round_messages: int | None = None

    def compression_for(self, is_output: bool) -> Compression:
        """Unless the user chooses, outputs are plain so that every client can read them. Only pif reads the rest."""
        return self.compression or (Compression.NONE if is_output else Compression.ZSTD)
