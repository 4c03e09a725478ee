import pickle

import numpy as np
import pytest
from attrs import evolve, frozen

import pdd
from draws import gaussian
from pdd_blocks import Continuous, OneOf, Sphere

TARGET = gaussian(np.random.default_rng(1), 5)


@frozen
class State:
    x: np.ndarray
    z: np.ndarray


def fit(state, penalty, dual=lambda y: y, rho=lambda rho: rho):
    y, rho = dual(penalty.duals["copy"]), rho(penalty.rho)
    return (2 * rho * TARGET + state.z - rho * y) / (2 * rho + 1)


def phases(state, penalty, dual=lambda y: y):
    return np.exp(1j * np.angle(state.x + penalty.rho * dual(penalty.duals["copy"])))


PROBLEM = pdd.Problem(
    start=lambda rng: State(gaussian(rng, 5), gaussian(rng, 5)),
    objective=lambda state: np.linalg.norm(state.x - TARGET) ** 2,
    couplings={"copy": lambda state: state.x - state.z},
    blocks={"x": fit, "z": phases},
    sets={"z": Continuous()},
)


def meddling(state, penalty):
    state.z[0] *= -1
    return fit(state, penalty)


def overwriting(state, penalty):
    state.x[:] = fit(state, penalty)
    return state.x


def shifting_the_dual(state, penalty):
    penalty.duals["copy"][0] += 1


class Graded:
    def __init__(self, slip):
        self.slip = slip

    def __call__(self, state, penalty):
        return fit(state, penalty)

    def gradient(self, state, penalty):
        pull = penalty.duals["copy"] + (state.x - state.z) / penalty.rho
        return self.slip(2 * (state.x - TARGET) + pull)


BROKEN = {
    "overshoots": ("x", lambda s, p: 1.2 * fit(s, p), "ascent", r"from \S+ to \S+ \(by"),
    "misses a two": ("x", lambda s, p: fit(s, p, rho=lambda rho: rho / 2), "ascent", "raised"),
    "ignores the dual": ("x", lambda s, p: fit(s, p, np.zeros_like), "ascent", "raised"),
    "forgets rho": ("z", lambda s, p: phases(s, p, lambda y: y / p.rho), "ascent", "raised"),
    "sign": ("x", lambda s, p: fit(s, p, np.negative), "dual", "dual has the wrong sign"),
    "sign in a set": ("z", lambda s, p: phases(s, p, np.negative), "dual", "dual has the wrong"),
    "conjugate": ("x", lambda s, p: fit(s, p, np.conj), "dual", r"conjugated\."),
    "conjugate in a set": ("z", lambda s, p: phases(s, p, np.conj), "dual", r"conjugated\."),
    "both": ("x", lambda s, p: fit(s, p, lambda y: -y.conj()), "dual", "conjugated and"),
    "leaves its set": ("z", lambda s, p: 1.001 * phases(s, p), "set", "Continuous.* 0.001 "),
    "shape": ("x", lambda s, p: fit(s, p)[:, None], "shape", r"\(5,\) to \(5, 1\)"),
    "real": ("x", lambda s, p: fit(s, p).real, "dtype", "complex128 to float64"),
    "single": ("x", lambda s, p: fit(s, p).astype("F"), "dtype", "complex128 to complex64"),
    "whole state": ("x", lambda s, p: evolve(s, x=fit(s, p)), "dtype", "returned a State"),
    "meddles": ("x", meddling, "mutation", "state.z in place by up to 2"),
    "overwrites": ("x", overwriting, "mutation", "state.x in place"),
    "writes a dual": ("x", shifting_the_dual, "exception", "read-only"),
    "nan": ("x", lambda s, p: fit(s, p) * np.nan, "nan", "5 of 5"),
    "halved gradient": ("x", Graded(lambda g: g / 2), "gradient", "finite differences give"),
    "conjugated gradient": ("x", Graded(np.conj), "gradient", "in x"),
    "scalar gradient": ("x", Graded(np.sum), "gradient", "shape"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_block_is_named_with_its_fault(name):
    block, function, kind, words = BROKEN[name]
    for seed in range(4):
        with pytest.raises(pdd.CheckError, match=f"block '{block}' .*{words}") as caught:
            pdd.check(PROBLEM.with_blocks({block: function}), seed=seed)
        assert [(fault.block, fault.kind) for fault in caught.value.faults] == [(block, kind)]


@pytest.mark.parametrize(
    "block", [fit, Graded(lambda g: g), lambda s, p: (s.x + fit(s, p)) / 2, lambda s, p: s.x]
)
def test_exact_and_inexact_blocks_pass(block):
    for seed in range(5):
        steps = pdd.check(PROBLEM.with_blocks({"x": block}), seed=seed)
        assert list(steps) == ["x", "z"]
        assert min(steps.values()) > 20


def test_every_faulty_block_is_reported_and_the_error_survives_pickling():
    broken = PROBLEM.with_blocks({"x": meddling, "z": lambda s, p: 2 * s.z})
    with pytest.raises(AssertionError) as caught:
        pdd.check(broken)
    assert [fault.block for fault in pickle.loads(pickle.dumps(caught.value)).faults] == ["x", "z"]


def test_a_fault_in_a_warm_up_stage_is_found():
    stage = pdd.Stage(evolve(PROBLEM, sets={"z": Sphere()}), 3)
    with pytest.raises(pdd.CheckError, match="Sphere"):
        pdd.check(evolve(PROBLEM, warm_up=[stage]))


@pytest.mark.parametrize("slip", [1, -1])
def test_inequalities_get_duals_that_are_not_negative(slip):
    def capped(state, penalty):
        dual, rho = penalty.duals["cap"], penalty.rho
        assert (dual >= 0).all()
        free = np.arange(5.0)
        return np.minimum(free, (2 * rho * free + 1 - slip * rho * dual) / (2 * rho + 1))

    problem = pdd.Problem(
        start=lambda rng: State(rng.normal(size=5), np.zeros(5)),
        objective=lambda state: np.linalg.norm(state.x - np.arange(5)) ** 2,
        below_zero={"cap": lambda state: state.x - 1},
        blocks={"x": capped},
    )
    if slip == 1:
        assert pdd.check(problem)["x"] > 20
    else:
        with pytest.raises(pdd.CheckError, match="raised the augmented"):
            pdd.check(problem)


@pytest.mark.parametrize("bits", [None, 1, 2])
def test_precoding_passes_and_fails_once_its_dual_is_conjugated(bits):
    problem = pdd.lookup("problem", "precoding")(users=2, rx=4, tx=8, bits=bits)
    assert len(pdd.check(problem)) == 6

    def slipped(state, penalty):
        duals = {name: dual.conj() for name, dual in penalty.duals.items()}
        return problem.blocks["v_bb"](state, pdd.Penalty(penalty.rho, duals))

    with pytest.raises(pdd.CheckError, match=r"'v_bb'.*is conjugated\."):
        pdd.check(problem.with_blocks({"v_bb": slipped}))


@pytest.mark.parametrize(
    "setting", [{"trials": 0}, {"tolerance": -1}, {"seed": -1}, {"problem": fit}]
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(pdd.InputError, match=next(iter(setting))):
        pdd.check(**{"problem": PROBLEM} | setting)


def noted(problem, seed=0):
    return [(note.block, note.kind) for note in pdd.check(problem, seed=seed).notes]


def half(state, penalty):
    return np.where(np.arange(5) < 3, fit(state, penalty), state.x)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("block", "kind", "words"),
    [
        (lambda s, p: s.x, "idle", "never moved"),
        (half, "descent", "would lower"),
        (lambda s, p: fit(s, p).real + 1j * s.x.imag, "descent", "changing x["),
    ],
)
def test_a_block_that_gains_too_little_passes_with_a_note(block, kind, words, caplog):
    for seed in range(4):
        assert noted(PROBLEM.with_blocks({"x": block}), seed) == [("x", kind)]
    assert words in caplog.text


@pytest.mark.parametrize("share", [1, 0.5, 0.05, 1e-4])
def test_short_steps_draw_no_note(share):
    problem = PROBLEM.with_blocks({"x": lambda s, p: s.x + share * (fit(s, p) - s.x)})
    assert [noted(problem, seed) for seed in range(4)] == [[]] * 4


@pytest.mark.parametrize("curvature", [1, 8, 1 / 8])
def test_projecting_without_the_curvature_is_noted(curvature):
    levels = OneOf([0, 0.5j, 1, -2, 2j])

    def guarded(state, penalty):
        wanted = state.x + penalty.rho * penalty.duals["copy"]
        new = levels.project(curvature * wanted)
        return np.where(abs(new - wanted) < abs(state.z - wanted), new, state.z)

    problem = evolve(PROBLEM, sets={"z": levels}).with_blocks({"z": guarded})
    assert noted(problem) == [("z", "descent")] * (curvature != 1)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("precoding", {"users": 2, "rx": 4, "tx": 8}),
        ("precoding", {"users": 2, "rx": 4, "tx": 8, "bits": 1}),
        ("ris", {}),
        ("ris", {"bits": 1}),
        ("multicast", {}),
        ("volmin", {}),
    ],
)
def test_built_in_problems_draw_no_note(name, settings):
    assert noted(pdd.lookup("problem", name)(**settings)) == []


@pytest.mark.parametrize("where", [Continuous(), Sphere(), OneOf([0, 1j, -2])])
def test_derived_blocks_draw_no_note(where):
    problem = pdd.formulate(
        lambda x: (abs(x - TARGET) ** 4).sum(),
        {"x": TARGET[::-1], "z": np.ones(5, complex)},
        equal=lambda x, z: x - z,
        sets={"z": where},
        blocks="derive",
    )
    assert noted(problem) == []
