"""The semidefinite-relaxation bound on max-min fair multicasting, by cvxpy."""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq


def sdr_bound(h, groups, near):
    """The largest common SINR of any covariances at unit power and noise, within 3x of `near`.

    It is found from the relaxation's dual, which solvers handle better at a high SNR.
    """
    gains = np.linalg.norm(h, axis=1) ** 2
    rows = h @ np.linalg.svd(h, full_matrices=False)[2].conj().T / np.sqrt(gains)[:, None]
    outers = [np.outer(row.conj(), row) for row in rows]
    outers = [np.block([[one.real, -one.imag], [one.imag, one.real]]) for one in outers]
    prices, power_price = cp.Variable(len(h), nonneg=True), cp.Variable(nonneg=True)
    sinr, rules = cp.Parameter(nonneg=True), [cp.sum(prices) == 1]
    for group in set(groups):
        terms = [
            (-1 if groups[k] == group else sinr) * prices[k] * outers[k] for k in range(len(h))
        ]
        rules.append(power_price * np.eye(len(outers[0])) + sum(terms) >> 0)
    problem = cp.Problem(cp.Maximize(sinr * (prices @ (1 / gains)) - power_price), rules)

    def shortage(target):
        sinr.value = target
        return problem.solve(solver="CLARABEL")

    return brentq(shortage, near / 3, near * 3, rtol=1e-5, xtol=1e-12)
