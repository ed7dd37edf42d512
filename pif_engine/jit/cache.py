"""The disk cache of compiled kernels."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime import rtsys

from pif_engine.cache import cache_folder

_ALWAYS_WATCHED = (
    "geodesy.py",
    "network/arrays.py",
    "model/thresholds.py",
    "drives/fields.py",
    "drives/link_lookup.py",
    "travel_times/rules.py",
)
_KERNEL_PACKAGES = (
    "jit",
    "fixes",
    "crf",
    "model",
    "discovery",
    "filter",
    "results",
    "state",
    "tracking",
    "drives",
    "travel_times",
)
_MARKS_OF_KERNEL_CODE = (b"@subroutine", b"@intrinsic", b"@kernel", b"np.dtype(")


@cache
def _source_digest() -> str:
    """Returns a digest of all code that kernels use, because numba watches only a kernel's own file."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version_info[:2]}".encode())
    root = Path(__file__).parent.parent
    sources = [root / name for name in _ALWAYS_WATCHED]
    sources += sorted(path for package in _KERNEL_PACKAGES for path in (root / package).rglob("*.py"))
    for number, path in enumerate(sources):
        text = path.read_bytes()
        if number < len(_ALWAYS_WATCHED) or any(mark in text for mark in _MARKS_OF_KERNEL_CODE):
            digest.update(text)
    return digest.hexdigest()[:20]


class _Locator(caching._CacheLocator):
    """Keys the cache by content, so that it survives a reinstall and needs no writable install folder."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._file_digest = hashlib.sha256(Path(file).read_bytes()).hexdigest()[:12]

    def get_cache_path(self) -> str:
        return str(cache_folder("kernels") / _source_digest())

    def get_source_stamp(self) -> str:
        return self._file_digest

    def get_disambiguator(self) -> str:
        return self._file_digest

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)


class _KernelCacheImpl(caching.CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class KernelCache(caching.FunctionCache):
    _impl_class = _KernelCacheImpl
    _has_announced = False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method first imports all that it needs to compile, a third of a warm start.
        rtsys.initialize(target_context)
        compiled = None
        with self._guard_against_spurious_io_errors():
            compiled = self._load_overload(sig, target_context)
        if compiled is None and not KernelCache._has_announced:
            KernelCache._has_announced = True
            print(
                "pif: compiling the kernels that this needs; they are kept for later runs", file=sys.stderr, flush=True
            )
        return compiled
