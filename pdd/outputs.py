"""Output files that are either written whole or not touched."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pdd.errors import InputError

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike, suffixes: tuple[str, ...] = ()) -> Path:
    """Refuse an output that could not be written, before any work is spent on it."""
    target = Path(path)
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {target}: its name must end in {' or '.join(suffixes)}")
    try:
        if target.is_dir():
            raise InputError(f"cannot write {target}: it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {target}: it is read-only")
        _create_beside(target).unlink()
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from error
    return target


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """A temporary path, with the same suffix, that replaces `path` if the block succeeds."""
    target = require_writable(path).resolve()
    draft = _create_beside(target)
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def _create_beside(target: Path) -> Path:
    draft = target.with_name(f".pdd-{secrets.token_hex(6)}{target.suffix}")
    draft.touch(exist_ok=False)
    return draft
