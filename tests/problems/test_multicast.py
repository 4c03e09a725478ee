import numpy as np
import pytest

import pdd
from draws import gaussian
from pdd_multicast import beamform, formulate
from problems.relaxation import sdr_bound

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Solution may be")


def sinr_of(h, groups, beams, noise=1.0):
    heard = abs(h @ beams) ** 2
    signal = heard[np.arange(len(h)), groups]
    return signal / (heard.sum(1) - signal + noise)


@pytest.mark.parametrize(
    ("tx", "groups", "snr_db", "draws"),
    [(8, [0, 0, 1, 1], 10, 8), (4, [0, 1, 0, 1, 0, 1], 25, 2), (6, [2, 0, 2, 1, 2, 1], -10, 2)],
)
def test_reaches_the_semidefinite_bound(tx, groups, snr_db, draws):
    # At a low SNR, two starts can both end at a local optimum, so it gets the default eight.
    shares, starts = [], 2 if snr_db > 0 else 8
    for seed in range(draws):
        h = gaussian(np.random.default_rng(seed), len(groups), tx) * 10 ** (snr_db / 20) / 2**0.5
        sinr = sinr_of(h, groups, beamform(h, groups, starts=starts).beams).min()
        shares.append(sinr / sdr_bound(h, groups, sinr))
    assert np.mean(shares) >= 0.99
    assert max(shares) <= 1.001


def test_one_user_gets_the_matched_filter():
    h = gaussian(np.random.default_rng(0), 1, 5)
    assert beamform(h, [0], power=3, starts=1).min_sinr == pytest.approx(3 * (abs(h) ** 2).sum())


def test_orthogonal_users_share_the_power_by_their_needs():
    gains, weights, noise = np.array([1, 4, 1e-4]), np.array([1, 3, 2]), np.array([1, 2, 0.5])
    design = beamform(np.diag(np.sqrt(gains)), [0, 1, 1], weights=weights, noise=noise, starts=1)
    assert design.sinr == pytest.approx(weights / (weights * noise / gains).sum(), rel=1e-4)


def test_equal_channels_in_two_groups_split_the_power():
    h = np.ones((2, 4))
    assert beamform(h, [0, 1], power=10, starts=1).sinr == pytest.approx([20 / 21] * 2)


def test_figures_come_from_the_beams_in_any_units():
    h, groups = gaussian(np.random.default_rng(1), 5, 4), [0, 1, 0, 0, 2]
    noise = np.linspace(1, 3, 5)
    plain = beamform(h, groups, power=5, noise=noise, starts=2)
    design = beamform(h * 1e-6, groups, power=5e-3, noise=noise * 1e-15, starts=2)
    sinr = sinr_of(h * 1e-6, groups, design.beams, noise * 1e-15)
    assert (abs(design.beams) ** 2).sum() == pytest.approx(5e-3, rel=1e-12)
    assert design.sinr == pytest.approx(sinr, rel=1e-9)
    assert design.group_rates == pytest.approx(np.log2(1 + np.array([sinr.min()] * 3)))
    assert design.min_sinr == pytest.approx(plain.min_sinr, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_any_shape_rank_and_snr_converges_with_balanced_groups(seed):
    rng = np.random.default_rng(seed)
    users, tx, rank = rng.integers(1, 9, 3)
    groups = rng.permutation(np.arange(users) % rng.integers(1, users + 1))
    h = gaussian(rng, users, rank) @ gaussian(rng, rank, tx) * 10 ** rng.uniform(-2, 0, (users, 1))
    design = beamform(h, groups, power=10 ** rng.uniform(-8, 8), starts=1)
    assert design.status == "converged"
    assert design.group_rates == pytest.approx(design.group_rates[0], rel=1e-6)


def test_the_multipliers_sum_to_one():
    result = pdd.solve(formulate(gaussian(np.random.default_rng(2), 6, 4), [0, 0, 0, 1, 1, 1]))
    assert result.duals["fairness"].sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h": [[1, 1], [0, 0]]}, r"h\[1\] is zero"),
        ({"h": [[1, 1], [1, np.nan]]}, r"h\[1, 1\] is nan"),
        ({"h": [[1, 1], [1]]}, "h has rows of different lengths"),
        ({"h": [1, 1]}, r"h has shape \(2,\)"),
        ({"h": "channels"}, "h holds"),
        ({"h": np.eye(2) * 1e200}, "check their units"),
        ({"groups": [0]}, "groups=.*2 users"),
        ({"groups": [[0], [0, 1]]}, "groups=.*2 users"),
        ({"groups": [1, 2]}, "counted from 0"),
        ({"groups": [0, 0.5]}, "counted from 0"),
        ({"power": 0}, "power=0"),
        ({"noise": [1, -1]}, "noise=.*positive"),
        ({"noise": [1, 1, 1]}, r"noise=\[1, 1, 1\] has 3 values"),
        ({"weights": [1, 0]}, "weights=.*positive"),
        ({"starts": 0}, "starts=0"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(pdd.InputError, match=message):
        beamform(**{"h": np.eye(2), "groups": [0, 1], **change})
