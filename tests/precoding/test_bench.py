import json
from functools import partial

import pytest
from click.testing import CliRunner

from pdd.cli.shell import main
from pdd_precoding import geometric_channel, precode
from pdd_precoding.studies import benchmark


@pytest.fixture
def tiny(monkeypatch):
    channel = partial(geometric_channel, users=2, rx=3, tx=6)
    case = benchmark.Case("tiny", channel, ["pdd, quick", "rbd"])
    monkeypatch.setitem(benchmark.PARTS, "methods", lambda: [case])
    return channel


def test_bench_reports_the_rates_that_precode_gives(tiny, tmp_path):
    plot = tmp_path / "bench.png"
    run = CliRunner().invoke(main, ["bench", "methods", "--drops=1", "--json", f"--plot={plot}"])
    quick, _ = json.loads(run.stdout)["methods"]
    rate, digital = (
        precode(tiny(), 2, **how) for how in ({"effort": "quick"}, {"method": "digital"})
    )
    assert quick["share"] == pytest.approx(100 * rate.sum_rate / digital.sum_rate)
    assert quick["megabytes"] > 0
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert "pdd, quick" in CliRunner().invoke(main, ["bench", "methods"]).stdout


def test_an_unknown_part_lists_the_choices():
    run = CliRunner().invoke(main, ["bench", "speed"])
    assert run.exit_code == 2
    assert "antennas" in run.stderr
