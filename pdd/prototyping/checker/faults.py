"""What the checker reports."""

from collections.abc import Sequence
from typing import Literal

from attrs import frozen

Kind = Literal[
    "ascent", "dual", "set", "shape", "dtype", "mutation", "gradient", "nan", "exception"
]


@frozen
class Fault:
    """One way in which one block breaks the contract, with the numbers that show it."""

    block: str
    kind: Kind
    detail: str

    def __str__(self) -> str:
        return f"block {self.block!r} {self.detail}"


class CheckError(AssertionError):
    """`pdd.check` found faults. `faults` has one for each block and kind."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__(faults)
        self.faults = tuple(faults)

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))
