"""Compiles the numerical kernels with numba, caches the machine code, and tells the user when it has to compile.

Machine code is kept in the first of these that can be written: `NUMBA_CACHE_DIR`, the package's `__pycache__`, the
user's cache folder. With none, each process compiles for itself. numba is imported with the first kernel, so that the
command line can import this module and still start quickly.
"""

from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from typing import Any, TypeVar, cast

Kernel = TypeVar("Kernel", bound=Callable[..., object])

ONCE = "Compiling the numerical kernels. This happens once, and takes under half a minute."
EVERY_TIME = (
    "Compiling the numerical kernels. No cache folder can be written, so every run does this: "
    "set NUMBA_CACHE_DIR to a writable folder."
)

_listeners: list[Callable[[str], object]] = []


def kernel(function: Kernel) -> Kernel:
    """Compile `function` with numba on first use, and keep the machine code on disk.

    A kernel may call only kernels of its own file, because the cache is renewed when that one file changes. Sums may
    be taken in any order, as they are by BLAS. NaN and infinity keep their meaning.
    """
    import numba

    dispatcher = numba.njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}, no_cfunc_wrapper=True)(
        function
    )
    dispatcher._cache = _SharedCache(function)
    return cast(Kernel, dispatcher)


def announce_compilation(say: Callable[[str], object]) -> None:
    """Call `say` with one sentence if this process has to compile, before it starts to."""
    _listeners[:] = [say]


class _SharedCache:
    """numba's disk cache, made safe for many processes at once and for a damaged or full disk.

    numba numbers a function's compiled versions in one index, without a lock. Two processes that add different
    versions together can leave the index naming the other's code. Here each version has files of its own, named by
    a digest of all that it depends on and written by atomic renames, so that any two writers write the same thing.

    It uses private names of numba. If a release changes them, the kernels still work, and are compiled every time.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        try:
            from numba.core.caching import FunctionCache

            self._disk: Any = FunctionCache(function)
            self._stamp = self._disk._impl.locator.get_source_stamp()
        except Exception:  # no writable folder, or another numba
            self._disk = None

    @property
    def cache_path(self) -> str | None:
        return None if self._disk is None else str(self._disk.cache_path)

    def load_overload(self, signature: object, context: Any) -> object:
        if self._disk is not None:
            # A damaged pickle can raise anything, and compiling again always repairs it.
            with suppress(Exception):
                self._select(signature, context.codegen())
                if (code := self._disk.load_overload(signature, context)) is not None:
                    return code
        while _listeners:
            _listeners.pop()(EVERY_TIME if self._disk is None else ONCE)
        return None

    def save_overload(self, signature: object, code: Any) -> None:
        if self._disk is None:
            return
        with suppress(Exception):
            self._select(signature, code.codegen)
            self._disk.flush()  # saving reads the index first, and it may be the damaged file
            self._disk.save_overload(signature, code)

    def _select(self, signature: object, codegen: object) -> None:
        """Point numba at the files of one version."""
        import numba
        from numba.core.caching import IndexDataCacheFile

        version = repr((self._disk._index_key(signature, codegen), self._stamp, numba.__version__))
        name = f"{self._disk._impl.filename_base}.{sha256(version.encode()).hexdigest()[:16]}"
        self._disk._cache_file = IndexDataCacheFile(self._disk.cache_path, name, self._stamp)
