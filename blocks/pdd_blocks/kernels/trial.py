"""Trying an unknown numba in another process, where a crash does no harm."""

import hashlib
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import llvmlite
import numba

_ON_TRIAL = "PDD_NUMBA_ON_TRIAL"
_MOST_SECONDS = 120
_SCRIPT = """
import numpy as np
from pdd_blocks import least_squares

a, b = np.random.default_rng(0).normal(size=(2, 5, 6)).view(complex)
raise SystemExit(not np.allclose(least_squares(a, b), np.linalg.pinv(a) @ b))
"""


def passes(folder: str | None, compiler: bytes) -> bool:
    """Whether a kernel is right when compiled, and again when loaded. The verdict is kept."""
    if _ON_TRIAL in os.environ:
        return True
    versions = repr((sys.implementation.cache_tag, numba.__version__, llvmlite.__version__))
    name = f"numba-{hashlib.sha256(versions.encode() + compiler).hexdigest()[:16]}.trial"
    record = None if folder is None else Path(folder, name)
    with suppress(OSError):
        if record and (verdict := record.read_bytes()) in (b"passed", b"failed"):
            return verdict == b"passed"
    passed = _runs() and _runs()
    with suppress(OSError):
        if record:
            record.write_bytes(b"passed" if passed else b"failed")
    return passed


def _runs() -> bool:
    environment = os.environ | {_ON_TRIAL: "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-c", _SCRIPT]
    run = subprocess.run(command, env=environment, capture_output=True, timeout=_MOST_SECONDS)
    return run.returncode == 0
