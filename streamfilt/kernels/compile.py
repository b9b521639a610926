"""How kernels are compiled and cached.

No kernel uses fast-math: NaN marks a missing value, and a fixed order of operations is what
makes `update`, `update_many` and a restored filter agree bit for bit.
"""

import functools
import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, registry, types
from numba.core.runtime import rtsys
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger("streamfilt")
_notices: dict[Any, tuple[str, str]] = {}  # each entry point's purpose and outlook


def builtin(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that emits LLVM code. Kernels call it without its first argument."""
    return cast(Callable[..., Any], intrinsic(definition))


def inner(function: Function) -> Function:
    """Mark a function that only kernels call. It is inlined, unless it calls `cold_path`."""
    compiled = numba.njit(
        error_model="numpy", forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
    )(function)
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Mark a function that only kernels call, and that has loops of its own. LLVM may inline it."""
    compiled = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(
        function
    )
    return cast(Function, compiled)


@builtin
def cold_path(_: Any) -> Any:
    """Called first in an `inner` function that few steps need, to keep it out of their way.

    Inlined, its loops would claim the registers that every step needs.
    """

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        attributes = builder.function.attributes
        attributes.discard("alwaysinline")
        attributes.add("noinline")
        attributes.add("cold")
        return context.get_dummy_value()

    return types.none(), emit


def entry(
    purpose: str, *, nogil: bool = True, inlines: ModuleType | None = None
) -> Callable[[Function], Function]:
    """Mark a function that Python calls. It compiles on first use and is cached on disk.

    `purpose` completes "compiling ..." in the notice, and must be unique to the function.
    `inlines` is a module outside this package whose `inner` functions it calls. A change to any
    file of this package, of the function's folder or of that module's compiles it again.
    """

    def decorate(function: Function) -> Function:
        # numba names the cache after the function, and checks only that function's own file.
        sources = _digest_beside(__file__) + _digest_beside(inspect.getfile(function))
        if inlines is not None:
            sources += _digest_beside(inspect.getfile(inlines))
        digest = hashlib.sha256(sources + purpose.encode()).hexdigest()[:16]
        function.__qualname__ = f"{function.__name__}_{digest}"
        compiled = numba.njit(function, nogil=nogil, error_model="numpy", no_cfunc_wrapper=True)
        try:
            compiled._cache = _Cache(function)
            outlook = "later runs load it from disk"
        except RuntimeError:  # neither the install nor the user's cache folder is writable
            outlook = "set NUMBA_CACHE_DIR to a writable folder to keep it for later runs"
        _notices[compiled] = purpose, outlook
        return cast(Function, compiled)

    return decorate


def direct(kernel: Function, *example: Any) -> Function:
    """An entry point compiled for arguments like these, to be called with no look at their types.

    That look takes about as long as a filter's step.
    """
    dispatcher: Any = kernel
    if not dispatcher.overloads:
        dispatcher.compile(tuple(map(numba.typeof, example)))
    (compiled,) = dispatcher.overloads.values()
    return cast(Function, compiled.entry_point)


def has_avx512() -> bool:
    """Whether numba is compiling for a machine that has it."""
    _, _, features = registry.cpu_target.target_context.codegen().magic_tuple()
    return "+avx512f" in features


@functools.cache
def _digest_beside(path: str) -> bytes:
    """Of every source file in and below a file's folder."""
    files = sorted(Path(path).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's own cache readies the whole compiler before a load, which doubles a warm start."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if not hasattr(self, "_load_overload"):  # a numba that is laid out differently
            return super().load_overload(sig, target_context)
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class _Notice(event.Listener):  # type: ignore[misc]
    """Says why the program pauses. numba sends no event for a load from its cache.

    The log record's `compile_outlook` says whether the result is kept, for those who reword it.
    """

    def on_start(self, event: Any) -> None:
        if notice := _notices.get(event.data["dispatcher"]):
            purpose, outlook = notice
            message = "streamfilt: compiling %s. This takes a few seconds; %s."
            _log.warning(message, purpose, outlook, extra={"compile_outlook": outlook})

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Notice())
