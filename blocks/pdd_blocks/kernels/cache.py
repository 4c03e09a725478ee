"""Compiled kernels on disk. Whatever goes wrong there only costs a compilation.

Numba's own files will not do: it writes an index before the code, so a full disk leaves a new
index that points to old code. Here an entry is one file that carries its own checksum.
"""

import hashlib
import logging
import os
import pickle
import sys
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from pdd.outputs import atomic_output
from pdd_blocks.kernels.fingerprint import fingerprint

_SUFFIX = ".pdd.nbc"
_CHECKSUM_BYTES = 32
_UNUSED_SECONDS = 30 * 24 * 3600


class KernelCache(NullCache):  # type: ignore[misc]
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    warned: ClassVar[bool] = False

    def __init__(self, function: Any, options_digest: bytes) -> None:
        self._function, self._options_digest = function, options_digest

    @cached_property
    def _place(self) -> Any:
        """Numba's choice among NUMBA_CACHE_DIR, `__pycache__` and the user's cache, or None."""
        try:
            return CompileResultCacheImpl(self._function)
        except (RuntimeError, OSError):
            return None

    @property
    def cache_path(self) -> str | None:
        return None if self._place is None else str(self._place.locator.get_cache_path())

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Not `context.refresh()`, which imports all that numba can compile, and SciPy with it.
        rtsys.initialize(context)
        with suppress(Exception):
            entry = self._entry(signature, context.codegen())
            content = entry.read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == self._checksum(code):
                with suppress(OSError):
                    os.utime(entry)
                return self._place.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            entry = self._entry(signature, compiled.codegen)
            if self._place.check_cachable(compiled):
                self._place.locator.ensure_cache_path()
                self._remove_stale(entry.parent)
                code = dumps(self._place.reduce(compiled))
                with atomic_output(entry) as draft:
                    draft.write_bytes(self._checksum(code) + code)
        except Exception as error:
            if not KernelCache.warned:
                KernelCache.warned = True
                logging.getLogger("pdd").warning(
                    "Kernels cannot be cached, so every run compiles them (%s). "
                    "Set NUMBA_CACHE_DIR to a folder that has room and can be written.",
                    error,
                )

    @property
    def _name(self) -> str:
        """The module and the function, without numba's line number."""
        return str(self._place.filename_base.rpartition("-")[0])

    def _entry(self, signature: Any, codegen: Any) -> Path:
        """The name leaves out the sources, so that new code takes the place of the old."""
        if self.cache_path is None:
            raise OSError("there is nowhere to write")
        # Environments with other versions can share one checkout.
        versions = sys.implementation.cache_tag, numba.__version__
        target = repr((signature, codegen.magic_tuple(), versions))
        variant = hashlib.sha256(target.encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self._name}-{variant}{_SUFFIX}")

    def _checksum(self, code: bytes) -> bytes:
        """Fails to match if the entry is damaged, and if it was made from other sources."""
        return hashlib.sha256(self._options_digest + fingerprint(self._function) + code).digest()

    def _remove_stale(self, folder: Path) -> None:
        """Entries that no run has loaded for a month, and this kernel's in numba's own format."""
        with suppress(OSError):
            # The second are the drafts of writers that were killed.
            for entry in [*folder.glob(f"*{_SUFFIX}"), *folder.glob(".pdd-*.nbc")]:
                if entry.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                    entry.unlink()
            for entry in folder.glob(f"{self._name}-*.py3*.nb[ic]"):
                entry.unlink()
