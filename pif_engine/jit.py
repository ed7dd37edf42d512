"""How kernels are compiled and cached.

Kernels never allocate: they work in arrays that Python made. That lets them drop numba's reference counting, which
otherwise costs more than the search itself. A kernel that runs out of room raises `BufferFull`.
"""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core import caching
from numba.extending import register_jitable

from pif_engine.cache import cache_folder

Record: TypeAlias = Any
"""One row of a record array. Kernels read and write its fields as attributes."""

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class BufferFull(Exception):
    """The array named in the argument is too short."""


def new_record(dtype: np.dtype) -> Record:
    return np.zeros(1, dtype)[0]


def subroutine(function: Function) -> Function:
    """A function that only kernels call."""
    return register_jitable(**_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _KernelCache(function)
    return dispatcher


@cache
def _source_digest() -> str:
    """Numba only watches a kernel's own file, but kernels take code and constants from others."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.version_info[:2]}".encode())
    root = Path(__file__).parent
    sources = [root / "network" / "arrays.py", root / "geodesy.py", root / "fixes.py", Path(__file__)]
    for package in ("crf", "discovery", "model", "tracking"):
        sources += sorted((root / package).glob("*.py"))
    for path in sources:
        text = path.read_bytes()
        if path.parent == root or _shapes_kernels(text):
            digest.update(text)
    return digest.hexdigest()[:20]


def _shapes_kernels(source: bytes) -> bool:
    return b"@subroutine" in source or b"@kernel" in source or b"np.dtype(" in source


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
    _locator_classes = (_Locator,)


class _KernelCache(caching.FunctionCache):
    _impl_class = _KernelCacheImpl
    _has_announced = False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = super().load_overload(sig, target_context)
        if compiled is None and not _KernelCache._has_announced:
            _KernelCache._has_announced = True
            print("pif: compiling the kernels for this machine; this happens once", file=sys.stderr, flush=True)
        return compiled
