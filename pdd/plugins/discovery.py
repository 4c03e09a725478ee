"""Loads installed plugins, which may themselves use the registry while they load."""

import os
import sys
import threading
import warnings
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points

from pdd.errors import PluginWarning


class Discovery:
    """The entry points still to load. With PDD_NO_PLUGINS set, only those that ship with pdd."""

    def __init__(self) -> None:
        self._waiting: dict[str, EntryPoint] = {}
        self._adding: set[tuple[int, str]] = set()
        for point in sorted(entry_points(group="pdd"), key=lambda point: point.name):
            if os.environ.get("PDD_NO_PLUGINS") and not point.module.startswith("pdd_builtins."):
                continue
            if all(point.value != other.value for other in self._waiting.values()):
                taken = point.name in self._waiting
                self._waiting[f"{point.name} ({point.value})" if taken else point.name] = point

    def load(self, add: Callable[[object, str], None]) -> None:
        """Add what is waiting. A half-imported plugin is added as it is, and again next time."""
        for name, point in list(self._waiting.items()):
            if name not in self._waiting or (threading.get_ident(), name) in self._adding:
                continue
            try:
                self._add(add, point.load(), name)
            except Exception as error:
                if _half_imported(point.module) or _half_imported(_lacking_module(error)):
                    continue
                if self._waiting.pop(name, None):
                    add(object(), name)  # in place of what it offered while half imported
                    warnings.warn(
                        f"plugin {point.name!r} ({point.value}) is broken and was left out: "
                        f"{type(error).__name__}: {error}",
                        PluginWarning,
                        stacklevel=2,
                    )
            if not _half_imported(point.module):
                self._waiting.pop(name, None)

    def _add(self, add: Callable[[object, str], None], plugin: object, name: str) -> None:
        """A hook that looks something up must not be called again by that look-up."""
        self._adding.add(mark := (threading.get_ident(), name))
        try:
            add(plugin, name)
        finally:
            self._adding.remove(mark)


def _half_imported(module: str) -> bool:
    spec = getattr(sys.modules.get(module), "__spec__", None)
    return bool(getattr(spec, "_initializing", False))


def _lacking_module(error: Exception) -> str:
    """The module in which a name was not found, if that is the error."""
    if isinstance(error, ImportError):
        return error.name or ""
    return str(getattr(getattr(error, "obj", None), "__name__", ""))
