import numpy as np
import pytest

from draws import gaussian
from pdd import InputError
from pdd_precoding.channels.axes import ROLES, arrange, names_role

H = gaussian(np.random.default_rng(0), 2, 3, 4, 5, 6)


@pytest.mark.parametrize("seed", range(20))
def test_any_order_comes_back(seed):
    names = np.array(
        [*(role for role in ROLES if role not in ("sample", "station")), "reim", "_", "_=1"]
    )
    spread = np.stack([H.real, H.imag], -1)[..., None, None] * [np.nan, 1]
    order = np.random.default_rng(seed).permutation(len(names))
    assert np.array_equal(arrange(spread.transpose(order), ", ".join(names[order])), H)


def test_picks_and_roles_left_out():
    assert np.array_equal(arrange(H, "drop=1,subcarrier=2,user,rx,tx"), H[1:, 2:])
    assert np.array_equal(arrange(H[0, 0, :, 0].T, "tx,user"), H[:1, :1, :, :1])
    assert names_role("subcarrier, tx", "subcarrier")
    assert not names_role("subcarrier=0,tx", "subcarrier")


@pytest.mark.parametrize(
    ("h", "axes", "message"),
    [
        (H, "user,rx,tx", r"h has shape \(2, 3, 4, 5, 6\), but .* names 3 axes"),
        (H, "drop,_,user,rx,tx", "axis 1 has length 3 .* _=0"),
        (H, "drop=2,subcarrier,user,rx,tx", "drop=2 is out of range"),
        (H, "drop=-1,subcarrier,user,rx,tx", "counted from 0"),
        (H, "drop,drop,user,rx,tx", "names drop twice"),
        (H, "drop,subcarrier,users,rx,tx", "did you mean 'user'"),
        (H, "reim,subcarrier,user,rx,tx", "complex already"),
        (H.real, "drop,reim,user,rx,tx", "length 3, not 2"),
        (H, ["user"], "must be a string"),
        (np.ones((0, 2, 2)), "user,rx,tx", "h has .* user axis is empty"),
        ([[[1, 2]], [[1, 2], [3]]], "user,rx,tx", r"h is ragged: h\[1\]\[1\] has shape \(1,\)"),
        ([["a"]], "user,tx", "h holds text"),
        (None, "user,tx", "h holds objects"),
        ([[1, 2], [3, np.nan]], "user,tx", "h has NaN at user 1, tx 1"),
        ([[1, 2], [np.inf, 3]], "drop=1,tx", "h has an infinite entry at drop 1, tx 0"),
    ],
)
def test_refusals_name_the_cause(h, axes, message):
    with pytest.raises(InputError, match=message):
        arrange(h, axes)
