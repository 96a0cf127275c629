"""Numba's cache on disk, keyed on the text of the shared files and of the kernel's own family.

Numba's own key is the one file that defines the kernel, so it misses changes in the functions that it calls.
"""

import hashlib
import inspect
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache


def _digest(source: Path) -> str:
    if not source.is_file():
        raise RuntimeError(f"there is no folder of sources around {source}")
    digest = hashlib.sha256(numba.__version__.encode())
    for folder in (Path(__file__).parent, source.parent):
        for path in sorted(folder.glob("[!.]*.py")):
            digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:20]


class _Locator:
    """A folder for each digest, in the writable place that Numba found. Versions never share a file."""

    def __init__(self, found: Any, digest: str) -> None:
        place = Path(found.get_cache_path())
        # There Numba adds a folder for each install, and we want equal sources to share their code.
        if numba.config.CACHE_DIR and place.parent == Path(numba.config.CACHE_DIR):
            place = place.parent
        self._path, self._digest = str(place / f"polyconvex-{digest}"), digest
        self.get_disambiguator = found.get_disambiguator

    def get_cache_path(self) -> str:
        return self._path

    def ensure_cache_path(self) -> None:
        os.makedirs(self._path, exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._digest


class _Implementation(CompileResultCacheImpl):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._digest = _digest(Path(inspect.getfile(function)))
        super().__init__(function)

    @property
    def locator(self) -> _Locator:
        return _Locator(self._locator, self._digest)


class SourceCache(FunctionCache):
    """Raises RuntimeError if no place is writable, or the sources are not files."""

    _impl_class = _Implementation

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # on a full disk, the next run compiles again
            super().save_overload(signature, compiled)
