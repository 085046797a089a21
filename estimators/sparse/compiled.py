"""Inner loops compiled by Numba, on first use, and kept on disk for later processes.

Numba is imported only when a kernel first runs, so that checking a scenario does without it. Its
cache notices changes only in a kernel's own file, so a kernel calls no kernel of another file.
"""

from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function of arrays and numbers, in strict IEEE arithmetic.

    Every new combination of argument types compiles again, and a read-only or strided array
    counts as a new type: pass contiguous arrays of your own.
    """
    return cast(Function, _Kernel(function))


def start_compiler() -> None:
    """Pay now for importing Numba and setting it up, which the first kernel otherwise does."""
    _ready()


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self._dispatcher())(*arguments)

    def _dispatcher(self) -> Any:
        if self._compiled is None:
            self._compiled = _compile(self._function)
            # Numba must find its own kind of object under the names that this kernel calls.
            namespace = self._function.__globals__
            for name in self._function.__code__.co_names:
                if isinstance(namespace.get(name), _Kernel):
                    namespace[name] = namespace[name]._dispatcher()
        return self._compiled


def _compile(function: Callable[..., Any]) -> Any:
    import numba

    options = {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**options)(function)
    if not hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT, for debuggers
        return dispatcher
    _load_without_registries(dispatcher)
    unguarded = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        # Estimators start together. One compiles while the others wait, and then load its work.
        with _lock(dispatcher.stats.cache_path).acquire(poll_interval=0.002):
            return unguarded(signature)

    dispatcher.compile = compile_alone
    return dispatcher


def _load_without_registries(dispatcher: Any) -> None:
    """Before it reads its cache, Numba imports all that it could compile, which doubles the start.
    Finished machine code needs only its memory allocator, and a real compilation imports the rest
    for itself. A version of Numba whose internals differ is left as it is."""
    try:
        from numba.core.runtime import rtsys

        store, initialise = dispatcher._cache, rtsys.initialize
        usual, read = store.load_overload, store._load_overload
    except (ImportError, AttributeError):
        return

    def load(signature: Any, context: Any) -> Any:
        try:
            initialise(context)
            return read(signature, context)
        except Exception:
            return usual(signature, context)

    store.load_overload = load


@cache
def _lock(folder: str) -> Any:
    from filelock import FileLock

    return FileLock(Path(folder) / "kernels.lock")


@kernel
def _ready() -> bool:
    return True
