"""How people and programs spell a number in a table's cell."""

import re

REAL = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
_UNIT = r" *\*? *(?:im|[ij])"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{REAL})(?: *(?P<sign>\+ *-|[+-]) *(?P<imag>{REAL})?(?P<unit>{_UNIT}))?"
    rf"|(?P<lone_sign>[+-]?)(?P<lone>{REAL})?{_UNIT}",
    re.I | re.A,
)
MISSING = r"#(?:n/a|[a-z/0]+[!?])|n/?a\b|null\b|none\b|(?:nan|inf|infinity)[ij]?\b"
LIKE_A_VALUE = re.compile(rf"[(\[ ]*(?:[-+.,]*\d|[-+?]+$|[-+]?(?:{MISSING}))", re.I)
_NO_VALUE = re.compile(rf"[-+?]*|[-+]?(?:{MISSING})", re.I)
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[ T].*)?|\d\d?:\d\d.*")
_WORD = re.compile(r"[^\W\d_]{2}| [^\W\d_]")


def number(cell: str) -> complex | None:
    # Around a real number, brackets can be a spreadsheet's minus sign.
    bracketed = cell.startswith("(") and cell.lower().endswith(("i)", "j)"))
    match = _NUMBER.fullmatch(cell[1:-1].strip() if bracketed else cell)
    if match is None:
        return None
    if match["real"] is None:
        return complex(0, float(match["lone_sign"] + (match["lone"] or "1")))
    imaginary = float(match["sign"][-1] + (match["imag"] or "1")) if match["unit"] else 0
    return complex(float(match["real"]), imaginary)


def has_unit(cell: str) -> bool:
    """Whether a number is written with an imaginary part, if only a zero one."""
    return cell.rstrip(") ").lower().endswith(("i", "j", "im"))


def natural(name: str) -> str:
    """A key that sorts h2 before h10."""
    return re.sub(r"\d+", lambda run: run[0].zfill(20), name)


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return bool(_NO_VALUE.fullmatch(cell))


def is_text(cell: str) -> bool:
    """Whether a cell holds words or a date, and not a number with a slip in it."""
    if number(cell) is not None:
        return False
    if not LIKE_A_VALUE.match(cell) or _DATE_OR_TIME.fullmatch(cell):
        return True
    return bool(_WORD.search(cell)) and not re.search(rf"\d *(?:[ij]|im)\b|{MISSING}", cell, re.I)
