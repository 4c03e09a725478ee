"""Penalty dual decomposition: nonconvex problems with coupling constraints, block by block."""

from pdd.arrays import Array, ComplexArray, RealArray
from pdd.engine.loop import Result, solve
from pdd.engine.penalty import Penalty
from pdd.engine.policies import (
    Adaptive,
    Cyclic,
    Order,
    PenaltyOnly,
    Progress,
    RandomBlock,
    Randomized,
    Rule,
    Shuffled,
    Stop,
    Switch,
    UpdateBoth,
)
from pdd.engine.problem import Block, Problem, Set, Stage
from pdd.engine.restarts import best_of
from pdd.engine.result import History, Status
from pdd.engine.runs import Runs
from pdd.errors import BlockError, InputError, NotApplicable, PluginError, PluginWarning
from pdd.plugins.hookspecs import hookimpl
from pdd.plugins.registry import Lazy, available, lookup, register, unregister
from pdd.prototyping.checker.faults import CheckError
from pdd.prototyping.checker.trials import check
from pdd.prototyping.minimize import Minimum, formulate, maximize, minimize

__all__ = [
    "Adaptive",
    "Array",
    "Block",
    "BlockError",
    "CheckError",
    "ComplexArray",
    "Cyclic",
    "History",
    "InputError",
    "Lazy",
    "Minimum",
    "NotApplicable",
    "Order",
    "Penalty",
    "PenaltyOnly",
    "PluginError",
    "PluginWarning",
    "Problem",
    "Progress",
    "RandomBlock",
    "Randomized",
    "RealArray",
    "Result",
    "Rule",
    "Runs",
    "Set",
    "Shuffled",
    "Stage",
    "Status",
    "Stop",
    "Switch",
    "UpdateBoth",
    "available",
    "best_of",
    "check",
    "formulate",
    "hookimpl",
    "lookup",
    "maximize",
    "minimize",
    "register",
    "solve",
    "unregister",
]

__version__ = "0.3.0"
