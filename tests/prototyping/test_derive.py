import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from attrs import evolve
from numpy.random import default_rng
from scipy import optimize

import pdd
from draws import gaussian
from pdd_blocks import L1, Ball, Binary, Box, Continuous, Convex, Discrete, Sparse, Sphere

pytestmark = pytest.mark.filterwarnings("error")

A, B, T = (gaussian(default_rng(len(s) + s[0]), *s) for s in [(7, 4), (7,), (4,)])
LONG = default_rng(0).normal(size=(40, 30))


def power(x):
    return anp.sum(anp.real(x * anp.conj(x)))


def alone(objective, start, where=None, solver="derive", **options):
    return pdd.formulate(
        objective, {"x": start}, sets=where and {"x": where}, blocks=solver, **options
    )


def step(problem, x=None):
    state = problem.project(problem.start(default_rng(0)))
    state = state if x is None else evolve(state, x=x)
    return problem.blocks["x"](state, problem.first_penalty(state))


def split(objective=lambda x: power(A @ x - B), where=Ball(0.3), blocks="derive", **options):  # noqa: B008
    start = {"x": np.ones(4, complex), "z": np.ones(4, complex)}
    options |= {"equal": lambda x, z: x - z, "sets": where and {"z": where}, "blocks": blocks}
    return pdd.formulate(objective, start, **options)


def on_sphere(a, b, radius):
    def ridge(shift):
        return np.linalg.solve(a.conj().T @ a + shift * np.eye(a.shape[1]), a.conj().T @ b)

    least = 1e-9 - np.linalg.svd(a)[1][-1] ** 2
    return ridge(optimize.brentq(lambda shift: np.linalg.norm(ridge(shift)) - radius, least, 1e6))


def reaches(result, x):
    assert result.status == "converged"
    assert result.state.x == pytest.approx(x, abs=2e-5)


@pytest.fixture
def offer():
    yield lambda build: pdd.register(name="mine", block_solvers={"formula.variable.mine": build})
    pdd.unregister("mine")


@pytest.mark.parametrize("unit", [1e-7, 1e7])
@pytest.mark.parametrize(
    ("objective", "start", "where", "summary"),
    [
        (lambda x: power(x - T), T, Ball(), "quadratic with equal curvature, in Ball: projection"),
        (lambda x: power(A @ x - B), 0 * T, None, "quadratic, free: conjugate-gradients"),
        (lambda x: power(A @ x - B), T, Ball(), "quadratic, in Ball: secular"),
        (lambda x: -power(A @ x), T, Sphere(), "quadratic, in Sphere: secular"),
        (lambda x: power(A @ x), T, Continuous(), "quadratic, in Continuous: coordinate-descent"),
        (lambda x: power(A @ x), T, Discrete(2), "quadratic, in Discrete: coordinate-descent"),
        (lambda x: power(LONG @ x), LONG[0], Box(1, 2), "quadratic, in Box: majorize"),
        (lambda x: power(A @ x - B), T, L1(), "quadratic, in L1: majorize"),
        (lambda x: power(A @ x - B), T, Sparse(2), "quadratic, in Sparse: quasi-newton"),
        (lambda x: power(x) ** 2, 0 * T, None, "not quadratic, free: quasi-newton"),
        (lambda x: anp.log(1 + power(x)), T, Ball(), "not quadratic, in Ball: quasi-newton"),
    ],
)
def test_what_is_found_and_chosen(objective, start, where, summary, unit):
    problem = alone(lambda x: unit * objective(x), start, where, name="fit")
    assert str(problem) == f"The blocks of 'fit':\n  x: {summary}"


def test_an_inequality_or_a_curved_equality_is_not_quadratic():
    assert "not quadratic" in str(alone(power, T, below_zero=lambda x: anp.real(x) - 1))
    assert "not quadratic" in str(alone(power, T, equal=lambda x: power(x) - 1))


@pytest.mark.parametrize(("size", "height"), [(1, 1), (1e-6, 1e4), (1e6, 1e-4)])
@pytest.mark.parametrize(("a", "b"), [(A, B), (A.real, B.real)], ids=["complex", "real"])
def test_one_step_of_an_exact_solver_is_the_closed_form(a, b, size, height):
    def solved(where):
        return step(alone(lambda x: height * power(a @ x / size - b), size * a[0], where)) / size

    assert solved(None) == pytest.approx(np.linalg.pinv(a) @ b, abs=1e-6)
    assert solved(Ball(50 * size)) == pytest.approx(np.linalg.pinv(a) @ b, abs=1e-6)
    assert solved(Ball(0.1 * size)) == pytest.approx(on_sphere(a, b, 0.1), abs=1e-6)
    assert solved(Sphere(5 * size)) == pytest.approx(on_sphere(a, b, 5), abs=1e-5)
    off_centre = a[1] + on_sphere(a, b - a @ a[1], 0.1)
    assert solved(Ball(0.1 * size, center=size * a[1])) == pytest.approx(off_centre, abs=1e-6)


@pytest.mark.parametrize(
    ("solver", "where", "target", "best"),
    [
        ("projection", None, 3.0, 3),
        ("projection", Box(0, 1), 3.0, 1),
        ("projection", L1(2), 3.0, 2),
        ("projection", L1(2), 3j, 2j),
        ("conjugate-gradients", None, 3.0, 3),
        ("conjugate-gradients", None, 3j, 3j),
        ("secular", Ball(), 3j, 1j),
        ("secular", Sphere(), -0.2, -1),
        ("coordinate-descent", Box(0, 1), 3.0, 1),
        ("coordinate-descent", Continuous(), 3j, 1j),
        ("majorize", L1(2), 3.0, 2),
        ("quasi-newton", Box(0, 1), 3.0, 1),
    ],
)
def test_a_scalar(solver, where, target, best):
    problem = alone(lambda x: power(x - target), 0.5 + 0 * target, where, solver)
    assert step(problem) == pytest.approx(best)
    reaches(pdd.solve(problem), best)


def test_a_singular_system_moves_no_further_than_it_must():
    x = step(alone(lambda x: power(A[:2] @ x - B[:2]), T), T)
    assert x == pytest.approx(T + np.linalg.pinv(A[:2]) @ (B[:2] - A[:2] @ T))


def test_a_quadratic_with_a_conjugate_in_it():
    def objective(x):
        return power(A @ x - B) + 3 * power(anp.real(x))

    generic = optimize.minimize(lambda reals: objective(reals.view(complex)), np.zeros(8))
    assert step(alone(objective, T)) == pytest.approx(generic.x.view(complex), abs=1e-5)


@pytest.mark.parametrize("solver", ["coordinate-descent", "majorize"])
def test_a_box_agrees_with_scipy(solver):
    problem = alone(lambda x: power(A.real @ x - B.real), np.zeros(4), Box(-0.1, 0.2), solver)
    reaches(pdd.solve(problem), optimize.lsq_linear(A.real, B.real, (-0.1, 0.2), "bvls").x)


def test_a_lasso_agrees_with_cvxpy_alone_and_split():
    x = cp.Variable(4, complex=True)
    cost = cp.sum_squares(A @ x - B) + 6 * cp.norm1(x)
    best = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    for problem in alone(lambda x: power(A @ x - B), T, L1(6)), split(where=L1(6)):
        result = pdd.solve(problem)
        assert (result.status, result.objective) == ("converged", pytest.approx(best, 1e-5))


@pytest.mark.parametrize("where", [None, Ball(50), Box(-50, 50)])
def test_a_quadratic_only_near_the_start_never_goes_uphill(where):
    def objective(x):
        return power(x - 20) + 100 * anp.sum(anp.maximum(x - 10, 0) ** 4)

    problem = alone(objective, np.ones(2), where)
    assert "projection" in str(problem)
    assert objective(step(problem)) < objective(np.ones(2))
    best = optimize.brentq(lambda x: 2 * (x - 20) + 400 * (x - 10) ** 3, 10, 20)
    reaches(pdd.solve(problem), [best, best])


@pytest.mark.parametrize(
    "wrong",
    [lambda x: x + 100, lambda x: x * np.nan, lambda x: np.linalg.pinv(A) @ B],
    ids=["uphill", "nan", "outside the set"],
)
def test_a_plugins_bad_step_is_not_taken(offer, wrong):
    offer(lambda sub: lambda state, penalty: wrong(state.x))
    problem = alone(lambda x: power(A @ x - B), T, Ball(0.3))
    assert str(problem).endswith("mine")
    assert pdd.check(problem, trials=1)["x"]
    assert np.linalg.norm(step(problem)) <= 0.3 + 1e-15
    reaches(pdd.solve(problem), on_sphere(A, B, 0.3))


def test_a_plugins_solver_is_chosen_where_it_applies(offer):
    steps = []

    def dense(sub):
        sub.require(sub.quadratic and sub.where is None, "a free quadratic")

        def block(state, penalty):
            x, gradient, hessian = sub.expansion(state, penalty)
            steps.append(np.linalg.solve(np.transpose([*map(hessian, np.eye(4))]), gradient))
            return x - steps[-1]

        return block

    offer(dense)
    problem = split()
    assert [block.name for block in problem.blocks.values()] == ["mine", "projection"]
    reaches(pdd.solve(problem), on_sphere(A, B, 0.3))
    assert steps
    with pytest.raises(pdd.NotApplicable, match="mine cannot solve z: it needs a free quadratic"):
        problem.with_blocks({"z": "mine"})


def best_z(state, penalty):
    return Ball(0.3).project(state.x + penalty.rho * penalty.duals["equal"])


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (split, "z: quadratic with equal curvature, in Ball: projection"),
        (lambda: split(blocks={"z": "derive"}), "x: quasi-newton"),
        (lambda: split(blocks={"x": "derive", "z": "secular"}), "in Ball: secular"),
        (lambda: split(blocks={"x": "derive", "z": best_z}), "z: best_z"),
        (lambda: split().with_blocks({"z": best_z}), "z: best_z"),
        (lambda: split().with_blocks({"x": "quasi-newton"}), "free: quasi-newton"),
    ],
)
def test_any_mix_of_blocks_passes_the_checker_and_reaches_the_closed_form(build, words):
    problem = build()
    assert words in str(problem)
    assert all(pdd.check(problem, trials=1).values())
    reaches(pdd.solve(problem), on_sphere(A, B, 0.3))


@pytest.mark.parametrize(
    ("blocks", "error", "words"),
    [
        ("derived", pdd.InputError, "derived.*'derive'"),
        ({"y": "derive"}, pdd.InputError, "variable in blocks"),
        ({"x,z": "derive"}, pdd.InputError, "for one variable"),
        ({"x": "secular"}, pdd.NotApplicable, "ball or sphere, and x is quadratic, free"),
    ],
)
def test_bad_blocks_are_named(blocks, error, words):
    with pytest.raises(error, match=words):
        split(blocks=blocks)


@pytest.mark.parametrize(
    ("where", "planted"),
    [
        (Discrete(2), [1j, -1, 1, -1j]),
        (Binary(-1, 1), [-1.0, 1, -1, -1]),
        (Sparse(2), [0, 0, 2j, -1]),
    ],
)
def test_a_planted_discrete_point_is_found(where, planted):
    result = pdd.minimize(
        lambda y: power(y - A @ planted),
        {"x": np.ones_like(planted), "y": 0 * B},
        equal=lambda x, y: A @ x - y,
        sets={"x": where},
        blocks="derive",
    )
    reaches(result, planted)


@pytest.mark.parametrize("later", [False, True], ids=["formulate", "with_blocks"])
def test_a_convex_block_with_an_active_constraint_converges_beside_derived_ones(later):
    block = Convex(lambda z: cp.Problem(cp.Minimize(0), [cp.norm(z) <= 0.3]))
    stop = pdd.Stop(iterations=60)
    if later:
        problem = split(where=None, stop=stop).with_blocks({"z": block})
    else:
        problem = split(where=None, blocks={"x": "derive", "z": block}, stop=stop)
    reaches(pdd.solve(problem), on_sphere(A, B, 0.3))


@pytest.mark.parametrize("where", [Ball(0.3), Discrete(2)])
def test_two_halves_equal_the_whole_run(where):
    problem = split(lambda x: anp.log(1 + power(A @ x - B)), where)
    whole = pdd.solve(problem, stop=evolve(problem.stop, iterations=5))
    resumed = pdd.solve(problem, stop=evolve(problem.stop, iterations=2)).resume(iterations=3)
    assert resumed.iterations == whole.iterations == 5
    assert np.array_equal(resumed.state.x, whole.state.x)


def test_the_hard_case_on_a_sphere():
    def objective(x):
        return np.array([1, 2, 3]) @ x**2 - x[1]

    best = pytest.approx([0.75**0.5, 0.5, 0], abs=1e-6)
    assert abs(step(alone(objective, np.ones(3), Sphere()))) == best
    # This start is a saddle point, and only the nudge shows the least eigenvector.
    assert abs(step(alone(objective, np.array([0.0, 1, 0]), Sphere()))) == best


def test_a_named_solver_need_not_suit_the_relaxed_set():
    def problem(solver):
        return alone(lambda x: power(LONG @ x), LONG[0], Binary(-1, 1), solver)

    named = problem("coordinate-descent")
    for one in named, problem("majorize").with_blocks({"x": "coordinate-descent"}):
        assert one.blocks["x"].name == "coordinate-descent"
        assert one.warm_up[0].problem.blocks["x"].name == "majorize"
