"""`local-mmse` against equations (6.25) and (6.36) of Demir, Bjornson and Sanguinetti."""

import numpy as np
import pytest

import pdd
from draws import gaussian
from pdd_precoding import precode

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

AXES = "subcarrier,station,user,rx,tx"
H = gaussian(np.random.default_rng(2), 2, 3, 4, 2, 5) * np.logspace(0, -1, 4)[:, None, None]
SERVING = np.array([[1, 1, 0, 1], [0, 1, 1, 1], [0, 0, 0, 0]], bool)
POWERS, NOISE = [2.0, 0.5, 1.0], np.array([0.1, 0.2, 0.1, 0.01])


def textbook(h, serving):
    """(realisation, station, user, antenna), for users who receive h^H x in noise of 1."""
    w = np.zeros_like(h)
    for station, served in enumerate(serving):
        own = h[:, station]
        root_gains = np.sqrt((abs(own) ** 2).mean((0, 2)))
        for k in np.flatnonzero(served):
            p = POWERS[station] / served.sum()
            covariance = p * np.einsum("nia,nib->nab", own, own.conj()) + np.eye(h.shape[-1])
            v = p * np.linalg.solve(covariance, own[:, k, :, None])[..., 0]
            rho = POWERS[station] * root_gains[k] / root_gains[served].sum()
            w[:, station, k] = np.sqrt(rho / (abs(v) ** 2).sum(1).mean()) * v
    return w


@pytest.mark.parametrize(("rx", "streams"), [(1, 1), (2, 1), (2, 2)])
def test_it_is_the_textbooks_precoder_for_each_stream(rx, streams):
    h = H[..., :rx, :]
    asked = {"serving": SERVING, "power": POWERS, "noise": NOISE, "method": "local-mmse"}
    design = precode(h, streams, axes=AXES, **asked)
    useful = np.concatenate((h * SERVING[..., None, None]).swapaxes(0, 1), -1)
    modes = np.linalg.svd(useful)[0][..., :streams]
    each = np.einsum("nbkra,nkrs,k->nbksa", h.conj(), modes, NOISE**-0.5)
    wanted = textbook(each.reshape(2, 3, -1, 5), SERVING.repeat(streams, 1)).reshape(each.shape)
    # A stream's phase is free, but it must be the same at all stations.
    got = design.precoder.mT
    turns = np.sign((wanted.conj() * got).sum((1, 4), keepdims=True))
    np.testing.assert_allclose(got, wanted * turns, atol=1e-10)
    assert design.station_power == pytest.approx([2, 0.5, 0])


def test_a_user_whom_a_station_cannot_reach_gets_none_of_its_power():
    h = H.copy()
    h[:, 0, 1] = 0
    design = precode(h, axes=AXES, method="local-mmse")
    assert not design.v_bb[:, 0, 1].any()
    assert design.station_power == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(
    ("asked", "named"), [({"goal": "max-min"}, "goals"), ({"weights": [1, 2, 3, 4]}, "weights")]
)
def test_what_it_would_ignore_is_refused(asked, named):
    with pytest.raises(pdd.NotApplicable, match=named):
        precode(H, axes=AXES, method="local-mmse", **asked)
