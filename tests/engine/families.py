"""Seeded problems with known optima, written as an outsider would: nothing is tuned.

Each family gives a problem and its least objective. `in_units` restates one in other units.
"""

import attrs
import numpy as np
from scipy.linalg import solve_sylvester
from scipy.optimize import nnls

import pdd
from draws import gaussian
from links import water_filling_rate


def posed(start, **fields):
    state = attrs.make_class("State", list(start), frozen=True, eq=False)
    return pdd.Problem(start=lambda rng: state(**start), **fields)


def in_units(problem, worth, size):
    """The same problem with its objective times `worth`, and its variables times `size`."""

    def times(state, factor):
        return type(state)(*(factor * values for values in attrs.astuple(state, recurse=False)))

    def constraint(function):
        return lambda state: size * function(times(state, 1 / size))

    def block(function):
        def restated(state, penalty):
            duals = {name: dual * size / worth for name, dual in penalty.duals.items()}
            inner = pdd.Penalty(penalty.rho * worth / size**2, duals)
            return size * function(times(state, 1 / size), inner)

        return restated

    return pdd.Problem(
        start=lambda rng: times(problem.start(rng), size),
        objective=lambda state: worth * problem.objective(times(state, 1 / size)),
        couplings={name: constraint(one) for name, one in problem.couplings.items()},
        below_zero={name: constraint(one) for name, one in problem.below_zero.items()},
        blocks={name: block(one) for name, one in problem.blocks.items()},
    )


def scaled_dual(penalty, name="copy"):
    return penalty.rho * penalty.duals[name]


def split(x, z, objective, smooth, nearest):
    """x = z, from the proximal maps of the two halves of the objective."""
    return posed(
        {"x": x, "z": z},
        objective=objective,
        couplings={"copy": lambda s: s.x - s.z},
        blocks={
            "x": lambda s, p: smooth(s.z - scaled_dual(p), p.rho),
            "z": lambda s, p: nearest(s.x + scaled_dual(p), p.rho),
        },
    )


def fit(a, b):
    """The proximal map of |a x - b|^2."""
    gram, pull = 2 * a.conj().T @ a, 2 * a.conj().T @ b
    return lambda v, rho: np.linalg.solve(rho * gram + np.eye(len(gram)), rho * pull + v)


def misfit(a, b):
    return lambda s: np.sum(abs(a @ s.x - b) ** 2)


def zero_multiplier(rng):
    """The copy costs nothing, and the start is far off and infeasible."""
    a, b = rng.normal(size=(9, 4)), rng.normal(size=9)
    far = 300 * rng.normal(size=(2, 4))
    return split(*far, misfit(a, b), fit(a, b), lambda v, rho: v), np.linalg.lstsq(a, b)[1][0]


def nonnegative_fit(rng):
    a, b = rng.normal(size=(20, 12)), rng.normal(size=20)
    problem = split(*np.ones((2, 12)), misfit(a, b), fit(a, b), lambda v, rho: v.clip(0))
    return problem, nnls(a, b)[1] ** 2


def basis_pursuit(rng):
    a, sparse = rng.normal(size=(20, 30)), rng.normal(size=30) * (np.arange(30) < 3)
    inverse = np.linalg.pinv(a)
    return split(
        inverse @ a @ sparse,
        np.zeros(30),
        lambda s: abs(s.z).sum(),
        lambda v, rho: v - inverse @ a @ (v - sparse),
        lambda v, rho: v - v.clip(-rho, rho),
    ), abs(sparse).sum()


def trust_region(rng):
    """Least squares on a sphere, with the multiplier planted so that the optimum is global."""
    a, best = gaussian(rng, 10, 5), gaussian(rng, 5)
    best /= np.linalg.norm(best)
    multiplier = -0.5 * np.linalg.svd(a, compute_uv=False)[-1] ** 2
    b = a @ best + multiplier * np.linalg.pinv(a.conj().T) @ best
    first = np.eye(5, dtype=complex)[0]
    problem = split(first, first, misfit(a, b), fit(a, b), lambda v, rho: v / np.linalg.norm(v))
    return problem, np.sum(abs(a @ best - b) ** 2)


def nearest_signs(rng):
    """A grid, started at the right signs and a wrong x."""
    b = rng.choice([-1, 1], 6) * rng.uniform(0.6, 3, 6)
    problem = split(
        np.sign(b) * 3,
        np.sign(b),
        misfit(np.eye(6), b),
        fit(np.eye(6), b),
        lambda v, rho: np.where(v < 0, -1.0, 1.0),
    )
    return problem, np.sum((abs(b) - 1) ** 2)


def rank_one(rng):
    a = np.outer(rng.normal(size=7), rng.normal(size=5)) + 0.2 * rng.normal(size=(7, 5))
    u, v = rng.normal(size=7), rng.normal(size=5)
    return posed(
        {"x": np.outer(u, v), "u": u, "v": v},
        objective=lambda s: np.sum((s.x - a) ** 2),
        couplings={"copy": lambda s: s.x - np.outer(s.u, s.v)},
        blocks={
            "x": lambda s, p: (
                (2 * p.rho * a + np.outer(s.u, s.v) - scaled_dual(p)) / (2 * p.rho + 1)
            ),
            "u": lambda s, p: (s.x + scaled_dual(p)) @ s.v / (s.v @ s.v),
            "v": lambda s, p: s.u @ (s.x + scaled_dual(p)) / (s.u @ s.u),
        },
    ), np.sum(np.linalg.svd(a, compute_uv=False)[1:] ** 2)


def hyperbola(rng):
    """x^2 + k y^2 with x y = 2."""
    k = rng.uniform(0.5, 4)

    def best(other, weight, p):
        return other * (2 - scaled_dual(p)) / (2 * weight * p.rho + other**2)

    return posed(
        {"x": rng.uniform(1, 5), "y": rng.uniform(1, 5)},
        objective=lambda s: s.x**2 + k * s.y**2,
        couplings={"copy": lambda s: s.x * s.y - 2},
        blocks={"x": lambda s, p: best(s.y, 1, p), "y": lambda s, p: best(s.x, k, p)},
    ), 4 * np.sqrt(k)


def uncoupled_variables(rng):
    """The copy settles at once. Two variables outside it zigzag down a narrow valley."""
    a, (p0, q0) = rng.normal(size=3), rng.normal(size=2)
    return posed(
        {"x": a, "z": a, "p": p0 + 5, "q": q0 + 5},
        objective=lambda s: (
            1 + np.sum((s.x - a) ** 2) + (s.p - p0) ** 2 + 60 * (s.p - p0 - s.q + q0) ** 2
        ),
        couplings={"copy": lambda s: s.x - s.z},
        blocks={
            "x": lambda s, p: (2 * p.rho * a + s.z - scaled_dual(p)) / (2 * p.rho + 1),
            "z": lambda s, p: s.x + scaled_dual(p),
            "p": lambda s, p: p0 + 60 / 61 * (s.q - q0),
            "q": lambda s, p: q0 + s.p - p0,
        },
    ), 1.0


def short_steps(rng):
    """Blocks that go a fifth of the way."""
    problem, best = nonnegative_fit(rng)

    def short(name):
        return lambda s, p: 0.8 * getattr(s, name) + 0.2 * problem.blocks[name](s, p)

    return problem.with_blocks({name: short(name) for name in "xz"}), best


def polyhedron(rng):
    """Inequalities, active and not, with gradient steps on two halves of the point."""
    rows, best = rng.normal(size=(6, 8)), rng.normal(size=8)
    limits = rows @ best + np.r_[np.zeros(3), rng.uniform(0.5, 1, 3)]
    a = best + rng.uniform(0.2, 1, 3) @ rows[:3]

    def excess(s):
        return rows @ np.r_[s.x, s.y] - limits

    def step(name, part):
        def block(s, p):
            force = np.maximum(p.duals["faces"] + excess(s) / p.rho, 0)
            slope = 2 * (getattr(s, name) - a[part]) + force @ rows[:, part]
            return getattr(s, name) - slope / (2 + np.linalg.norm(rows[:, part], 2) ** 2 / p.rho)

        return block

    return posed(
        {"x": np.zeros(4), "y": np.zeros(4)},
        objective=lambda s: np.sum((np.r_[s.x, s.y] - a) ** 2),
        below_zero={"faces": excess},
        blocks={"x": step("x", slice(4)), "y": step("y", slice(4, 8))},
    ), np.sum((best - a) ** 2)


def null_space(rng):
    """One block, and a constraint with no constant term."""
    rows, a = rng.normal(size=(2, 5)), rng.normal(size=5)

    def x(s, p):
        curve = 2 * p.rho * np.eye(5) + rows.T @ rows
        return np.linalg.solve(curve, 2 * p.rho * a - scaled_dual(p) @ rows)

    return posed(
        {"x": np.zeros(5)},
        objective=lambda s: np.sum((s.x - a) ** 2),
        couplings={"copy": lambda s: rows @ s.x},
        blocks={"x": x},
    ), np.sum((np.linalg.pinv(rows) @ rows @ a) ** 2)


def consensus(rng):
    """Three agents, a coupling each."""
    a, b, names = rng.normal(size=(3, 4, 5)), rng.normal(size=(3, 4)), ("p", "q", "r")

    def agent(n, name):
        return lambda s, p: fit(a[n], b[n])(s.z - scaled_dual(p, name), p.rho)

    return posed(
        dict.fromkeys((*names, "z"), np.zeros(5)),
        objective=lambda s: sum(
            np.sum((a[n] @ getattr(s, name) - b[n]) ** 2) for n, name in enumerate(names)
        ),
        couplings={name: lambda s, name=name: getattr(s, name) - s.z for name in names},
        blocks={name: agent(n, name) for n, name in enumerate(names)}
        | {"z": lambda s, p: sum(getattr(s, name) + scaled_dual(p, name) for name in names) / 3},
    ), np.linalg.lstsq(a.reshape(12, 5), b.ravel())[1][0]


def capacity(rng):
    """A MIMO link by weighted MSE: two of the four blocks are in no coupling."""
    h, first = gaussian(rng, 3, 3), gaussian(rng, 3, 3) / 6

    def errors(s):
        miss = np.eye(3) - s.u.conj().T @ h @ s.x
        return miss @ miss.conj().T + s.u.conj().T @ s.u

    def x(s, p):
        reach = h.conj().T @ s.u
        curve = 2 * p.rho * reach @ s.w @ reach.conj().T + np.eye(3)
        return np.linalg.solve(curve, 2 * p.rho * reach @ s.w + s.z - scaled_dual(p))

    def u(s, p):
        return np.linalg.solve(np.eye(3) + h @ s.x @ (h @ s.x).conj().T, h @ s.x)

    return posed(
        {"x": first, "z": first, "u": h @ first / 3, "w": np.eye(3) + 0j},
        objective=lambda s: np.trace(s.w @ errors(s)).real - np.linalg.slogdet(s.w)[1] - 3,
        couplings={"copy": lambda s: s.x - s.z},
        blocks={
            "u": u,
            "w": lambda s, p: np.linalg.inv(errors(s)),
            "x": x,
            "z": lambda s, p: (v := s.x + scaled_dual(p)) / max(np.linalg.norm(v), 1),
        },
    ), -np.log(2) * water_filling_rate(np.linalg.svd(h, compute_uv=False) ** 2, 1.0)


def relay(rng, snr=10.0, size=3):
    """A relay's sum rate with five closed-form blocks and four couplings. Its optimum is unknown.

    The source sends v through h, and the relay sends x = f h v, and its noise, through g.
    """
    h, g = gaussian(rng, 2, size, size) / np.sqrt(2)
    first = gaussian(rng, size, size)
    first *= np.sqrt(snr) / np.linalg.norm(first)
    f = np.sqrt(snr / (np.linalg.norm(h @ first) ** 2 + size)) * np.eye(size) + 0j

    def herm(a):
        return a.conj().T

    def in_ball(a):
        return a / max(np.linalg.norm(a) / np.sqrt(snr), 1)

    def heard(x, f):
        return np.diag(g @ x), (abs(g @ x) ** 2).sum(1) + (abs(g @ f) ** 2).sum(1) + 1

    def rate(x, f):
        signal, total = heard(x, f)
        return -np.log(1 - abs(signal) ** 2 / total).sum()

    def bound(s):
        signal, total = heard(s.x, s.f)
        w, u = 1 / (1 - abs(signal) ** 2 / total), signal / total
        return 2 * herm(g) * (w * abs(u) ** 2) @ g, 2 * herm(g) * (w * u)

    def x(s, p):
        curve, pull = bound(s)
        wanted = s.f @ h @ s.v - scaled_dual(p, "sent") + s.spent[:, :size] - scaled_dual(p, "x")
        return np.linalg.solve(p.rho * curve + 2 * np.eye(size), p.rho * pull + wanted)

    def forward(s, p):
        hv = h @ s.v
        wanted = (s.x + scaled_dual(p, "sent")) @ herm(hv) + s.spent[:, size:] - scaled_dual(p, "f")
        return solve_sylvester(p.rho * bound(s)[0] + np.eye(size), hv @ herm(hv), wanted)

    def v(s, p):
        fh = s.f @ h
        wanted = herm(fh) @ (s.x + scaled_dual(p, "sent")) + s.source - scaled_dual(p, "v")
        return np.linalg.solve(herm(fh) @ fh + np.eye(size), wanted)

    sent = f @ h @ first
    return posed(
        {"x": sent, "f": f, "v": first, "source": first, "spent": np.c_[sent, f]},
        objective=lambda s: -rate(s.x, s.f),
        couplings={
            "sent": lambda s: s.x - s.f @ h @ s.v,
            "x": lambda s: s.x - s.spent[:, :size],
            "f": lambda s: s.f - s.spent[:, size:],
            "v": lambda s: s.v - s.source,
        },
        blocks={
            "x": x,
            "f": forward,
            "v": v,
            "source": lambda s, p: in_ball(s.v + scaled_dual(p, "v")),
            "spent": lambda s, p: in_ball(
                np.c_[s.x + scaled_dual(p, "x"), s.f + scaled_dual(p, "f")]
            ),
        },
    ), lambda v, f: rate(*_at_full_power(h, v, f, snr))


def _at_full_power(h, v, f, snr):
    v = v * np.sqrt(snr) / np.linalg.norm(v)
    f = f * np.sqrt(snr) / np.linalg.norm(np.c_[f @ h @ v, f])
    return f @ h @ v, f


FAMILIES = [
    zero_multiplier,
    nonnegative_fit,
    basis_pursuit,
    trust_region,
    nearest_signs,
    rank_one,
    hyperbola,
    uncoupled_variables,
    short_steps,
    polyhedron,
    null_space,
    consensus,
    capacity,
]
