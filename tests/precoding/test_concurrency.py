"""`precode` from threads, and `precode_drops` in worker processes that are used again."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import pdd
from links import channel
from pdd.parallel import one_thread
from pdd.plugins.registry import registry
from pdd_precoding import Solution, precode, precode_drops


def overlapping(work):
    """Runs `work(pause)` in two threads, of which the first to enter is the first to leave."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def pause(reached, awaited):
        reached.set()
        assert awaited.wait(120)

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(work, lambda: pause(first_in, second_in))
        assert first_in.wait(120)
        second = pool.submit(work, lambda: pause(second_in, first_out))
        found = first.result()
        first_out.set()
        return found, second.result()


def test_overlapping_calls_keep_one_blas_thread_and_then_restore_it():
    precode(channel(), method="digital")
    blas = ThreadpoolController().select(user_api="blas")

    def counts():
        return {library["num_threads"] for library in blas.info()}

    def work(pause):
        seen = set()
        precode(channel(), method="digital", callback=lambda _: pause() or seen.update(counts()))
        return seen

    if not blas.info():
        pytest.skip("threadpoolctl does not know this BLAS")
    # From a thread that ends, since threadpoolctl lets only one living thread hold a limit.
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(blas.limit, limits=2).result()
    with limit:
        before = counts()
        assert overlapping(work) == ({1}, {1})
        assert counts() == before


def test_a_limit_that_each_thread_has_for_itself_is_restored_in_each():
    class OpenMP(threading.local):
        filepath, count = "per-thread", 4

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    def work(pause):
        with one_thread(pools):
            pause()
            inside = library.count
        return inside, library.count

    library, pools = OpenMP(), ThreadpoolController()
    pools.lib_controllers = [library]
    assert overlapping(work) == ((1, 4), (1, 4))


def serving(user):
    def method(system, options):
        v_bb = np.zeros((1, system.tx, system.users), complex)
        v_bb[0, 0, user] = 1
        return Solution(v_rf=None, v_bb=v_bb, u_rf=None)

    return method


def served(method):
    designs = precode_drops([channel(seed) for seed in range(5)], method=method, jobs=2)
    return [set(np.flatnonzero(design.user_rates > 1e-6)) for design in designs]


def test_workers_follow_the_callers_plugins():
    for user in range(2):
        name = pdd.register(name=f"try {user}", methods={"precoding.mine": serving(user)})
        try:
            assert served("mine") == [{user}] * 5
        finally:
            pdd.unregister(name)

    before = registry().changes()
    try:
        pdd.unregister("builtin-baselines")
        pdd.register(name="own", methods={"precoding.rbd": serving(2)})
        assert served("rbd") == [{2}] * 5
    finally:
        registry().follow(before)
    assert served("rbd") == [{0, 1, 2}] * 5
