import itertools

import numpy as np
import pytest

import pdd
from draws import gaussian
from pdd_blocks import Discrete, Masked
from pdd_ris import configure, rate
from problems.downlink import (
    best_zero_forcing,
    channels,
    exhaustive,
    freed,
    rates,
    rounded,
    zero_forcing,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def link(seed, users, tx, elements):
    rng = np.random.default_rng(seed)
    from_surface = gaussian(rng, users, elements) / np.sqrt(2 * elements)
    return gaussian(rng, elements, tx), from_surface, gaussian(rng, users, tx)


@pytest.mark.parametrize(("seed", "bits", "elements"), [(0, 1, 7), (1, 2, 4), (2, 1, 6), (3, 3, 2)])
def test_matches_exhaustive_search(seed, bits, elements):
    to_surface, from_surface, direct = link(seed, 2, 2, elements)
    paths = to_surface, from_surface, direct * (seed % 2)
    best = exhaustive(paths, bits)
    assert configure(*paths, bits=bits).sum_rate == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(("bits", "gain"), [(1, 1.02), (2, 1.002)])
def test_beats_rounding_even_with_a_new_precoder(bits, gain):
    ratios = []
    for seed in range(3):
        paths = *link(seed, 3, 3, 16)[:2], np.zeros((3, 3))
        free, design = configure(*paths, starts=1), configure(*paths, bits=bits, starts=1)
        assert np.isin(design.phases, Discrete(bits).roots).all()
        ratios.append(design.sum_rate / rounded(paths, free, bits))
    assert min(ratios) >= 1 - 1e-6
    assert np.mean(ratios) >= gain


def test_fine_grids_approach_the_continuous_optimum_beside_them():
    # One start may lead to another local optimum on each grid.
    paths = link(0, 3, 3, 16)
    four, sixteen = (configure(*paths, bits=bits, starts=1) for bits in (4, 16))
    assert np.isin(four.phases, Discrete(4).roots).all()
    assert four.sum_rate >= rounded(paths, freed(paths, four), 4) - 1e-6
    assert sixteen.sum_rate == pytest.approx(freed(paths, sixteen).sum_rate, rel=1e-7)


@pytest.mark.parametrize("power", [1e-8, 1, 1e6])
def test_one_antenna_and_one_user_align_every_path(power):
    to_surface, from_surface, direct = paths = link(0, 1, 1, 20)
    amplitude = abs(direct).sum() + abs(from_surface * to_surface.T).sum()
    design = configure(*paths, power=power, starts=1)
    assert 2**design.sum_rate - 1 == pytest.approx(power * amplitude**2, rel=1e-6)


def test_no_small_change_helps_the_continuous_answer():
    paths, weights, rng = link(1, 3, 4, 12), np.array([1, 2, 1.5]), np.random.default_rng(0)
    design = configure(*paths, power=100, weights=weights, bits="inf", starts=1)
    phases = design.phases * np.exp(1e-4j * rng.normal(size=(200, 12)))
    v = design.precoder + 1e-4 * gaussian(rng, 200, 4, 3)
    v *= 10 / np.linalg.norm(v, axis=(1, 2), keepdims=True)
    assert (rates(channels(paths, phases), v) @ weights).max() < design.user_rates @ weights


def test_figures_come_from_the_arrays_in_any_units():
    to_surface, from_surface, direct = paths = link(2, 3, 4, 10)
    noise, faint = np.array([1, 2, 3]), (to_surface * 1e-2, from_surface * 1e-4, direct * 1e-6)
    plain = configure(*paths, power=5, noise=noise, starts=1)
    design = configure(*faint, power=5e-3, noise=noise * 1e-15, starts=1)
    again = rates(channels(faint, design.phases), design.precoder, noise * 1e-15)
    assert abs(design.phases) == pytest.approx(1, abs=1e-14)
    assert (abs(design.precoder) ** 2).sum() == pytest.approx(5e-3, rel=1e-12)
    assert design.user_rates == pytest.approx(again, rel=1e-9)
    assert design.sum_rate == pytest.approx(plain.sum_rate, rel=1e-6)


def test_gradients_match_finite_differences():
    rng = np.random.default_rng(0)
    h, shares, weights = gaussian(rng, 4, 3), np.array([0.5, 0.2, 0.3, 0]), rng.random(4)
    dh, dq = 1e-6 * gaussian(rng, 4, 3), 1e-6 * rng.normal(size=4)
    by_h, by_shares = rate.gradients(h, shares, weights)
    change = (rate.user_rates(h + dh, shares + dq) - rate.user_rates(h - dh, shares - dq)) @ weights
    assert change / 2 == pytest.approx(np.vdot(by_h, dh).real + by_shares @ dq, rel=1e-6)


@pytest.mark.parametrize("snr_db", [-60, 0, 100])
def test_the_downlink_gets_the_uplinks_rates_on_low_rank_channels(snr_db):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        users, tx, rank = rng.integers(1, 7, 3)
        h = gaussian(rng, users, rank) @ gaussian(rng, rank, tx)
        h *= 10 ** (snr_db / 20 - rng.uniform(0, 3, (users, 1))) / np.linalg.norm(h)
        shares = rng.dirichlet(np.full(users, 0.1))
        downlink = rate.downlink_rates(h, rate.precoder(h, shares))
        assert downlink == pytest.approx(rate.user_rates(h, shares), rel=1e-5, abs=1e-5)


def low_rank_link(seed, rank, narrow="to_surface"):
    """Five users and four antennas at about 100 dB, with one hop of this rank."""
    rng = np.random.default_rng(seed)
    paths = {"to_surface": gaussian(rng, 12, 4), "from_surface": gaussian(rng, 5, 12)}
    rows, columns = paths[narrow].shape
    paths[narrow] = gaussian(rng, rows, rank) @ gaussian(rng, rank, columns)
    return paths["to_surface"], 2e3 * paths["from_surface"], np.zeros((5, 4))


@pytest.mark.parametrize("narrow", ["to_surface", "from_surface"])
@pytest.mark.parametrize(("rank", "bits"), [(1, None), (2, None), (3, None), (2, 5)])
def test_a_low_rank_link_at_a_huge_snr_serves_as_many_users_as_its_rank(rank, bits, narrow):
    paths = low_rank_link(rank, rank, narrow)
    design = configure(*paths, bits=bits, starts=1)
    assert design.status == "converged"
    assert np.count_nonzero(design.user_rates > 20) == rank
    # On its own surface, no exchange of one user for another lets zero forcing do better.
    h, served = channels(paths, design.phases), design.user_rates > 20
    for group in map(list, itertools.combinations(range(5), rank)):
        if served[group].sum() >= rank - 1:
            assert design.sum_rate >= zero_forcing(h[group]) * (1 - 1e-6)


def test_a_low_rank_link_nears_the_best_zero_forcing_whatever_the_rounding():
    to_surface, *others = paths = low_rank_link(4, 2)
    best = best_zero_forcing(paths, 2)
    for digits in (15, 13):
        assert configure(to_surface * (1 + 10.0**-digits), *others, starts=2).sum_rate > 0.97 * best


@pytest.mark.parametrize("bits", [None, 2])
def test_users_without_a_channel_or_a_weight_get_nothing(bits):
    to_surface, from_surface, _ = link(3, 3, 3, 6)
    from_surface[0] = 0
    design = configure(to_surface, from_surface, weights=[1, 0, 1], bits=bits, starts=1)
    alone = configure(to_surface, from_surface[2:], bits=bits, starts=1)
    assert design.user_rates == pytest.approx([0, 0, alone.sum_rate], rel=1e-5)


@pytest.mark.parametrize("bits", [None, 1])
def test_dead_paths(bits):
    to_surface, from_surface, direct = link(4, 1, 3, 5)
    design = configure(0 * to_surface, from_surface, direct, bits=bits, starts=1)
    assert design.sum_rate == pytest.approx(np.log2(1 + (abs(direct) ** 2).sum()))
    nothing = configure(0 * to_surface, from_surface, bits=bits, starts=1)
    assert (nothing.sum_rate, nothing.status) == (0, "converged")
    assert abs(nothing.phases) == pytest.approx(1)


class ThreePhases:
    def project(self, values):
        return np.exp(2j * np.pi / 3 * np.rint(np.angle(values) * 3 / (2 * np.pi)))


def test_a_users_own_handler_matches_exhaustive_search():
    paths = link(5, 1, 2, 4)
    every = np.exp(2j * np.pi / 3 * np.array(list(itertools.product(range(3), repeat=4))))
    best = np.log2(1 + (abs(channels(paths, every)) ** 2).sum((1, 2)).max())
    assert configure(*paths, handler=ThreePhases(), starts=2).sum_rate == pytest.approx(best)


def test_masked_elements_stay_off_and_names_select_handlers():
    paths, mask = link(6, 2, 2, 4), [[1], [0], [1], [0]]
    assert abs(configure(*paths, handler=Masked(mask), starts=1).phases) == pytest.approx(
        [1, 0, 1, 0]
    )
    assert set(configure(*paths, handler="discrete", bits=1, starts=1).phases) <= {1, -1}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"to_surface": np.ones((2, 3))}, r"to_surface has shape \(2, 3\) and from_surface"),
        ({"from_surface": np.full((2, 3), np.inf)}, r"from_surface\[0, 0\] is inf"),
        ({"direct": np.ones((1, 2))}, r"direct has shape \(1, 2\)"),
        ({"to_surface": np.ones((0, 2))}, "non-empty"),
        ({"noise": 1e-30}, "check their units"),
        ({"weights": [0, 0]}, "not all zero"),
        ({"bits": 0}, "bits=0"),
        ({"handler": "discreet"}, "did you mean 'discrete'"),
        ({"handler": 3}, "handler=3"),
        ({"handler": Masked(np.ones((1, 3)))}, "handler"),
        ({"handler": Masked(np.ones((2, 1)))}, "handler"),
        ({"handler": ThreePhases(), "bits": 2}, "bits=2 with a handler"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(pdd.InputError, match=message):
        configure(**{"to_surface": np.ones((3, 2)), "from_surface": np.ones((2, 3)), **change})
