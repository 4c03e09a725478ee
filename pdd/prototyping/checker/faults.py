"""What the checker reports."""

from collections.abc import Sequence
from typing import Literal

from attrs import frozen

Kind = Literal[
    "ascent",
    "dual",
    "set",
    "shape",
    "dtype",
    "mutation",
    "gradient",
    "nan",
    "exception",
    "idle",
    "descent",
]


@frozen
class Fault:
    """One way in which one block falls short, with the numbers that show it."""

    block: str
    kind: Kind
    detail: str

    def __str__(self) -> str:
        return f"block {self.block!r} {self.detail}"


class Steps(dict[str, int]):
    """The steps that each block passed. `notes` name blocks that are safe but gain too little."""

    notes: tuple[Fault, ...] = ()


class CheckError(AssertionError):
    """`pdd.check` found faults. `faults` has one for each block and kind."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__(faults)
        self.faults = tuple(faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))
