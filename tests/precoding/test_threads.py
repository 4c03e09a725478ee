"""A wide band in parts: the same figures as in one piece, whatever the number of threads."""

import multiprocessing
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest

from draws import gaussian
from links import assert_sound, wide_channel
from pdd_blocks.compiled import Parts
from pdd_blocks.kernels import threads
from pdd_precoding import precode
from pdd_precoding.rates.downlink import ABSENT
from pdd_precoding.rates.uplink_kernel import minus_rate, packed
from pdd_precoding.rates.uplink_threads import minus_rate_for


@pytest.fixture(autouse=True)
def small_parts_on_three_cores(monkeypatch):
    monkeypatch.setattr(threads, "_LEAST_ENTRIES", 800)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.mark.parametrize("count", [1, 2, 7, 100])
@pytest.mark.parametrize("entries", [0, 300, 10**9])
def test_parts_cover_every_item_once_and_in_order(count, entries):
    runs = Parts(count, entries).map(lambda at: list(range(count)[at]))
    assert all(runs)
    assert np.concatenate(runs).tolist() == list(range(count))


@pytest.mark.parametrize(
    ("limit", "alone"),
    [("1", True), ("0", True), ("1,4", True), (" 1 ", True), ("2,1", False), ("", False)],
)
def test_openmps_setting_limits_the_threads(monkeypatch, limit, alone):
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    used = set(Parts(6, 800).map(lambda at: threading.current_thread()))
    assert (used == {threading.current_thread()}) is alone


LATE = """
import threading
import numba
from pdd_blocks.kernels import threads
from pdd_precoding import geometric_channel, precode_drops

def late():
    threading.main_thread().join()
    print(threads.Parts(6, 10**9).map(lambda at: at.start))
    h = [geometric_channel(users=2, rx=2, tx=4)] * 3
    print(len(precode_drops(h, method="digital", jobs=2)))

numba.config.NUMBA_NUM_THREADS = 3
threading.Thread(target=late).start()
"""


def test_a_thread_that_outlives_the_main_one_works_alone():
    run = subprocess.run([sys.executable, "-c", LATE], capture_output=True, text=True, timeout=200)
    assert run.stdout == "[0, 1, 2, 3, 4, 5]\n3\n", run.stderr


def test_an_error_in_another_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Parts(6, 800).map(lambda at: 1 / (6 - at.stop))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_does_not_wait_for_its_parents_threads():
    def work():
        return Parts(6, 800).map(str)

    work()
    child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.parametrize("matrices", [0, 1, 7], ids=["digital", "one v", "a v each"])
@pytest.mark.parametrize("slopes", [True, False])
def test_the_parts_add_up_to_the_whole(matrices, slopes):
    rng, h = np.random.default_rng(0), wide_channel(subcarriers=7)
    v, u = (gaussian(rng, matrices, 12, 7), gaussian(rng, 3, 4, 3)) if matrices else (ABSENT,) * 2
    x, sizes = packed(gaussian(rng, 7, 3, 3 if matrices else 4, 2), v, u)

    def outputs(kernel):
        rates, gradient = np.empty(3), np.zeros(x.size * slopes)
        v_bb = np.empty((7, 7 if matrices else 12, 6), complex) if slopes else ABSENT
        figures = kernel(h, np.array([0.5, 1, 1.5]), x, sizes, 0.7, rates, gradient, v_bb)
        return np.r_[figures, rates, gradient, v_bb.ravel()]

    assert minus_rate_for(h, 2) is not minus_rate
    assert outputs(minus_rate_for(h, 2)) == pytest.approx(outputs(minus_rate), rel=1e-11)


@pytest.mark.parametrize("options", [{}, {"goal": "max-min"}, {"method": "digital"}])
def test_a_design_is_the_same_to_the_bit_on_any_number_of_threads(monkeypatch, options):
    h, designs = wide_channel(subcarriers=7), []
    for limit in "123":
        monkeypatch.setenv("OMP_NUM_THREADS", limit)
        designs.append(precode(h, 2, axes="subcarrier,user,rx,tx", effort="quick", **options))
    assert_sound(designs[0], h)
    assert all(np.array_equal(one.precoder, designs[0].precoder) for one in designs)
