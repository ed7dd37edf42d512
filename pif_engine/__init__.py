"""The path inference filter as a library. These names are the public API; docs/library.md describes them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pif_engine.api import Match, Tracker, eta, load_history, match, read_fixes
    from pif_engine.errors import PifError
    from pif_engine.files.read_options import ReadOptions
    from pif_engine.fixes import Fix
    from pif_engine.maps.load import load_map
    from pif_engine.maps.source.layer_options import LayerOptions
    from pif_engine.model.files import load_model
    from pif_engine.spark import spark_function

__version__ = "0.3.0"

__all__ = [
    "Fix",
    "LayerOptions",
    "Match",
    "PifError",
    "ReadOptions",
    "Tracker",
    "eta",
    "load_history",
    "load_map",
    "load_model",
    "match",
    "read_fixes",
    "spark_function",
]

_MODULES = {
    "Fix": "fixes",
    "LayerOptions": "maps.source.layer_options",
    "Match": "api",
    "PifError": "errors",
    "ReadOptions": "files.read_options",
    "Tracker": "api",
    "eta": "api",
    "load_history": "api",
    "load_map": "maps.load",
    "load_model": "model.files",
    "match": "api",
    "read_fixes": "api",
    "spark_function": "spark",
}


def __getattr__(name: str) -> Any:
    # Importing numba takes longer than most commands that do not need it.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
