from pathlib import Path

import pytest

import pdd


@pytest.fixture(scope="module")
def plugin_source():
    return Path(__file__).parents[2] / "plugins" / "pdd-manopt"


@pytest.fixture(scope="module", autouse=True)
def manopt(plugin_source):
    """The plugin, registered from its source unless it is installed."""
    if "mo-altmin" in pdd.available("method", "precoding"):
        yield
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(plugin_source)
        import pdd_manopt

        name = pdd.register(pdd_manopt)
        yield
        pdd.unregister(name)
