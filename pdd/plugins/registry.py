"""Finds plugins and looks up what they offer by name."""

import importlib
import inspect
from collections.abc import Mapping
from functools import cache, cached_property
from types import SimpleNamespace
from typing import Any

import pluggy
from attrs import frozen

from pdd.errors import InputError, PluginError, known_keywords, unknown_name
from pdd.plugins import hookspecs
from pdd.plugins.discovery import Discovery

HOOKS = {
    "problem": "pdd_problems",
    "method": "pdd_methods",
    "block solver": "pdd_block_solvers",
    "stage": "pdd_stages",
    "goal": "pdd_goals",
    "handler": "pdd_handlers",
    "experiment": "pdd_experiments",
    "command": "pdd_commands",
}
_NAME_FORMS = {
    "goal": "problem.goal",
    "stage": "problem.stage",
    "method": "problem.method",
    "block solver": "problem.block.solver",
}


@frozen
class Lazy:
    """An object named as "module:attribute", imported on first use, and its one-line summary."""

    target: str
    summary: str = ""


@frozen
class Entry:
    """One thing that a plugin offers."""

    plugin: str
    offered: Any

    @property
    def summary(self) -> str:
        if isinstance(self.offered, Lazy):
            return self.offered.summary
        text = getattr(self.offered, "help", None) or inspect.getdoc(self.offered) or ""
        return str(text).strip().partition("\n")[0]

    @cached_property
    def _module(self) -> Any:
        return importlib.import_module(self.offered.target.partition(":")[0])

    def load(self) -> Any:
        if not isinstance(self.offered, Lazy):
            return self.offered
        try:
            return getattr(self._module, self.offered.target.partition(":")[2])
        except Exception as error:
            raise PluginError(
                f"plugin {self.plugin!r} cannot load {self.offered.target}: {error}"
            ) from error


_Offers = dict[str, dict[str, Any]]


def _offers_of(plugin: object, name: str) -> _Offers:
    """Call a plugin's hooks: each kind's names and objects."""
    manager = pluggy.PluginManager("pdd")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin() if isinstance(plugin, type) else plugin, name)
    manager.check_pending()
    offers: _Offers = {kind: {} for kind in HOOKS}
    for kind, hook in HOOKS.items():
        form = _NAME_FORMS.get(kind, "name")
        for answer in getattr(manager.hook, hook)():
            if not isinstance(answer, Mapping):
                raise PluginError(f"{hook} must return a mapping from names to objects")
            for key in answer:
                if not isinstance(key, str) or key.count(".") < form.count("."):
                    raise PluginError(f"{kind} name {key!r} must have the form {form!r}")
            offers[kind].update(answer)
    return offers


@frozen
class Changes:
    """How a process's plugins differ from the installed ones: what its workers must follow."""

    added: Mapping[str, object]
    removed: frozenset[str]


class Registry:
    """The plugins of one process. Hooks are called when a plugin is added, not at each look-up."""

    def __init__(self) -> None:
        self._discovery = Discovery()
        self._installed: dict[str, _Offers] = {}
        self._offers: dict[str, _Offers] = {}
        self.in_process: dict[str, object] = {}
        self._claims: dict[tuple[str, str], list[Entry]] = {}  # replaced whenever offers change

    def discover(self) -> None:
        """Add the installed plugins that are still to load."""
        self._discovery.load(self._add_installed)

    def _add_installed(self, plugin: object, name: str) -> None:
        self._offers[name] = self._installed[name] = _offers_of(plugin, name)
        self._claims = {}

    def add(self, plugin: object, name: str) -> None:
        """Add a plugin whole or not at all."""
        if name in self._offers:
            raise PluginError(f"a plugin named {name!r} is registered already")
        self._offers[name] = _offers_of(plugin, name)
        self._claims = {}

    def remove(self, name: str) -> None:
        if name not in self._offers:
            raise unknown_name("plugin", name, self._offers)
        del self._offers[name]
        self._claims = {}
        self.in_process.pop(name, None)

    def changes(self) -> Changes:
        return Changes(dict(self.in_process), frozenset(self._installed.keys() - self._offers))

    def follow(self, changes: Changes) -> None:
        """In a worker, have exactly its caller's plugins, whatever an earlier caller had."""
        offers = {name: its for name, its in self._installed.items() if name not in changes.removed}
        offers |= {name: _offers_of(plugin, name) for name, plugin in changes.added.items()}
        # In one step, since the worker's other threads may be looking names up.
        self._offers, self.in_process, self._claims = offers, dict(changes.added), {}

    def entries(self, kind: str) -> dict[str, list[Entry]]:
        """Each name of this kind with every plugin's claim to it."""
        if kind not in HOOKS:
            raise unknown_name("kind", kind, HOOKS)
        found: dict[str, list[Entry]] = {}
        for plugin, offers in self._offers.copy().items():
            for name, offered in offers[kind].items():
                found.setdefault(name, []).append(Entry(plugin, offered))
        return found

    def claims(self, kind: str, name: str) -> list[Entry]:
        """Every plugin's claim to one name."""
        if not (known := self._claims).get((kind, name)):
            known[kind, name] = self.entries(kind).get(name, [])
        return known[kind, name]

    def require_unique(self, plugin: str) -> None:
        """Refuse a plugin that claims a name which another has."""
        for kind, offers in self._offers[plugin].items():
            claims = self.entries(kind)
            for name in offers:
                _only(kind, name, claims[name])


def _only(kind: str, name: str, claims: list[Entry]) -> Entry:
    if len(claims) > 1:
        plugins = " and ".join(repr(claim.plugin) for claim in claims)
        raise PluginError(f"duplicate {kind} {name!r}: plugins {plugins} both register it")
    return claims[0]


_the_registry = cache(Registry)


def registry() -> Registry:
    """This process's registry, with the installed plugins."""
    found = _the_registry()
    found.discover()
    return found


def _in_scope(kind: str, scope: str) -> dict[str, list[Entry]]:
    prefix = f"{scope}." if scope else ""
    return {
        name.removeprefix(prefix): claims
        for name, claims in registry().entries(kind).items()
        if name.startswith(prefix)
    }


def available(kind: str, scope: str = "") -> list[str]:
    """List what is registered.

    Args:
        kind: "problem", "method", "block solver", "stage", "goal", "handler", "experiment" or
            "command".
        scope: the leading part of dotted names, such as a problem's name.

    Returns:
        The names within the scope, sorted and without the scope.

    Example:
        >>> import pdd
        >>> "multicast" in pdd.available("problem")
        True
    """
    return sorted(_in_scope(kind, scope))


def lookup(kind: str, name: str, scope: str = "") -> Any:
    """Fetch what is registered under a name.

    Args:
        kind: "problem", "method", "block solver", "stage", "goal", "handler", "experiment" or
            "command".
        name: one of the names that `available(kind, scope)` lists.
        scope: the leading part of a dotted name, such as a problem's name.

    Returns:
        The registered object. A `Lazy` one is imported first.

    Example:
        >>> import pdd
        >>> example = pdd.lookup("problem", "multicast")
        >>> list(example(seed=1).blocks)
        ['level', 'beams']
    """
    claims = registry().claims(kind, f"{scope}.{name}" if scope else str(name))
    if not (isinstance(name, str) and claims):
        raise unknown_name(f"{scope} {kind}".strip(), name, _in_scope(kind, scope))
    return _only(kind, name, claims).load()


def build(kind: str, name: str, scope: str = "", **arguments: Any) -> Any:
    """Call what is registered under a name with these arguments, in their order."""
    builder = lookup(kind, name, scope)
    try:
        return builder(*arguments.values())
    except TypeError as error:
        raise PluginError(
            f"{kind} {name!r} failed ({error}): it must be registered as a function "
            f"build({', '.join(arguments)}) that returns the {kind}"
        ) from error


@known_keywords
def register(
    plugin: object = None,
    *,
    name: str | None = None,
    problems: Mapping[str, Any] | None = None,
    methods: Mapping[str, Any] | None = None,
    block_solvers: Mapping[str, Any] | None = None,
    stages: Mapping[str, Any] | None = None,
    goals: Mapping[str, Any] | None = None,
    handlers: Mapping[str, Any] | None = None,
    experiments: Mapping[str, Any] | None = None,
    commands: Mapping[str, Any] | None = None,
) -> str:
    """Add a plugin to this process. Give either `plugin`, or dicts from names to objects.

    Args:
        plugin: a module, class or object with hooks that are marked `@pdd.hookimpl`.
        name: the plugin's name. Registering again under it replaces the plugin, so a notebook
            cell can be rerun.
        problems: `{"name": example}`, where `example(seed=0, **settings)` gives a `Problem`.
        methods: whole algorithms, as `{"problem.method": function}`.
        block_solvers: `{"problem.block.solver": build}`, where `build(problem.data)` gives a block.
        stages: steps of a problem's default method, as `{"problem.stage": function}`.
        goals: what a problem can be asked to maximise, as `{"problem.goal": build}`.
        handlers: `{"name": build}`, where `build(shape, bits)` gives a set of matrices.
        experiments: how studies run a problem, as `{"problem": build}`.
        commands: subcommands of `pdd`, as `{"name": click_command}`.

    Returns:
        The plugin's name, which `unregister` takes.

    Raises:
        PluginError: another plugin has one of the names, or a name has the wrong form.

    Example:
        >>> import pdd
        >>> def parabola(seed=0, *, centre=1.0):
        ...     return pdd.formulate(lambda x: (x - centre) ** 2, {"x": 0})
        >>> name = pdd.register(problems={"parabola": parabola})
        >>> print(pdd.solve(pdd.lookup("problem", "parabola")(centre=2)).state.x.round(3))
        2.0
        >>> pdd.unregister(name)
    """
    given = problems, methods, block_solvers, stages, goals, handlers, experiments, commands
    offers = {hook: its for hook, its in zip(HOOKS.values(), given, strict=True) if its is not None}
    if (plugin is None) == (not offers):
        raise InputError("give register either a plugin or keywords such as methods={...}")
    plugins = registry()
    previous = plugins.in_process.get(name or "")
    name = name or getattr(plugin, "__name__", None) or f"in-process-{id(plugin or offers):x}"
    if plugin is None:
        plugin = _plugin_offering(offers)
    if previous is not None:
        plugins.remove(name)
    try:
        _add_in_process(plugins, plugin, name)
    except Exception:
        if previous is not None:
            _add_in_process(plugins, previous, name)
        raise
    return name


def unregister(name: str) -> None:
    """Remove the plugin that `register` gave this name."""
    registry().remove(name)


def _add_in_process(plugins: Registry, plugin: object, name: str) -> None:
    plugins.add(plugin, name)
    try:
        plugins.require_unique(name)
    except PluginError:
        plugins.remove(name)
        raise
    plugins.in_process[name] = plugin


class _Hooks(SimpleNamespace):
    """pluggy keeps plugins in sets, and a plain namespace cannot be hashed."""

    __hash__ = object.__hash__  # type: ignore[assignment]


def _plugin_offering(offers: Mapping[str, Mapping[str, Any]]) -> object:
    hooks = {hook: hookspecs.hookimpl(lambda its=its: its) for hook, its in offers.items()}
    return _Hooks(**hooks)
