"""Each claim of the paper's Section VII, as a measurement and the rule that judges it.

A figure that the paper prints holds if ours is at most one point of share below it, or two where
it says "about", or half a unit where it gives a whole number of dB or bit/s/Hz. "Equals digital"
is 99%. Claims in words have their own rules, which the table shows.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen

from pdd import RealArray
from pdd.studies import Report
from pdd_precoding.studies.paper.convergence import Convergence, Errors
from pdd_precoding.studies.paper.table import METHODS, PUBLISHED, Bits, Shares, markdown_table


class Rates:
    """A figure's mean rates, against the SNR."""

    def __init__(self, report: Report) -> None:
        self._summaries = report.summary("sum_rate")
        self.snr_db = sorted({one.settings["system.snr_db"] for one in self._summaries})

    def rate(self, method: str, **system: int) -> RealArray:
        means = {
            one.settings["system.snr_db"]: one.mean
            for one in self._summaries
            if one.method == method
            and all(one.settings[f"system.{name}"] == value for name, value in system.items())
        }
        return np.array([means[snr_db] for snr_db in self.snr_db], dtype=float)

    def share(self, method: str, **system: int) -> RealArray:
        return 100 * self.rate(method, **system) / self.rate("digital", **system)

    def lead(self, method: str, other: str) -> RealArray:
        return self.rate(method) - self.rate(other)

    def share_lead(self, method: str, other: str) -> RealArray:
        return self.share(method) - self.share(other)

    def gain_db(self, method: str, other: str) -> float:
        """How much less SNR `method` needs for the other's rate, in the middle of their range."""
        ours, theirs = self.rate(method), self.rate(other)
        rate = (max(ours[0], theirs[0]) + min(ours[-1], theirs[-1])) / 2
        return float(np.interp(rate, theirs, self.snr_db) - np.interp(rate, ours, self.snr_db))

    def least_step(self, method: str, name: str) -> float:
        """The least that the share gains, at any SNR, from the next value of a setting."""
        values = sorted({one.settings[f"system.{name}"] for one in self._summaries})
        return float(np.diff([self.share(method, **{name: v}) for v in values], axis=0).min())


@frozen
class Claim:
    """`measure(data, method)` should lie from `least` to `most`."""

    figure: str
    says: str
    measured: str
    measure: Callable[[Any, str], Any]
    least: float = -math.inf
    most: float = math.inf
    methods: tuple[str, ...] = METHODS

    @property
    def rule(self) -> str:
        return f"at least {self.least:g}" if self.most == math.inf else f"at most {self.most:g}"

    def verdict(self, data: Any, method: str) -> str:
        if data is None:
            return "not run"
        value = float(self.measure(data, method))
        figure = f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:.2f}"
        return f"{figure}: holds" if self.least <= value <= self.most else f"{figure}: **fails**"


def _settled(curves: Convergence, _: str) -> float:
    return float(abs(curves.objective[49:] - curves.objective[-1]).max())


def _iterations_ratio(errors: Errors, _: str) -> float:
    def needed(curve: RealArray) -> int:
        return int(np.argmax(curve - curve[-1] <= 0.01 * (curve[0] - curve[-1])))

    return needed(errors.curves["MO"]) / needed(errors.curves["BCD"])


def _final_difference(errors: Errors, _: str) -> float:
    return float(100 * abs(errors.curves["BCD"][-1] / errors.curves["MO"][-1] - 1))


def _least_share(rates: Rates, method: str) -> float:
    return float(rates.share(method).min())


def _lead(other: str, at: int, rates: Rates, method: str) -> float:
    return float(rates.lead(method, other)[rates.snr_db.index(at)])


def _growth(rates: Rates, method: str) -> float:
    return float(np.diff(rates.lead(method, "rbd")).min())


def _mean_share(bits: Bits, shares: Shares, method: str) -> float:
    return float(shares.means(method, bits).mean())


def _shortfall(bits: Bits, shares: Shares, method: str) -> float:
    return float((shares.means(method, bits) - PUBLISHED[bits][1]).min())


_PAPER, _MAP, _SY = ("pdd-paper",), ("map",), "sohrabi-yu"
_LOWEST = "lowest share at any SNR, %"
_GROWTH = "least growth from one SNR to the next, bit/s/Hz"
_STEP = "least gain from one step, points"

# fmt: off
CLAIMS = (
    *(
        claim
        for name in ("fig1", "fig2")
        for claim in (
            Claim(name, "The objective converges within 50 iterations",
                  "its later change, points", _settled, most=1, methods=_PAPER),
            Claim(name, "So does the violation", "its value at iteration 50",
                  lambda curves, _: curves.violation[49], most=1e-3, methods=_PAPER),
        )
    ),
    Claim("fig1", "PDD equals digital", "share, %", lambda curves, m: curves.final[m], 99),
    Claim("fig2", "One bit gives about 73.7%", "share, %", lambda curves, m: curves.final[m], 71.7),
    Claim("fig3", "BCD needs far fewer iterations than MO",
          "MO's iterations over BCD's, for 99% of the fall", _iterations_ratio, 2, methods=_MAP),
    Claim("fig3", "Both reach the same error", "difference, %", _final_difference, most=1,
          methods=_MAP),
    Claim("fig4", "Every start reaches the global optimum, zero", "largest final error",
          lambda errors, _: max(c[-1] for c in errors.curves.values()), most=1e-3, methods=_MAP),
    Claim("fig5", "PDD equals digital", _LOWEST, _least_share, 99),
    Claim("fig5", "MAP equals digital", _LOWEST, _least_share, 99, methods=_MAP),
    Claim("fig5", "PDD gains about 1 dB on RBD", "gain at mid range, dB",
          lambda rates, m: rates.gain_db(m, "rbd"), 0.5),
    Claim("fig6", "PDD is extremely close to digital", _LOWEST, _least_share, 95),
    Claim("fig6", "PDD leads MAP by 5 bit/s/Hz at 6 dB", "lead", partial(_lead, "map", 6), 4.5),
    Claim("fig6", "PDD leads RBD by 8 bit/s/Hz at 6 dB", "lead", partial(_lead, "rbd", 6), 7.5),
    Claim("fig6", "MAP beats RBD", "least lead at any SNR, bit/s/Hz",
          lambda rates, m: rates.lead(m, "rbd").min(), 0, methods=_MAP),
    Claim("fig6", "The lead on RBD grows with SNR", _GROWTH, _growth, 0),
    Claim("fig7", "PDD leads RBD by about 5 bit/s/Hz at 6 dB", "lead",
          partial(_lead, "rbd", 6), 4.5),
    Claim("fig7", "That lead is almost negligible at -10 dB", "lead, bit/s/Hz",
          partial(_lead, "rbd", -10), most=1, methods=_PAPER),
    Claim("fig7", "The lead grows with SNR", _GROWTH, _growth, 0),
    Claim("fig8", "Three bits give about 95%", "mean share over SNR, %",
          lambda rates, m: rates.share(m, bits=3).mean(), 93),
    Claim("fig8", "Every further bit helps", _STEP, lambda r, m: r.least_step(m, "bits"), 0),
    Claim("fig9", "More RF chains help", _STEP, lambda r, m: r.least_step(m, "tx_rf"), 0),
    Claim("fig10", "PDD equals digital", _LOWEST, _least_share, 99),
    Claim("fig10", "MAP equals digital", _LOWEST, _least_share, 99, methods=_MAP),
    Claim("fig10", "Sohrabi-Yu falls short of digital", _LOWEST, _least_share, most=99,
          methods=(_SY,)),
    Claim("fig11", "PDD beats Sohrabi-Yu at low SNR", "lead at -10 dB, bit/s/Hz",
          partial(_lead, _SY, -10), 0),
    Claim("fig11", "PDD is level with it elsewhere", "least lead at any SNR, points",
          lambda rates, m: rates.share_lead(m, _SY).min(), -1),
    Claim("fig11", "MAP is the worst", "its greatest lead on the others, points",
          lambda rates, m: max(rates.share_lead(m, one).max() for one in (*_PAPER, _SY)), most=0,
          methods=_MAP),
    Claim("fig12", "PDD equals digital", _LOWEST, _least_share, 99),
    Claim("fig13", "PDD is very close to digital", _LOWEST, _least_share, 95),
    Claim("fig13", "PDD is well ahead of Sohrabi-Yu", "mean lead over SNR, points",
          lambda rates, m: rates.share_lead(m, _SY).mean(), 2),
    Claim("table3", "Continuous phases give more than 95%", "lowest mean of a set-up, %",
          lambda shares, m: shares.means(m, "inf").min(), 95),
    Claim("table3", "Four bits give about 95%", "mean share, %", partial(_mean_share, 4), 93),
    Claim("table3", "Two bits give about 80%", "mean share, %", partial(_mean_share, 2), 78),
    *(
        Claim("table3", f"The five means for b = {bits}", "worst difference from them, points",
              partial(_shortfall, bits), -1)
        for bits in PUBLISHED
    ),
)
# fmt: on


def claims_table(data: Mapping[str, Any]) -> str:
    """The claims about these figures, in Markdown. None stands for one that could not be made."""
    rows = []
    for name, found in data.items():
        where = "Table III" if name == "table3" else name.replace("fig", "Fig. ")
        for claim in (claim for claim in CLAIMS if claim.figure == name):
            verdicts = [claim.verdict(found, method) for method in claim.methods]
            rows.append([where, claim.says, claim.measured, claim.rule, *[*verdicts, ""][:2]])
    header = ["Where", "The paper says", "Measured as", "Holds if", "As published", "With `pdd`"]
    return markdown_table(header, rows)
