"""How kernels are compiled."""

import gc
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, TypeVar

import numba
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from polyconvex._kernels.cache import SourceCache
from polyconvex._runtime.background import abandonable
from polyconvex._runtime.progress import awaited
from polyconvex._runtime.settings import SharedSetting

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which cost more than their arithmetic.
# The fast-math flags leave out those that assume away NaN and infinity: failures must stay detectable.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}, "_nrt": False}


class _LinkedOnly(Compiler):
    """Leaves optimising and machine code to the kernel at the top. Numba would make both at each level of
    calls, and until the next start the kernel would call those slower copies."""

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx  # a copy, made for this function
        library = self.state.library = context.codegen().create_library(function.__qualname__)
        # Should Numba rename any of these, we only compile and run slower.
        library._optimize_final_module = lambda: None
        if hasattr(library, "_finalized") and hasattr(context, "get_executable"):
            library._finalize_final_module = partial(setattr, library, "_finalized", True)
            context.get_executable = lambda *_: object().__sizeof__  # never called, but a distinct built-in
        return super().compile_extra(function)


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls, and cache it on disk if any place for that is writable."""
    compiled = numba.njit(**_OPTIONS | options)(function)
    with suppress(RuntimeError):
        compiled._cache = SourceCache(function)  # should Numba rename this, we only compile on every run
    with suppress(AttributeError):  # should Numba rename this, a time limit only waits for the compiler
        compiled._compile_for_args = partial(_compile, compiled._compile_for_args)
    return compiled


def _compile(compile_for: Callable[..., Any], *arguments: Any) -> Any:
    """Past a time limit it goes on in the background, for later calls."""
    with awaited("compiling kernels"):
        return abandonable(_WITHOUT_COLLECTION.held()(compile_for), *arguments)


def _pause_collection(undo: ExitStack) -> None:
    """Numba makes millions of objects, and looking for garbage among them takes a seventh of its time."""
    if gc.isenabled():
        gc.disable()
        undo.callback(gc.enable)


_WITHOUT_COLLECTION = SharedSetting(_pause_collection)


def inner(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call. Unlike njit, this compiles no copy for each literal."""
    return register_jitable(no_cfunc_wrapper=True, pipeline_class=_LinkedOnly, **_OPTIONS | options)(function)


def strict_kernel(function: Function) -> Function:
    """Without fast-math, for code whose rounding is accounted for operation by operation."""
    return kernel(function, fastmath=False)


def strict(function: Function) -> Function:
    """The same for a function that kernels call. Python may call it too."""
    return inner(function, fastmath=False)
