"""How the solver's loops are compiled."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but infinities and NaN keep their meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
# Later versions of numba load stored code in their own way: a symbol that it lacked would end the process.
_NEWEST_TRIED = (0, 68)


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Damaged machine code would crash, and a save that fails midway leaves the index naming older code."""

    def _load_index(self) -> Any:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        super().save(key, (code, (self._version, self._source_stamp, key, zlib.crc32(code))))

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            code, check = super().load(key)
            if check == (self._version, self._source_stamp, key, zlib.crc32(code)):
                return pickle.loads(code)
        return None


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's cache, except that code which cannot be read or saved is just compiled again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import its compiler and SciPy's linear algebra. Stored code needs neither."""
        if numba.version_info.short <= _NEWEST_TRIED:
            with suppress(Exception):
                from numba.core.runtime import rtsys

                rtsys.initialize(context)
                if found := self._load_overload(signature, context):
                    return found
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


def compiled(function: _Function) -> _Function:
    """`function` as machine code, kept on disk if there is anywhere to write.

    numba notices edits to a function's own file only: after changing a function that another file's
    compiled code calls, delete this package's `__pycache__`.
    """
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)
