import joblib
import numpy as np
import pytest
from attrs import evolve
from scipy.optimize import minimize

import pdd
from draws import gaussian
from links import channel, rates, small_system
from pdd_blocks import Discrete, Masked
from pdd_blocks.compiled import dense
from pdd_precoding import precode
from pdd_precoding.model.system import by_user
from pdd_precoding.wmmse import blocks
from pdd_precoding.wmmse.problem import BLOCKS, six_blocks

HARDWARE = {
    "continuous": {},
    "coarse": {"tx_handler": Discrete(1), "rx_handler": Discrete(2)},
    "masked": {"tx_handler": Masked(np.eye(12, 7) + np.eye(12, 7, -5), Discrete(3))},
}
SOLVERS = {
    "compiled": {},
    "numpy": dict.fromkeys(BLOCKS, "numpy"),
    "mm": {"v_rf": "mm", "u_rf": "mm"},
}


def somewhere(problem, rng):
    """A state in which no block is at its optimum, with duals."""
    state, other = problem.project(problem.start(rng)), problem.start(rng)
    state = evolve(state, x=other.x, w=problem.start(rng).w)
    return state, pdd.Penalty(rng.uniform(0.05, 2), {"precoder": gaussian(rng, *state.x.shape)})


@pytest.mark.parametrize("solvers", SOLVERS)
@pytest.mark.parametrize("hardware", HARDWARE)
def test_no_block_raises_the_lagrangian_in_any_order(hardware, solvers):
    problem = six_blocks(small_system(**HARDWARE[hardware])).with_blocks(SOLVERS[solvers])
    rng = np.random.default_rng(0)
    for _ in range(3):
        state, penalty = somewhere(problem, rng)
        for name in rng.choice(BLOCKS, 25):
            before = problem.lagrangian(state, penalty)
            state = evolve(state, **{name: problem.blocks[name](state, penalty)})
            assert problem.lagrangian(state, penalty) <= before + 1e-9 * abs(before)


@pytest.mark.parametrize("hardware", HARDWARE)
@pytest.mark.parametrize("name", BLOCKS)
def test_each_kernel_equals_its_numpy_twin(name, hardware):
    problem = six_blocks(small_system(**HARDWARE[hardware]))
    state, penalty = somewhere(problem, np.random.default_rng(1))
    twin = problem.with_blocks({name: "numpy"}).blocks[name](state, penalty)
    ours = evolve(state, **{name: problem.blocks[name](state, penalty)})
    if name == "u_bb":  # Not unique behind a singular U_RF.
        assert ours.u_rf @ ours.u_bb == pytest.approx(state.u_rf @ twin, abs=1e-8)
    else:
        assert getattr(ours, name) == pytest.approx(twin, abs=1e-8)
    assert problem.objective(ours) == pytest.approx(blocks.weighted_mse(problem.data, ours))


@pytest.mark.parametrize("name", ["u_bb", "w", "v_bb", "x"])
def test_each_closed_form_against_a_generic_solver(name):
    h = channel(users=2, rx=3, tx=4)[None]
    problem = six_blocks(small_system(h=h, tx_rf=4, rx_rf=2, weights=np.array([0.6, 1.4])))
    state, penalty = somewhere(problem, np.random.default_rng(2))
    start = getattr(state, name)

    def value(reals):
        values = reals.view(complex).reshape(start.shape)
        if name == "w":
            values = values @ values.conj().swapaxes(-1, -2)
        return problem.lagrangian(evolve(state, **{name: values}), penalty)

    budget = {"type": "ineq", "fun": lambda reals: 1 - reals @ reals} if name == "x" else ()
    generic = minimize(value, start.ravel().view(float), constraints=budget, tol=1e-10)
    closed = evolve(state, **{name: problem.blocks[name](state, penalty)})
    assert problem.lagrangian(closed, penalty) == pytest.approx(generic.fun, rel=1e-6)


def test_the_objective_is_minus_the_weighted_rate_at_the_best_u_bb_and_w():
    system = small_system()
    problem = six_blocks(system)
    state = problem.start(np.random.default_rng(3))
    each = rates(system.h, state.v_rf, by_user(state.v_bb, 3), state.u_rf)
    assert problem.objective(state) == pytest.approx(-2 * np.log(2) * each @ system.weights)


def test_the_shared_product_follows_a_precoder_changed_in_place():
    problem = six_blocks(small_system())
    state = problem.start(np.random.default_rng(4))
    problem.objective(state)
    state.x[0, 0, 0] += 1
    assert problem.objective(state) == pytest.approx(blocks.weighted_mse(problem.data, state))


def test_the_published_schedule_has_20_continuous_iterations():
    on_grid = []
    precode(
        channel(),
        bits=2,
        method="pdd-paper",
        callback=lambda at: on_grid.append(np.allclose(at.state.v_rf**4, 1)),
    )
    assert on_grid[:21] == [False] * 20 + [True]


def test_plain_numpy_blocks_give_the_same_run():
    h = channel(users=2, rx=2, tx=6)
    ours, plain = (precode(h, bits=3, method="pdd-paper", blocks=b) for b in (None, "numpy"))
    assert plain.history.objective[:20] == pytest.approx(ours.history.objective[:20], rel=1e-6)
    assert plain.sum_rate == pytest.approx(ours.sum_rate, rel=1e-4)


LAYOUTS = {
    "by columns": np.asfortranarray,
    "strided": lambda values: np.repeat(values, 2, -1)[..., ::2],
    "single precision": lambda values: values.astype(np.complex64),
    "real": lambda values: values.real,
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_kernels_take_what_other_blocks_return(layout):
    problem = six_blocks(small_system())
    state, penalty = somewhere(problem, np.random.default_rng(3))
    given = {name: layout(getattr(state, name)) for name in BLOCKS}
    odd = evolve(state, **given), pdd.Penalty(2, {"precoder": layout(penalty.duals["precoder"])})
    plain = (
        evolve(state, **{name: dense(values) for name, values in given.items()}),
        pdd.Penalty(2.0, {"precoder": dense(odd[1].duals["precoder"])}),
    )
    for function in (*problem.blocks.values(), problem.lagrangian):
        assert function(*odd) == pytest.approx(function(*plain), rel=1e-6)


@pytest.mark.parametrize("name", ["x", "u_rf"])
def test_a_change_in_place_is_seen(name):
    problem = six_blocks(small_system())
    state, _ = somewhere(problem, np.random.default_rng(4))
    values = getattr(state, name)
    for last in (values.flat[-1], np.nan, 0.3j, 0.3001j):
        values.flat[-1] = last
        with np.errstate(invalid="ignore"):
            wanted = blocks.weighted_mse(problem.data, state)
        assert problem.objective(state) == pytest.approx(wanted, rel=1e-12, nan_ok=True)


def test_a_state_of_another_size_is_refused():
    problem = six_blocks(small_system())
    state, _ = somewhere(problem, np.random.default_rng(5))
    with pytest.raises(ValueError, match="shapes"):
        problem.objective(evolve(state, x=state.x[:1]))


def test_a_system_that_arrives_read_only_in_a_worker_still_works(tmp_path):
    problem = six_blocks(small_system())
    first, second = (problem.start(np.random.default_rng(seed)) for seed in (0, 1))
    joblib.dump(problem.data, tmp_path / "system")
    arrived = six_blocks(joblib.load(tmp_path / "system", mmap_mode="r"))
    for state in (first, second):
        assert arrived.objective(state) == problem.objective(state)
