"""Files that fit their axes, and still mean something else."""

import tracemalloc

import numpy as np
import pytest
import scipy.io

from channel_files import cell, save_npy, save_v73
from draws import gaussian
from pdd import InputError
from pdd_precoding import evaluate, load_channels, precode

RNG = np.random.default_rng(7)
H = gaussian(RNG, 3, 2, 8)
each_matlab = pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.mat"


def test_a_design_for_conjugated_columns(path):
    columns = H[:, 0].T
    precoder = np.linalg.pinv(columns.conj().T)
    design = {"v_bb": precoder / np.linalg.norm(precoder)}
    save_npy(path, columns)
    plain = load_channels(path, axes="tx,user")
    assert plain.description.endswith("; y = H x")
    right = 3 * np.log2(1 + 100 / np.linalg.norm(precoder) ** 2)
    with pytest.warns(UserWarning, match=f"would give {right:.4g} .* --conjugate"):
        evaluate(design, plain, snr_db=20)
    conjugated = load_channels(path, axes="tx,user", conjugate=True)
    assert "conjugated" in conjugated.description
    assert evaluate(design, conjugated, snr_db=20).sum_rate == pytest.approx(right)
    with pytest.raises(InputError, match="conjugate='no': must be true or false"):
        load_channels(path, axes="tx,user", conjugate="no")


@pytest.mark.parametrize("scale", [1e-3, 1, 7])
def test_the_snr_of_bare_matrices_refers_to_the_power_they_spend(scale):
    h = H[:1, :1]
    for snr_db in (-10, 20):
        result = evaluate({"v_bb": scale * h[0].conj().T}, h, snr_db=snr_db)
        assert result.feasible
        assert result.sum_rate == pytest.approx(
            np.log2(1 + 10 ** (snr_db / 10) * np.vdot(h, h).real)
        )


def test_column_major_splits_as_matlab_does(path):
    np.savetxt(path, np.hstack(H))  # H(:, :) of an (rx, tx, user) array
    options = {"axes": "rx,tx,user", "shape": (2, 8, 3)}
    channels = load_channels(path, **options, column_major=True)
    assert np.array_equal(channels.h, H)
    assert "split column-major" in channels.description
    assert "split row-major" in load_channels(path, **options).description
    with pytest.raises(InputError, match="give --shape too"):
        load_channels(path, axes="rx,tx", column_major=True)


def test_the_first_deepmimo_has_no_rx_axis(path):
    def save(matrices, **more):
        scipy.io.savemat(path, {"D": {"user": cell([{"channel": h, **more} for h in matrices])}})

    save(H.swapaxes(1, 2))
    with pytest.raises(InputError, match="--axes user,tx,subcarrier"):
        load_channels(path, layout="deepmimo")
    assert np.array_equal(
        load_channels(path, axes="user,tx,subcarrier").h[:, :, 0], H.swapaxes(0, 1)
    )
    save(H, LoS_status=1)
    assert np.array_equal(load_channels(path, layout="deepmimo").h, H)
    save(H[:, :1])
    assert np.array_equal(load_channels(path, layout="deepmimo").h, H[:, :1])


def test_impulse_responses(path):
    gains = gaussian(RNG, 1, 3, 2, 1, 8, 5, 1)
    save_npy(path, gains)
    with pytest.warns(UserWarning, match="only the first path"):
        load_channels(path, layout="sionna")
    scipy.io.savemat(path, {"c": {"coeff": H.transpose(1, 2, 0), "delay": np.ones(3)}})
    with pytest.raises(InputError, match="convert this impulse response"):
        load_channels(path, layout="quadriga")


@each_matlab
def test_only_the_chosen_cells_need_one_shape(save, path):
    sizes = [gaussian(RNG, users, tx) for users, tx in ((2, 4), (3, 8), (3, 8))]
    save(
        path,
        {
            "H": cell(sizes),
            "re": cell([h.real for h in sizes]),
            "im": cell([h.imag for h in sizes]),
        },
    )
    for variable in ("H", "re,im"):
        channels = load_channels(
            path, variable=variable, axes="drop,user,tx", drops=iter([2, 1]), users=2
        )
        assert np.array_equal(channels.h[:, 0, 0], [sizes[2][2], sizes[1][2]])
    assert np.array_equal(
        load_channels(path, variable="H", axes="drop=1,user,tx").h[:, 0], sizes[1]
    )
    with pytest.raises(InputError, match=r"cell 2 holds \(3, 8\) .* cell 1 holds \(2, 4\)"):
        load_channels(path, variable="H", axes="drop,user,tx")
    save(path, {"H": cell([cell([H[0], H[1]]), cell([H[0, :1], H[2]])])})
    assert np.array_equal(load_channels(path, axes="drop,user,rx,tx", users=1).h[:, 0], H[1:])


def test_repeated_antenna_axes_are_joined(path):
    save_npy(path, H.swapaxes(0, 1))
    channels = load_channels(path, axes="tx,user,tx")
    assert np.array_equal(channels.h, H.reshape(3, 1, 16))
    assert "16 transmit antennas" in channels.description
    assert np.array_equal(load_channels(path, axes="tx=1,user,tx").h, H[:, 1:])


class Tensor:
    """As PyTorch documents a tensor that is conjugated or needs gradients."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.numpy()

    def resolve_conj(self):
        return self

    def numpy(self, *, force=False):
        if not force:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad")
        return self.values


def test_tensors_are_read():
    rate = precode(H, method="digital").sum_rate
    for h in (Tensor(H), [Tensor(user) for user in H]):
        assert precode(h, method="digital").sum_rate == rate
    with pytest.raises(InputError, match=r"h\[1\] has shape \(\d, 7\)"):
        precode([Tensor(H[0]), Tensor(H[1, :, :7])])
    assert precode([Tensor(H[0]), Tensor(H[1, :1])], effort="quick").settings.rx.antennas[1] == 1


@pytest.mark.parametrize("each", ["drop", "user"])
def test_normalising_takes_no_second_copy(each, path):
    h = np.full((2000, 4, 256), 3 + 4j)
    save_npy(path, h)
    tracemalloc.start()
    channels = load_channels(path, axes="user,rx,tx", normalize=each, conjugate=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * h.nbytes
    assert np.allclose(channels.h, 0.6 - 0.8j)
