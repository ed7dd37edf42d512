"""Reads files and DataFrames of fixes. Every command and the library come in through `open_fixes`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pif_engine.errors import BadRow
from pif_engine.files.finding import PathLike, find_sources
from pif_engine.files.fix_inputs import FixInputs
from pif_engine.files.formats.detection import FixTable, MessageFiles, tables_in
from pif_engine.files.formats.tables import frame_blocks
from pif_engine.files.input_rows import InputRows
from pif_engine.files.read_options import ReadOptions
from pif_engine.fixes import FixBatch
from pif_engine.io.sources import Source
from pif_engine.io.spool import Spool

__all__ = ["FixFile", "ReadOptions", "fixes_from_frame", "open_fixes", "read_fixes"]


@dataclass(frozen=True)
class FixFile:
    fixes: FixBatch
    """The fixes are in the order of the files."""
    bad_rows: list[BadRow]
    notes: list[str] = field(default_factory=list)
    """What had to be assumed, for the user to check."""
    choices: list[str] = field(default_factory=list)
    """This names, for each kind of file, the column taken for each field, with its unit and zone."""
    rows: InputRows | None = field(default=None, compare=False, repr=False)
    """This says where the bad rows lay among the fixes."""


def open_fixes(
    sources: list[Source],
    options: ReadOptions,
    spool: Spool,
    message_files: Sequence[MessageFiles] = (),
    field_names: tuple[str, ...] = (),
) -> FixInputs:
    """Reads and checks the sources, and leaves their fixes in the spool to be taken in batches."""
    tables = (table for source in sources for table in tables_in(source, options, message_files))
    return FixInputs(tables, options, spool, field_names)


def read_fixes(paths: PathLike | Iterable[PathLike], options: ReadOptions | None = None) -> FixFile:
    """Reads the fixes into memory. The public `pif_engine.read_fixes` is this with warnings."""
    sources = find_sources(paths)
    inputs = open_fixes(sources, options or ReadOptions(), Spool(may_use_disk=False))
    inputs.require_fixes([source.name for source in sources])
    return _fix_file(inputs)


def fixes_from_frame(frame: Any, options: ReadOptions | None = None, is_whole: bool = True) -> FixFile:
    """Reads a pandas, GeoPandas or Polars DataFrame, or an Arrow table, by the rules for files. Rows count from 1."""
    table = FixTable("DataFrame", "vehicle", partial(frame_blocks, frame), [], may_be_skipped=False, is_whole=is_whole)
    return _fix_file(FixInputs([table], options or ReadOptions(), Spool(may_use_disk=False)))


def _fix_file(inputs: FixInputs) -> FixFile:
    return FixFile(inputs.in_memory(), inputs.bad_rows, inputs.notes, inputs.choices, inputs.rows)
