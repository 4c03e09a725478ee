"""The pdd-manopt plugin, from its source and really installed."""

import ast
import importlib
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from attrs import evolve

import pdd
from draws import gaussian
from pdd_blocks import Continuous, Quadratic, coordinate_descent
from pdd_precoding import clustered_channel, geometric_channel, precode
from pdd_precoding.model.building import system_for
from pdd_precoding.wmmse.problem import six_blocks

BOTH = {"v_rf": "manopt", "u_rf": "manopt"}


@pytest.fixture(scope="module")
def run_installed(plugin_source, tmp_path_factory):
    """Runs Python in an empty folder, with the plugin installed."""
    target, folder = tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("work")
    offline = ["--no-build-isolation", "--no-deps", "--no-index", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", target]
    subprocess.run([*install, plugin_source], check=True)
    assert (target / "pdd_manopt" / "py.typed").exists()

    def run(*arguments):
        path = os.pathsep.join(filter(None, [str(target), os.environ.get("PYTHONPATH")]))
        environment = os.environ | {"PYTHONPATH": path}
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)

    return run


def test_the_readme_runs_once_the_plugin_is_installed(plugin_source, run_installed):
    examples = re.findall(r"```python\n(.*?)```", (plugin_source / "README.md").read_text(), re.S)
    run = run_installed("-c", "\n".join([*examples, "print(pdd.available('method'))"]))
    assert run.returncode == 0, run.stderr
    assert "precoding.mo-altmin" in run.stdout


def test_the_command_line_selects_it_by_name(run_installed, tmp_path):
    h = geometric_channel(users=1, rx=2, tx=8)
    np.save(tmp_path / "h.npy", h)
    command = ["-m", "pdd", "precode", tmp_path / "h.npy", "--axes", "user,rx,tx", "--json"]
    command += ["--streams", "1", "--snr-db", "0", "--method", "pdd-paper"]
    run = run_installed(*command, "--block", "v_rf=manopt")
    assert run.returncode == 0, run.stderr
    expected = precode(h, method="pdd-paper", blocks={"v_rf": "manopt"}).sum_rate
    assert json.loads(run.stdout)["sum_rate"] == pytest.approx(expected, rel=1e-4)
    refused = run_installed(*command, "--block", "v_rf=manopt", "--bits", "2")
    assert refused.returncode == 2
    assert "needs continuous phases" in refused.stderr


def test_it_uses_public_names_only(plugin_source):
    used = set()
    for path in plugin_source.glob("pdd_manopt/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and re.match("pdd(?!_manopt)", node.module):
                used |= {(node.module, alias.name) for alias in node.names}
    assert {module for module, _ in used} == {"pdd", "pdd_blocks", "pdd_precoding"}
    assert all(name in importlib.import_module(module).__all__ for module, name in used)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("connection", ["full", "subarray"])
@pytest.mark.parametrize("scale", [0, 1e-6, 1, 1e3])
def test_no_block_raises_the_lagrangian_or_leaves_its_set(connection, scale):
    h = scale * clustered_channel(users=2, rx=4, tx=8, subcarriers=3)
    wiring = {"connection": connection, "rx_connection": connection, "weights": [1, 3]}
    settings = precode(h, 2, axes="subcarrier,user,rx,tx", method="digital", **wiring).settings
    problem = six_blocks(system_for(h[None], settings, None, None)).with_blocks(BOTH)
    rng = np.random.default_rng(0)
    state = problem.start(rng)
    penalty = pdd.Penalty(rho=0.5, duals={"precoder": gaussian(rng, *state.x.shape)})
    for name in rng.choice(list(problem.blocks), 40):
        before = problem.lagrangian(state, penalty)
        state = evolve(state, **{name: problem.blocks[name](state, penalty)})
        assert problem.lagrangian(state, penalty) <= before + 1e-8 * (1 + abs(before))
    assert np.allclose(problem.project(state).v_rf, state.v_rf)
    assert np.allclose(problem.project(state).u_rf, state.u_rf)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_it_reaches_the_minimum_that_coordinate_descent_does(scale):
    from pdd_manopt.circles import conjugate_gradients

    rng = np.random.default_rng(0)
    mixing, start = gaussian(rng, 3, 12), Continuous().project(gaussian(rng, 8, 3))
    quadratic = Quadratic.of(
        None, scale * 30 * gaussian(rng, 8, 3), scale * mixing @ mixing.T.conj()
    )
    least = quadratic.value(coordinate_descent(start, quadratic, Continuous(), sweeps=200))
    assert quadratic.value(conjugate_gradients(start, quadratic, 500)) / least == pytest.approx(1)


def test_pdd_reaches_the_same_rate_with_it():
    h = geometric_channel(users=2, rx=4, tx=16)
    usual, swapped = (precode(h, method="pdd-paper", blocks=blocks) for blocks in (None, BOTH))
    assert swapped.sum_rate == pytest.approx(usual.sum_rate, rel=0.02)
    assert not np.allclose(swapped.v_rf, usual.v_rf)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "mo-altmin", "rx_bits": 3},
        {"stages": "mo-altmin,polish", "bits": 2},
        {"method": "pdd", "blocks": {"v_rf": "manopt"}, "bits": 2},
        {"method": "pdd-paper", "blocks": BOTH, "rx_bits": 1, "rx_connection": "subarray"},
    ],
)
def test_discrete_phases_are_refused(settings):
    with pytest.raises(pdd.NotApplicable, match="needs continuous phases"):
        precode(geometric_channel(users=1, rx=4, tx=8), 2, **settings)


def test_its_stage_starts_the_default_method():
    h = geometric_channel(users=1, rx=4, tx=16)
    design = precode(h, 2, stages="mo-altmin,blocks,polish", blocks=BOTH, effort="quick")
    assert [stage.name for stage in design.stages] == ["mo-altmin", "blocks", "polish"]
    alone = precode(h, 2, method="mo-altmin").sum_rate
    assert design.stages[0].sum_rate == pytest.approx(alone, rel=0.03)
    assert design.sum_rate > design.stages[0].sum_rate
