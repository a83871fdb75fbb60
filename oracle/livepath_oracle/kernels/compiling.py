"""How kernels are compiled and cached.

numba's cache notices an edit to a kernel's own file, but not to a kernel that it calls in another
file. So each module's kernels are kept in a folder named after its source and all that it imports
from this package. Where no folder can be written, kernels compile at every start. Processes that
share a folder share the work: while one compiles a kernel, the others wait for its result.

Kernels are serial and release the GIL. Those that do not allocate are compiled without
reference counts, which would otherwise cost more than the work of an inner loop.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import pickle
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.extending import overload

from livepath_oracle.kernels.pipeline import KernelCompiler, PartCompiler, PartDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from livepath_oracle\.([\w.]+) import", re.MULTILINE)
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_PART_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
# The process that compiles a kernel may have been suspended, so the others do not wait for ever.
_PATIENCE_SECONDS, _POLL_SECONDS = 60, 0.02


def kernel(function: Function) -> Function:
    """A kernel that Python calls, and that may allocate arrays."""
    return _cached(function)


def brief_kernel(function: Function) -> Function:
    """A kernel so short that it keeps the GIL: getting that back may take far longer."""
    return _cached(function, nogil=False)


def lean_kernel(function: Function) -> Function:
    """A kernel that Python calls, and that neither allocates nor returns arrays."""
    return _cached(function, _nrt=False)


def inner(function: Function) -> Function:
    """A part of a kernel, for other kernels only. It cannot allocate."""
    return cast(Function, PartDispatcher(function, {}, _OPTIONS | _PART_OPTIONS, PartCompiler))


def hot_loop(function: Function) -> Function:
    """As `inner`, but it is called and not inlined. Give it only the arrays that it needs.

    Inlined into a long kernel, a loop may find too few registers, and then runs a fifth slower.
    """
    options = _OPTIONS | _PART_OPTIONS | {"forceinline": False}
    return cast(Function, PartDispatcher(function, {}, options, PartCompiler))


def by_distance_type(for_hops: Function, for_lengths: Function) -> Callable[..., Any]:
    """A part of a kernel that takes an array of distances, then the arguments of these two.

    It calls the first if the distances are uint8, else the second. Only that one is compiled.
    """

    def choice(distances: Any, *arguments: Any) -> None:
        """The name by which numba finds `choose`."""

    def choose(distances: Any, *arguments: Any) -> Callable[..., Any]:
        chosen = for_hops if distances.dtype == numba.uint8 else for_lengths
        return lambda distances, *arguments: chosen(*arguments)

    options = _PART_OPTIONS | {"pipeline_class": PartCompiler}
    overload(choice, jit_options=options, strict=False)(choose)
    return choice


def cache_folder(source: Path) -> Path:
    """Where this file's kernels are kept: under NUMBA_CACHE_DIR, or else the user's cache."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache, "livepath", _digest(source))


@functools.cache
def _digest(source: Path) -> str:
    text = source.read_text(encoding="utf-8")
    parts = [numba.__version__, str(numba.config.BOUNDSCHECK), source.name, text]
    for module in _IMPORT.findall(text):
        path = _PACKAGE.joinpath(*module.split("."))
        parts.append(_digest(path / "__init__.py" if path.is_dir() else path.with_suffix(".py")))
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:16]


def _cached(function: Function, **options: Any) -> Function:
    dispatcher = _Kernel(function, {}, _OPTIONS | options, KernelCompiler)
    with contextlib.suppress(RuntimeError):  # numba's word for a folder that cannot be written
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


class _Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    def compile(self, signature: Any) -> Any:
        """Return the machine code. If it is at hand, do not wait for a thread that is compiling."""
        if known := self.overloads.get(signature):
            return known.entry_point
        # numba's lock comes first, as it does for a kernel that another one calls.
        with global_compiler_lock, self._turn_to_compile(signature):
            return super().compile(signature)

    @contextlib.contextmanager
    def _turn_to_compile(self, signature: Any) -> Iterator[None]:
        """Wait for any other process that is compiling this kernel for these types."""
        name = hashlib.sha256(f"{self.__qualname__}{signature}".encode()).hexdigest()[:16]
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError):  # there is no folder, or it has no locks
                if folder := self._cache.cache_path:
                    file = held.enter_context(open(Path(folder, f"{name}.lock"), "wb"))
                    _lock(file.fileno())
                    held.callback(fcntl.flock, file, fcntl.LOCK_UN)  # a fork may keep it open
            yield


def _lock(descriptor: int) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(_POLL_SECONDS)


class _Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
    def get_cache_path(self) -> str:
        return str(cache_folder(Path(self._py_file)))

    def get_source_stamp(self) -> str:
        """Not the file's time, so that every copy of the same source shares its kernels."""
        return _digest(Path(self._py_file))


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)  # numba's others would not notice an edit to another file


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Whatever is wrong with the files costs a compilation, and no more."""

    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own would first import all that only its compiler needs, for half a second."""
        rtsys.initialize(context)
        try:
            found = self._load_overload(signature, context)
        except Exception:  # numba syncs no file, so a loss of power can leave one cut short
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # Two processes that compile a kernel for different types at once can swap their files.
        return found if found and found.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)
