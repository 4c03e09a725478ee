"""What every registered problem owes the engine and the command line."""

import json

import pytest
from click.testing import CliRunner

import pdd
from pdd.cli.run import run_command

CASES = [
    ("ris", {"elements": 6, "users": 3}),
    ("ris", {"elements": 6, "users": 3, "bits": 2, "direct": False}),
    ("multicast", {}),
    ("multicast", {"tx": 3, "groups": 3, "snr_db": 30}),
    ("volmin", {"samples": 100}),
    ("volmin", {"samples": 100, "snr_db": 30}),
]


@pytest.mark.parametrize(("name", "settings"), CASES)
def test_blocks_pass_the_checker(name, settings):
    problem = pdd.lookup("problem", name)(seed=1, **settings)
    passed = pdd.check(problem, trials=3)
    assert all(passed[block] > 0 for block in problem.blocks)


@pytest.mark.parametrize(("name", "settings"), CASES)
def test_a_run_stopped_early_is_feasible_and_goes_on_to_converge(name, settings):
    problem = pdd.lookup("problem", name)(seed=2, **settings)
    early = pdd.solve(problem, order=pdd.Shuffled(), stop=pdd.Stop(iterations=1))
    assert early.status == "iteration_limit"
    assert early.violation < 1e-12
    whole = pdd.solve(problem, start=early, order=pdd.Shuffled())
    assert whole.status == "converged"
    assert whole.objective <= early.objective + 1e-6


@pytest.mark.parametrize("name", ["ris", "multicast", "volmin"])
def test_pdd_run_converges(name):
    run = CliRunner().invoke(run_command, [name, "--json"], catch_exceptions=False)
    answer = json.loads(run.stdout)
    assert answer["status"] == "converged"
    assert answer["violation"] < 1e-12


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [
        ("ris", "elements", 0),
        ("ris", "direct", "no"),
        ("ris", "snr_db", "high"),
        ("multicast", "group_size", 1.5),
        ("multicast", "snr_db", 1e6),
        ("volmin", "concentration", 0),
        ("volmin", "rank", 1),
    ],
)
def test_bad_settings_are_refused_by_name(name, setting, value):
    with pytest.raises(pdd.InputError, match=setting):
        pdd.lookup("problem", name)(**{setting: value})
