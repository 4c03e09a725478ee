"""`help()` of each main function has every argument, the return value and an example that runs."""

import doctest
import inspect
import re
from pkgutil import resolve_name

import pytest

import pdd

MAIN = [
    "pdd.minimize",
    "pdd.maximize",
    "pdd.formulate",
    "pdd.solve",
    "pdd.best_of",
    "pdd.check",
    "pdd.register",
    "pdd.available",
    "pdd.lookup",
    "pdd.studies.sweep",
    "pdd_blocks.Convex",
    "pdd_blocks.Rates",
    "pdd_blocks.Search",
    "pdd_blocks.backtrack",
    "pdd_blocks.coordinate_descent",
    "pdd_blocks.least_squares",
    "pdd_blocks.majorize",
    "pdd_blocks.power_limited",
    "pdd_blocks.quasi_newton",
    "pdd_multicast.beamform",
    "pdd_multicast.formulate",
    "pdd_precoding.evaluate",
    "pdd_precoding.load_channels",
    "pdd_precoding.load_design",
    "pdd_precoding.precode",
    "pdd_precoding.save_design",
    "pdd_ris.configure",
    "pdd_ris.formulate",
    "pdd_volmin.factorize",
    "pdd_volmin.formulate",
]
each_function = pytest.mark.parametrize("name", MAIN)


def section(function, heading):
    found = re.search(rf"^{heading}:\n((?:    .*\n?|\n)+)", inspect.getdoc(function), re.M)
    return found[1] if found else ""


@each_function
def test_every_argument_is_in_the_signature_and_described(name):
    function = resolve_name(name)
    parameters = inspect.signature(function).parameters
    assert [one.name for one in parameters.values() if one.kind is one.VAR_KEYWORD] == []
    entries = re.findall(r"^    (\w[\w, ]*):", section(function, "Args"), re.M)
    assert {word for entry in entries for word in entry.split(", ")} == set(parameters)
    assert inspect.isclass(function) or section(function, "Returns")


@pytest.mark.parametrize("name", [*MAIN, "pdd_precoding.precode_drops"])
def test_the_example_runs_alone_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = section(resolve_name(name), "Examples?")
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert any(line.want for line in example.examples)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0


@pytest.mark.parametrize("function", [pdd.minimize, pdd.maximize, pdd.formulate])
def test_a_misspelt_keyword_gets_a_suggestion(function):
    with pytest.raises(pdd.InputError, match=r"'equals' \(did you mean 'equal'"):
        function(lambda x: x**2, {"x": 1.0}, equals=lambda x: x)
