"""The semidefinite-relaxation bound on max-min fair multicasting, by cvxpy."""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq


def sdr_bound(h, groups):
    """The largest common SINR of any covariances, at unit power and noise."""
    gains = np.linalg.norm(h, axis=1) ** 2
    rows = h @ np.linalg.svd(h, full_matrices=False)[2].conj().T / np.sqrt(gains)[:, None]
    covariances = [cp.Variable((rows.shape[1],) * 2, hermitian=True) for _ in set(groups)]
    sinr, margin = cp.Parameter(nonneg=True), cp.Variable()
    rules = [one >> 0 for one in covariances]
    rules.append(sum(cp.real(cp.trace(one)) for one in covariances) == 1)
    for row, gain, group in zip(rows, gains, groups, strict=True):
        heard = [cp.real(row @ one @ row.conj()) for one in covariances]
        signal = heard.pop(group)
        rules.append(signal - sinr * (sum(heard) + 1 / gain) >= margin)
    problem = cp.Problem(cp.Maximize(margin), rules)

    def spare(target):
        sinr.value = target
        return problem.solve(solver="CLARABEL")

    return brentq(spare, 1e-4 * gains.min(), 1.01 * gains.min(), rtol=1e-5, xtol=1e-12)
