"""The text that Octave's `save` writes by default, even to a name that ends in .mat."""

import math
import re

import numpy as np

from pdd.arrays import Array
from pdd.errors import InputError
from pdd.files.cells import stacked
from pdd.files.variables import Budget, Variable, in_memory, within

_START = re.compile(r"^[#%] name: .*\n\s*[#%] type: ", re.M)
_KEYWORD = re.compile(r"[#%] *(\w+): *(.*)")
_NUMBERS = re.compile(r"(float )?(complex |u?int\d+ )?(scalar|matrix)|bool( matrix)?")
_PAIR = re.compile(r"\(([^,()]+),([^,()]+)\)")


def wrote(text: str) -> bool:
    """Whether this text is Octave's."""
    return text.startswith("# Created by Octave") or bool(_START.search(text, 0, 4096))


def variables(text: str) -> list[Variable]:
    """Every variable of the text, with structs and cells opened."""
    parser, found = _Parser(text), []
    while parser.skip_to_name():
        found += parser.variable(0)
    if not text.endswith("\n"):
        raise parser.error("the file ends in the middle of a line, so it is truncated")
    return found


class _Parser:
    def __init__(self, text: str) -> None:
        self.lines, self.row, self.budget = text.split("\n"), 0, Budget()

    def error(self, cause: str) -> InputError:
        return InputError(f"row {min(self.row + 1, len(self.lines))}: {cause}")

    def peek(self) -> str | None:
        """The next line that is not blank."""
        while self.row < len(self.lines):
            if line := self.lines[self.row].strip():
                return line
            self.row += 1
        return None

    def keyword(self, key: str) -> str | None:
        """The value of a `# key: value` line, if that comes next."""
        match = _KEYWORD.fullmatch(self.peek() or "")
        if match is None or match[1] != key:
            return None
        self.row += 1
        return match[2]

    def count(self, key: str) -> int:
        value = self.keyword(key)
        if value is None or not value.isdecimal():
            raise self.error(f"expected '# {key}:' and a number; the file is truncated or damaged")
        return int(value)

    def skip_to_name(self, *keys: str) -> bool:
        """Go to the next variable, or to a line with one of these keys."""
        while (line := self.peek()) is not None:
            if (match := _KEYWORD.fullmatch(line)) and match[1] in ("name", *keys):
                return True
            self.row += 1
        return False

    def shape(self) -> tuple[tuple[int, ...], bool]:
        """The shape, and whether the values go down the columns instead of row by row."""
        if self.keyword("ndims") is None:
            return (self.count("rows"), self.count("columns")), False
        sizes = (self.peek() or "?").split()
        if not all(size.isdecimal() for size in sizes):
            raise self.error("expected the lengths of the axes; the file is truncated or damaged")
        self.row += 1
        return tuple(map(int, sizes)), True

    def variable(self, depth: int) -> list[Variable]:
        self.budget.spend(depth)
        name, kind = self.keyword("name"), self.keyword("type")
        if name is None or kind is None:
            raise self.error("expected '# name:' and '# type:'; the file is truncated or damaged")
        found = self.value(kind.removeprefix("global "), name, depth + 1)
        return found if name == "<cell-element>" else within(name, found)

    def value(self, kind: str, name: str, depth: int) -> list[Variable]:
        if _NUMBERS.fullmatch(kind):
            shape, by_column = self.shape() if kind.endswith("matrix") else ((1, 1), False)
            values = self.numbers(name, shape, "complex" in kind)
            return [
                in_memory("", values.reshape(shape, order="F" if by_column else "C"), matlab=True)
            ]
        if kind == "cell":
            shape = self.shape()[0]
            # A count beyond the file's lines is damage, which the walk names better.
            self.budget.expect(min(math.prod(shape), len(self.lines)), depth)
            cells = [self.variable(depth) for _ in range(math.prod(shape))]
            return stacked(shape, cells.__getitem__)
        if kind in ("struct", "scalar struct"):
            self.shape()  # Each field of a struct array is a cell of that shape.
            return [part for _ in range(self.count("length")) for part in self.variable(depth)]
        if kind in ("string", "sq_string") and (rows := self.keyword("elements")) is not None:
            return [in_memory("", np.array([self.string() for _ in range(int(rows))], str))]
        # Function handles and objects hold variables, which are not the file's own.
        if self.skip_to_name("length") and (inner := self.keyword("length")) is not None:
            for _ in range(int(inner)):
                self.variable(depth)
        fix = " (save full(H))" if re.search("sparse|diagonal|permutation", kind) else ""
        return [Variable("", (), f"an Octave {kind}{fix}")]

    def string(self) -> str:
        size, lines = self.count("length") + 1, []
        while size > 0 and self.row < len(self.lines):
            lines.append(self.lines[self.row])
            size -= len(lines[-1].encode()) + 1
            self.row += 1
        return "\n".join(lines).rstrip()

    def numbers(self, name: str, shape: tuple[int, ...], is_complex: bool) -> Array:
        values: list[float] = []
        while (line := self.peek()) is not None and line[0] not in "#%":
            for word in line.split():
                pair = _PAIR.fullmatch(word)
                parts = pair.groups() if pair and is_complex else (word, "0")[: 1 + is_complex]
                try:
                    values += [math.nan if part == "NA" else float(part) for part in parts]
                except ValueError:
                    raise self.error(f"{word[:40]!r} in {name} is not a number") from None
            self.row += 1
        array = np.array(values).view(complex if is_complex else float)
        if array.size != math.prod(shape):
            raise self.error(
                f"{name} has {array.size:,} values where its shape {shape} needs "
                f"{math.prod(shape):,}; the file is truncated or damaged"
            )
        return array
