"""Compiled kernels on disk. Whatever goes wrong there only costs a compilation.

Numba's own files will not do: it writes an index before the code, so a full disk leaves a new
index that points to old code. Here an entry is one file that carries its own checksum.
"""

import hashlib
import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

from pdd.outputs import atomic_output
from pdd_blocks.kernels.fingerprint import fingerprint

_SUFFIX = ".pdd.nbc"
_CHECKSUM_BYTES = 32
_UNUSED_SECONDS = 30 * 24 * 3600


class KernelCache:
    """The entry of one `function` for one `target`: its types, the processor and the versions."""

    warned: ClassVar[bool] = False

    def __init__(
        self, folder: Path, name: str, target: str, function: Any, compiler: bytes
    ) -> None:
        # The file's name leaves out the sources, so that new code takes the place of the old.
        variant = hashlib.sha256(target.encode()).hexdigest()[:16]
        self._name, self._path = name, folder / f"{name}-{variant}{_SUFFIX}"
        self._function, self._compiler = function, compiler

    def load(self) -> bytes | None:
        content = self._path.read_bytes()
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(code):
            return None
        with suppress(OSError):
            os.utime(self._path)
        return code

    def save(self, code: bytes) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._remove_stale(self._path.parent)
        with atomic_output(self._path) as draft:
            draft.write_bytes(self._checksum(code) + code)

    @classmethod
    def warn(cls, error: Exception) -> None:
        """Say once that a kernel could not be kept."""
        if not cls.warned:
            cls.warned = True
            logging.getLogger("pdd").warning(
                "Kernels cannot be cached, so every run compiles them (%s). "
                "Set NUMBA_CACHE_DIR to a folder that has room and can be written.",
                error,
            )

    def _checksum(self, code: bytes) -> bytes:
        """Fails to match if the entry is damaged, and if it was made from other sources."""
        return hashlib.sha256(self._compiler + fingerprint(self._function) + code).digest()

    def _remove_stale(self, folder: Path) -> None:
        """Entries that no run has loaded for a month, and this kernel's in numba's own format."""
        with suppress(OSError):
            # The second are the drafts of writers that were killed.
            for entry in [*folder.glob(f"*{_SUFFIX}"), *folder.glob(".pdd-*.nbc")]:
                if entry.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                    entry.unlink()
            for entry in folder.glob(f"{self._name}-*.py3*.nb[ic]"):
                entry.unlink()
