"""What wireless formulas write in `autograd.numpy`, against finite differences."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from autograd.numpy import linalg
from autograd.numpy.numpy_boxes import ArrayBox

import pdd
from draws import gaussian
from pdd.derivatives import traced
from pdd.prototyping.differences import disagreement, gaussian_like
from pdd.prototyping.formula.function import Function


def gram(a):
    return a @ a.conj().mT + np.eye(a.shape[-2])


def rebuilt(u, s, vh):
    rank = s.shape[-1]
    return (u[..., :rank] * s[..., None, :] ** 2) @ vh[..., :rank, :]


# Both a and b are 3 x 4 matrices, or stacks of them.
FORMULAS = {
    "vdot": lambda a, b: anp.vdot(a, b.mT) + anp.vdot(a, a),
    "dot with a list": lambda a: anp.dot(a, [1, 2, 3, 4]),
    "vecdot": lambda a, b: [anp.vecdot(a, b), linalg.vecdot(a, b, axis=-2)],
    "eigvalsh": lambda a: linalg.eigvalsh(gram(a)),
    "eigvalsh of a triangle": lambda a: [linalg.eigvalsh(a[..., :3], side) for side in "LU"],
    "eigh": lambda a: [(e := linalg.eigh(gram(a))).eigenvalues, gram(e.eigenvectors[..., -1:])],
    "eigvals": lambda a: anp.sum(abs(linalg.eigvals(a[..., :3]))),
    "cholesky": lambda a: linalg.cholesky(gram(a)),
    "cholesky of a triangle": lambda a: [
        linalg.cholesky(a[..., :3] + 9 * np.eye(3), upper=upper) for upper in (False, True)
    ],
    "pinv": lambda a: [linalg.pinv(a), linalg.pinv(a.mT), linalg.pinv(a[..., :3])],
    "pinv of low rank": lambda a, b: linalg.pinv(a[..., :2] @ b[..., :2, :], 1e-9),
    "inv and det": lambda a: [linalg.inv(a[..., :3]), linalg.det(a[..., :3])],
    "slogdet": lambda a: [*linalg.slogdet(a[..., :3]), linalg.slogdet(gram(a)).logabsdet],
    "log2 det": lambda a: anp.log2(linalg.det(gram(a)).real),
    "solve": lambda a, b: linalg.solve(a[..., :3], b),
    "solve, broadcast": lambda a, b: [
        linalg.solve(gram(a), b.ravel()[:3]),
        linalg.solve(gram(a.reshape(-1, 4)[:3]), b),
    ],
    "svd": lambda a: [rebuilt(*linalg.svd(x, full)) for x in (a, a.mT) for full in (True, False)],
    "singular values": lambda a: [linalg.svd(a).S, linalg.svdvals(a)],
    "matrix_power": lambda a: [linalg.matrix_power(a[..., :3], n) for n in (-2, 0, 3)],
    "diagonal": lambda a: [anp.diagonal(a), a.diagonal(1, -2, -1), linalg.diagonal(a)],
    "diag": lambda a: [anp.diag(a.reshape(-1, 4), 1), anp.diag(a.ravel(), -1), anp.diagflat(a)],
    "trace": lambda a: [anp.trace(a), anp.trace(a, axis1=-2, axis2=-1), linalg.trace(a)],
    "transposes": lambda a: [a.mT, a.conj().T, a.T.conjugate(), anp.matrix_transpose(a)],
    "axes": lambda a: [
        a[None].transpose(*range(1, a.ndim + 1), 0),
        anp.transpose(a, (-1, *range(a.ndim - 1))),
    ],
    "members": lambda a, b: [a.real, a.imag, a.dot(b.mT), a.copy(), a.astype(complex) * 1j],
    "keepdims": lambda a: [
        a / linalg.norm(a, axis=-1, keepdims=True),
        a / linalg.norm(a, keepdims=True),
        a * anp.sum(a, -1, keepdims=True) * a.mean(-2, keepdims=True),
        a / anp.max(abs(a), axis=-1, keepdims=True),
    ],
    "vector norms": lambda a: [
        linalg.norm(a),
        linalg.vector_norm(a),
        *(linalg.norm(a, order, -1) for order in (None, 1, 2, 3, np.inf, -np.inf)),
    ],
    "matrix norms": lambda a: [
        linalg.matrix_norm(a),
        *(linalg.norm(a, order, (-2, -1)) for order in (None, "fro", "nuc", 1, 2, -2, np.inf)),
    ],
    "kron": lambda a, b: [anp.kron(a, b), anp.kron(a[0], b), anp.kron(np.eye(2), a)],
    "outer": lambda a, b: [anp.outer(a, b.conj()), linalg.outer(a.ravel(), b.ravel())],
    "einsum": lambda a, b: anp.einsum("...ij,...kj->...ik", a, b.conj()),
    "einsum of diagonals": lambda a, b: [
        anp.einsum("...ii", a[..., :3]),
        anp.einsum("...ii,...ij->...j", a[..., :3], b),
    ],
    "where": lambda a, b: anp.where(a.real > 0, abs(b[..., :1]), 1j * a),
    "real beside complex": lambda a: [abs(a), 1j * a, [abs(a).sum(), a.sum()]],
    "copies": lambda a: [
        *(anp.tile(a, 2), anp.repeat(a, 2, axis=-1), anp.flip(a, -1), anp.roll(a, (1, 2), (0, 1))),
        *(anp.take(a, [0, 0, 2], -1), anp.delete(a, 1, -1), anp.broadcast_to(a, (2, *a.shape))),
        *(anp.asarray(a), anp.asarray(a.real, dtype=float), anp.asarray(a, complex)),
    ],
    "sort": lambda a: [anp.sort(abs(a)), anp.sort(a.real, None)],
    "phases": lambda a, b: anp.exp(1j * anp.angle(a + 1j)) * b,
    "kinks": lambda a, b: [
        *(anp.clip(a.real, -0.3, abs(b)), anp.minimum(a.real, b.real[..., :1]), anp.ptp(a.real)),
        *(anp.hypot(a.real, b.real), anp.sqrt(anp.sum(abs(a) ** 2, -1)), abs(a) ** 2 + a**2),
        max(a.real.sum(), b.real.sum(), 0.5),
    ],
    "fourier": lambda a: [anp.fft.ifft(abs(anp.fft.fft(a))), anp.fft.fft(a, 6)],
    "plain numpy": lambda a, b: [
        np.linalg.norm(a - b),
        np.dot(a, b.mT).imag,
        np.concatenate([a, b]),
    ],
    "constant": lambda a: 1.0,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stack", [(), (2,)], ids=["one", "stacked"])
@pytest.mark.parametrize("kinds", ["real real", "complex complex", "real complex"])
@pytest.mark.parametrize("name", FORMULAS)
def test_derivatives_agree_with_finite_differences(name, kinds, stack):
    rng, formula = np.random.default_rng(1), FORMULAS[name]
    draws = zip("ab", kinds.split(), gaussian(rng, 2, *stack, 3, 4), strict=True)
    values = {key: x.real if kind == "real" else x for key, kind, x in draws}
    values = dict(list(values.items())[: formula.__code__.co_argcount])
    output, pull = traced(formula, values)
    weights = gaussian_like(output, rng)
    for key, gradient in pull(weights).items():
        step = 1e-6 * gaussian_like(values[key], rng)
        ahead, behind = (traced(formula, values | {key: values[key] + s})[0] for s in (step, -step))
        assert (gradient.shape, gradient.dtype) == (step.shape, step.dtype)
        slope = np.vdot(weights, ahead - behind).real / 2
        assert np.vdot(gradient, step).real == pytest.approx(slope, rel=1e-6, abs=1e-13)


def test_zero_forcing_power_is_least_with_orthogonal_rows():
    start = {"h": gaussian(np.random.default_rng(0), 2, 3)}
    result = pdd.minimize(
        lambda h: anp.vdot(linalg.pinv(h), linalg.pinv(h)).real,
        start,
        equal=lambda h: anp.trace(h @ h.conj().mT).real - 2,
    )
    assert (result.status, result.objective) == ("converged", pytest.approx(2, rel=1e-5))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda a: linalg.qr(a)[1][0, 0], "qr has no derivative: write r = linalg.cholesky"),
        (lambda a: linalg.lstsq(a, np.ones(2))[0][0], r"write linalg.pinv\(a\) @ b"),
        (lambda a: linalg.svd(a)[2][-1, 0], "null vectors.*projector"),
    ],
)
def test_a_refusal_names_the_substitute(formula, words):
    with pytest.raises(pdd.InputError, match=words):
        pdd.minimize(formula, {"a": [[1, 2, 3], [4, 5, 7]]})


def test_autograd_is_left_as_it_was():
    before = dict(vars(ArrayBox))
    traced(lambda x: anp.vdot(x.conj(), x), {"x": np.ones(2)})
    with pytest.raises(ZeroDivisionError):
        traced(lambda x: 1 / 0, {"x": 1.0})
    assert dict(vars(ArrayBox)) == before
    assert "conj" not in before
    with pytest.raises(NotImplementedError, match="vdot"):
        autograd.grad(lambda x: anp.vdot(x, x))(np.ones(2))


def test_a_trace_outlives_those_inside_it_and_in_other_threads():
    both = Barrier(2, timeout=30)

    def brief(x):
        both.wait()
        return x.real

    def long(x):
        both.wait()
        other.result()
        return traced(lambda y: y.imag, {"y": 3j})[0] * x.conj()

    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(traced, brief, {"x": 1j})
        assert traced(long, {"x": 1j})[0] == -3j
    assert not hasattr(ArrayBox, "conj")


def test_a_formula_may_use_autograd_itself():
    slope = autograd.grad(lambda y: anp.sum(y.real**3))
    assert traced(lambda x: slope(x), {"x": 2.0})[1](np.ones(()))["x"] == pytest.approx(12)


@pytest.mark.parametrize("draw", range(3))
def test_the_check_does_not_look_along_a_start_from_seed_zero(draw):
    rng = np.random.default_rng(0)
    start = [gaussian(rng, 4) for _ in range(3)][draw]

    def power(x):
        return np.vdot(x, x).real

    def right_only_along_the_start(x):
        return (2 + 2j) * x

    gradient = right_only_along_the_start(start)
    assert disagreement(power, start, gradient, np.random.default_rng(0))
    with pytest.raises(pdd.InputError, match="is wrong"):
        pdd.minimize(power, {"x": start}, gradient=right_only_along_the_start)


@pytest.mark.parametrize("name", FORMULAS)
def test_a_tape_gives_the_value_and_the_jacobian_at_another_point(name):
    rng, formula = np.random.default_rng(2), FORMULAS[name]
    names = list("ab")[: formula.__code__.co_argcount]
    function = Function("it", formula, names)
    for _ in range(2):
        values = dict(zip(names, gaussian(rng, 2, 2, 3, 4), strict=False))
        trace, (output, vjp) = function.linearized(values), traced(formula, values)
    weights = np.array([gaussian_like(output, rng) for _ in range(3)])
    assert trace.value == pytest.approx(output)
    for key, rows in trace.vjp(weights).items():
        assert rows == pytest.approx(np.array([vjp(row)[key] for row in weights]))
