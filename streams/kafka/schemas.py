"""The JSON Schemas of the topics."""

from pathlib import Path

_INSTALLED = Path(__file__).parents[1] / "schema_files"
_IN_CHECKOUT = Path(__file__).parents[2] / "schemas"


def schema_text(name: str) -> str:
    """Returns the schema of "fixes", or of the output topic whose default name is pif.NAME."""
    folder = _INSTALLED if _INSTALLED.is_dir() else _IN_CHECKOUT
    return (folder / ("gps.raw.json" if name == "fixes" else f"pif.{name}.json")).read_text("utf-8")
