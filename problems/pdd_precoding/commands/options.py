"""The options that several commands share, and how their text becomes values."""

import inspect
import re
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

import click

import pdd
from pdd import Array, InputError
from pdd.files import require_writable
from pdd_precoding.files.channels import load_channels
from pdd_precoding.files.layouts import LAYOUTS
from pdd_precoding.files.matrices import load_only
from pdd_precoding.model.budget import POWER_RULE, watts
from pdd_precoding.model.settings import CONNECTIONS

F = TypeVar("F", bound=Callable[..., Any])


class Parsed(click.ParamType):  # type: ignore[type-arg]
    """An option read by a function. Its ValueError becomes one line, with no usage text."""

    def __init__(self, name: str, read: Callable[[str], Any], rule: str) -> None:
        self.name, self.read, self.rule = name, read, rule

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.read(value) if isinstance(value, str) else value
        except InputError:
            raise
        except (ValueError, KeyError, OverflowError):
            option = param.opts[0] if param else self.name
            raise InputError(f"{option} {value!r}: must be {self.rule}") from None


def _each(read: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [read(word) for word in text.split(",")]


def _powers(text: str) -> list[float]:
    # "-84,-80dBm" must not be read as -84 W, nor "4,5dBm" as 4 W.
    if len({bool(re.search("[wW]$|dB", word.strip(), re.I)) for word in text.split(",")}) > 1:
        raise ValueError
    return _each(watts)(text)


def _power(text: str) -> float | list[float]:
    return _powers(text) if "," in text else watts(text)


def _counts(text: str) -> int | list[int]:
    return _each(int)(text) if "," in text else int(text)


def _streams(text: str) -> int | list[int] | str:
    return text if text == "auto" else _counts(text)


def _serving(text: str) -> int | Array:
    if text.isdecimal() or not _names_file(text):
        return int(text)
    return load_only(text, "a file for --serving must hold one 0/1 matrix (station, user)")


def _connection(text: str) -> str | Array:
    if text in CONNECTIONS:
        return text
    if not _names_file(text):
        raise ValueError
    return load_only(text, "a mask file must hold one matrix (antennas, RF chains)")


def _handler(text: str) -> str | Array:
    if text in pdd.available("handler") or not _names_file(text):
        return text
    return load_only(text, "a codebook file must hold one matrix (antennas, beams)")


def _frequencies(text: str) -> list[float] | Array:
    try:
        return _each(float)(text)
    except ValueError:
        if not _names_file(text):
            raise
    return load_only(text, "a file of frequencies must hold one real vector", vector=True).ravel()


def _names_file(text: str) -> bool:
    """FILE or FILE:VARIABLE."""
    try:
        return Path(text).is_file() or Path(text.rpartition(":")[0]).is_file()
    except OSError:  # A list of values can be too long for a file's name.
        return False


def _picture(path: str) -> Path:
    from pdd.plots import PLOT_SUFFIXES

    return require_writable(path, PLOT_SUFFIXES)


PICTURE = Parsed("file", _picture, "a file that can be written")
STREAMS = Parsed("counts", _streams, "a whole number, one for each user, or 'auto'")
CHAINS = Parsed("counts", _counts, "a whole number, or one for each station with commas")
_SERVING = Parsed("count|file", _serving, "a count of stations, or a file with a 0/1 mask")
_BITS = Parsed("bits", lambda text: text if text == "inf" else int(text), "a whole number, or inf")
_CONNECTION = Parsed("wiring", _connection, "full, subarray, dynamic, or a file with a 0/1 mask")
_HANDLER = Parsed("name|values|file", _handler, "a name, values with commas, or a codebook file")
_POWERS = Parsed("powers", _powers, f"{POWER_RULE}; in a list, all with a unit or none")


def _together(*options: Callable[[F], F]) -> Callable[[F], F]:
    return lambda command: reduce(lambda done, option: option(done), reversed(options), command)


file_options = _together(
    click.option(
        "--variable", metavar="NAME", help="H, data.H, Hr,Hi for two parts, or 'H*' for one a user."
    ),
    click.option(
        "--axes",
        metavar="NAMES",
        help="The file's axes in order, from drop, sample, subcarrier, station, user, rx, tx and "
        "reim. _ is an axis of length one; drop=3 or _=0 picks an index; tx,tx joins two axes.",
    ),
    click.option("--layout", metavar="TOOL", help=f"Instead of --axes: {', '.join(LAYOUTS)}."),
    click.option(
        "--shape",
        type=Parsed("sizes", _each(int), "lengths such as 4,16,64"),
        help="Split the array's axes first, as for users stacked in one text matrix.",
    ),
    click.option(
        "--column-major",
        is_flag=True,
        default=None,
        help="Split as MATLAB's reshape does, the first axis counting fastest.",
    ),
    click.option("--drops", metavar="INDICES", help="Counted from 0, such as 0,5,10-13."),
    click.option("--users", metavar="INDICES", help="Likewise."),
    click.option(
        "--conjugate",
        is_flag=True,
        default=None,
        help="For a file whose users receive h^H x. The model is y = H x.",
    ),
)

system_options = _together(
    click.option(
        "--normalize",
        "normalize",
        flag_value="drop",
        default=None,
        help="Scale each drop to a mean squared entry of 1.",
    ),
    click.option(
        "--normalize-users",
        "normalize",
        flag_value="user",
        default=None,
        help="Scale each user of each drop likewise.",
    ),
    click.option("--snr-db", type=float, help="Power over noise, in place of the next two."),
    click.option(
        "--power",
        type=Parsed("powers", _power, _POWERS.rule),
        help="Watts, or as 30dBm. Of each station: one value, or one each with commas.",
    ),
    click.option("--noise", type=_POWERS, help="Likewise: one value, or one a user with commas."),
    click.option(
        "--weights",
        type=Parsed("numbers", _each(float), "numbers with commas, such as 1,2,0.5"),
        help="One a user, with commas.",
    ),
    click.option(
        "--serving",
        type=_SERVING,
        help="Which stations send to a user: a count of its strongest, or a file with a 0/1 mask "
        "(station, user).  [default: all]",
    ),
    click.option("--bits", type=_BITS, help="Of each phase shifter; inf is continuous."),
    click.option("--tx-bits", type=_BITS, help="Replaces --bits at the transmitter."),
    click.option("--rx-bits", type=_BITS, help="Replaces --bits at the receivers."),
    click.option(
        "--connection",
        type=_CONNECTION,
        help="full, subarray, dynamic, or a file with a 0/1 mask (antennas, RF chains).",
    ),
    click.option("--rx-connection", type=_CONNECTION, help="The same for the receivers."),
    click.option(
        "--tx-handler",
        type=_HANDLER,
        help="A handler from `pdd list`, such as dft; the allowed values: 0,1 or 1,0.85j,0.6@170 "
        "(degrees); or a file with a codebook (antennas, beams).",
    ),
    click.option("--rx-handler", type=_HANDLER, help="The same for the receivers."),
    click.option(
        "--goal",
        metavar="NAME",
        help="From `pdd list`: max-min, least-power, sensing:weight=3,angles=-60/0/60, ...",
    ),
    click.option(
        "--min-rate", metavar="RATES", help="In bit/s/Hz: one, or one a user with commas."
    ),
    click.option(
        "--antenna-power", type=_POWERS, help="The most at each antenna: one value, or one each."
    ),
    click.option("--delays", type=int, help="Delay lines of each transmit RF chain."),
    click.option("--max-delay", type=float, metavar="SECONDS", help="The longest of them."),
    click.option(
        "--frequencies",
        type=Parsed("hertz|file", _frequencies, "hertz with commas, or a file that holds them"),
        help="Of the subcarriers: with commas, or as FILE or FILE:VARIABLE.",
    ),
    click.option(
        "--carrier", type=float, metavar="HERTZ", help="With the next, for --frequencies."
    ),
    click.option("--bandwidth", type=float, metavar="HERTZ", help="Of all subcarriers together."),
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def split(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that were given: those for `load_channels`, and the rest."""
    given = {name: value for name, value in options.items() if value is not None}
    reading = inspect.signature(load_channels).parameters
    return {name: given.pop(name) for name in reading if name in given}, given
