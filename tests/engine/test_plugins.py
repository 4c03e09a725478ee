import json
import os
import subprocess
import sys

import pytest

import pdd

GOOD = "import pdd\n@pdd.hookimpl\ndef pdd_handlers():\n    return {%r: print}\n"


def run_with_plugins(folder, plugins, *arguments, **environment):
    info = folder / "extras-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extras\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[pdd]\n" + "".join(f"{n} = {n}\n" for n in plugins))
    for name, code in plugins.items():
        (folder / f"{name.partition(':')[0]}.py").write_text(code)
    paths = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": paths, **environment}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=False
    )


def test_broken_plugins_are_named_and_the_rest_load(tmp_path):
    plugins = {
        "crashes": "raise RuntimeError('no licence')",
        "misspelt": GOOD.replace("pdd_handlers", "pdd_handler") % "lost",
        "shapeless": GOOD.replace("{%r: print}", "[print]"),
        "works": GOOD % "mine",
    }
    run = run_with_plugins(tmp_path, plugins, "-m", "pdd", "list", "--json")
    assert {"mine", "discrete"} <= {row["name"] for row in json.loads(run.stdout)["handlers"]}
    for name in ("crashes", "misspelt", "shapeless"):
        assert f"plugin '{name}'" in run.stderr


def test_installed_plugins_can_be_switched_off(tmp_path):
    plugins = {"works": GOOD % "mine"}
    run = run_with_plugins(tmp_path, plugins, "-m", "pdd", "list", PDD_NO_PLUGINS="1")
    assert "discrete" in run.stdout
    assert "mine" not in run.stdout


def test_a_name_that_two_installed_plugins_claim_is_an_error(tmp_path):
    code = "import pdd; pdd.lookup('handler', 'discrete')"
    run = run_with_plugins(tmp_path, {"rival": GOOD % "discrete"}, "-c", code)
    assert "duplicate handler 'discrete'" in run.stderr
    assert "'rival'" in run.stderr


def test_a_notebook_registers_replaces_and_removes(problem):
    def build(data):
        return lambda state, penalty: data / 4

    pdd.register(name="cell", block_solvers={"nearest.y.quarter": print})
    pdd.register(name="cell", block_solvers={"nearest.y.quarter": build})
    try:
        with pytest.raises(pdd.PluginError, match="duplicate"):
            pdd.register(block_solvers={"nearest.y.quarter": build})
        swapped = problem.with_blocks({"y": "quarter"})
        assert pdd.solve(swapped).state.x == pytest.approx(problem.data / 4, abs=1e-5)
    finally:
        pdd.unregister("cell")
    assert pdd.available("block solver", "nearest") == []


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(pdd.InputError, match=r"did you mean 'discrete'.*continuous, dft, discrete"):
        pdd.lookup("handler", "discret")


LOOKS_UP = "import pdd\npdd.lookup('handler', 'discrete')\n"
HOOK = "    @pdd.hookimpl\n    def pdd_handlers(self):\n        return {'mine': print}\n"


@pytest.mark.parametrize("first", ["pdd", "a"])
@pytest.mark.parametrize(
    "code",
    [
        LOOKS_UP + GOOD % "mine",
        GOOD % "mine" + "pdd.lookup('handler', 'mine')",
        "import pdd\npdd.lookup('handler', 'theirs')\n" + GOOD % "mine",
        (GOOD % "mine").replace("print", "pdd.lookup('handler', 'theirs')"),
        "import pdd\npdd.register(handlers={'mine': print})",
    ],
    ids=["before its hooks", "its own name", "another plugin's", "in a hook", "registers"],
)
def test_a_plugin_may_use_the_registry_while_it_loads(tmp_path, code, first):
    script = f"import {first}, pdd; print(pdd.lookup('handler', 'mine'))"
    run = run_with_plugins(tmp_path, {"a": code, "z": GOOD % "theirs"}, "-c", script)
    assert (run.stdout.strip(), run.stderr) == (str(print), "")


def test_a_plugin_may_need_the_module_that_makes_the_first_look_up(tmp_path):
    (tmp_path / "library.py").write_text(LOOKS_UP + "value = print")
    script = "import library, pdd; print(pdd.lookup('handler', 'mine'))"
    run = run_with_plugins(
        tmp_path, {"a": "from library import value\n" + GOOD % "mine"}, "-c", script
    )
    assert (run.stdout.strip(), run.stderr) == (str(print), "")


def test_a_plugin_that_breaks_after_a_look_up_is_left_out_whole(tmp_path):
    plugins = {"a": GOOD % "mine" + LOOKS_UP + "raise RuntimeError('no licence')"}
    run = run_with_plugins(tmp_path, plugins, "-m", "pdd", "list")
    assert run.stderr.count("plugin 'a'") == 1
    assert "mine" not in run.stdout


def test_an_entry_point_may_name_a_class(tmp_path):
    plugins = {"a:Plugin": "import pdd\nclass Plugin:\n" + HOOK}
    run = run_with_plugins(tmp_path, plugins, "-m", "pdd", "list")
    assert ("mine" in run.stdout, run.stderr) == (True, "")
