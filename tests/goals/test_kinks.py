"""Kinks in a goal or a limit, against the same thing said without one."""

import autograd.numpy as np
import pytest

from pdd_precoding import geometric_channel, precode

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=range(2))
def h(request):
    return geometric_channel(users=3, rx=2, tx=8, seed=10 + request.param)


def test_the_least_rate_as_a_function_is_max_min(h):
    design = precode(h, 1, snr_db=10, goal=lambda link: np.min(link.rates))
    assert (design.status, design.goal_value) == (
        "converged",
        pytest.approx(min(design.user_rates)),
    )
    assert design.goal_value >= 0.99 * precode(h, 1, snr_db=10, goal="max-min").goal_value


@pytest.mark.parametrize("snr_db", [0, 10])
def test_a_floor_on_the_least_rate_is_min_rate(h, snr_db):
    floor = 0.95 * precode(h, 1, snr_db=snr_db, goal="max-min").goal_value
    design = precode(h, 1, snr_db=snr_db, below_zero=lambda link: floor - min(link.rates))
    assert (design.status, min(design.user_rates) >= floor - 1e-5) == ("converged", True)
    assert design.sum_rate >= 0.99 * precode(h, 1, snr_db=snr_db, min_rate=floor).sum_rate


@pytest.mark.parametrize("seed", [87, 103, 133])
def test_a_floor_is_met_for_a_user_whom_the_sum_rate_would_starve(seed):
    h = geometric_channel(users=3, rx=2, tx=8, seed=seed)
    floor = 0.95 * precode(h, 1, snr_db=0, goal="max-min").goal_value
    design = precode(h, 1, snr_db=0, below_zero=lambda link: floor - min(link.rates))
    assert (design.status, min(design.user_rates) >= floor - 1e-5) == ("converged", True)


def test_a_limit_on_the_strongest_antenna_holds_and_nears_antenna_power(h):
    def strongest(x):
        return np.max(np.sum(abs(x) ** 2, axis=1))

    design = precode(h, 1, snr_db=10, below_zero=lambda link: strongest(link.x) - 0.1)
    assert design.status == "converged"
    assert strongest(np.hstack(list(design.v_rf @ design.v_bb))) <= 0.1 + 1e-5
    assert design.sum_rate >= 0.98 * precode(h, 1, snr_db=10, antenna_power=0.1).sum_rate
