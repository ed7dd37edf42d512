"""How kernels are compiled.

Kernels never allocate: they work in arrays that Python made. That lets them drop numba's reference counting, which
otherwise costs more than the search itself. A kernel that runs out of room raises `BufferFull`.

Left to itself, numba optimises and emits machine code for every function again inside each of its callers, which took
minutes here. So subroutines are only translated, and a kernel is optimised once, as a whole. This uses numba's
internals, hence its narrow version pin.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite.binding import Linkage
from numba import types
from numba.core import codegen, compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from pif_engine.jit.cache import KernelCache
from pif_engine.jit.plain import plain_kernel

IS_PLAIN_PYTHON = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]

Record: TypeAlias = Any
"""One row of a record array. Kernels read and write its fields as attributes."""

Function = TypeVar("Function", bound=Callable[..., Any])

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


class BufferFull(Exception):
    """The array named in the argument is too short."""


def new_record(dtype: np.dtype) -> Record:
    return np.zeros(1, dtype)[0]


def kernel(function: Callable[..., Any]) -> Any:
    """Decorates a function that is compiled and that Python calls. It releases the GIL and is cached on disk."""
    if IS_PLAIN_PYTHON:
        return plain_kernel(function)
    options: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(nogil=True, pipeline_class=_KernelCompiler, **options)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def subroutine(function: Function) -> Function:
    """Decorates a function that only kernels call.

    Arguments annotated int, float or bool are widened to those types.
    """
    if IS_PLAIN_PYTHON:
        return function

    @cache
    def translated(argument_types: tuple[Any, ...]) -> Any:
        target = cpu_target.target_context
        flags: Any = compiler.Flags()
        flags.nrt, flags.error_model = False, "numpy"
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _SubroutineLibrary(target.codegen(), function.__qualname__)
        return compiler.compile_extra(
            cpu_target.typing_context, target, function, argument_types, None, flags, {}, library=library
        )

    class Call(AbstractTemplate):
        key = function

        def generic(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
            pairs = zip(inspect.signature(function).parameters.values(), args, strict=True)
            return translated(
                tuple(_SCALARS.get(each.annotation) or types.unliteral(arg) for each, arg in pairs)
            ).signature

    infer_global(function, types.Function(Call))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, args)

    return function


@subroutine
def unsigned(index: int) -> Any:
    """Returns the index as unsigned, so that numba need not check whether it counts from the end."""
    return np.uint64(index)


class _SubroutineLibrary(codegen.JITCodeLibrary):
    """Holds one function's code and a list of what it calls."""

    def finalize(self) -> None:
        self._finalized = True


class _KernelLibrary(codegen.JITCodeLibrary):
    def finalize(self) -> None:
        # Callers go first: the linker leaves out a function that nothing refers to yet.
        self._linking_libraries = _callers_first(self._linking_libraries)
        super().finalize()

    def _optimize_final_module(self) -> None:
        # Private functions can lose the arguments that they do not use, which is most of a tuple of arrays.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


def _callers_first(libraries: list[Any]) -> list[Any]:
    callees_first: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in callees_first:
            for callee in library._linking_libraries if isinstance(library, _SubroutineLibrary) else ():
                visit(callee)
            callees_first[library] = None

    for library in libraries:
        visit(library)
    return list(reversed(callees_first))


class _KernelCompiler(compiler.Compiler):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
