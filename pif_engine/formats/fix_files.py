"""The one reader of files of fixes."""

import csv
import gzip
import io
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import orjson

from pif_engine.errors import PifError
from pif_engine.fixes import FixBatch
from pif_engine.formats.fix_values import fix_from_mapping
from pif_engine.formats.read_options import ReadOptions

__all__ = ["BadRow", "FixFile", "ReadOptions", "read_fixes"]

PathLike = str | os.PathLike[str]


class BadRow(NamedTuple):
    source: str
    line: int
    reason: str

    def __str__(self) -> str:
        return f"{self.source} line {self.line}: {self.reason}"


@dataclass(frozen=True)
class FixFile:
    fixes: FixBatch
    bad_rows: list[BadRow]
    notes: list[str] = field(default_factory=list)


def read_fixes(paths: PathLike | Iterable[PathLike], options: ReadOptions | None = None) -> FixFile:
    fixes, bad_rows = [], []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        try:
            data = Path(path).read_bytes()
        except OSError as error:
            raise PifError(f"cannot read {path}: {error.strerror}") from error
        text = (gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data).decode("utf-8-sig")
        is_json = text.lstrip().startswith("{")
        rows: Iterable = text.splitlines() if is_json else csv.DictReader(io.StringIO(text))
        for line, row in enumerate(rows, 1 if is_json else 2):
            try:
                fixes.append(fix_from_mapping(orjson.loads(row) if is_json else row))
            except (PifError, orjson.JSONDecodeError) as error:
                bad_rows.append(BadRow(str(path), line, str(error)))
    return FixFile(FixBatch.of(fixes), bad_rows)
