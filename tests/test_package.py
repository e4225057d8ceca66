import inspect
from importlib import import_module
from pathlib import Path

import pytest

import pmnlif as pn
from tests.surface import surface

MODULES = [name for name in pn.__all__ if inspect.ismodule(getattr(pn, name))]


def test_the_public_names_and_signatures_are_those_on_record():
    """A line may be added, or gain an optional keyword. None may go or change otherwise."""
    assert surface() == Path(__file__).with_name("surface.txt").read_text().splitlines()


def test_every_public_name_loads_and_is_documented():
    assert set(dir(pn)) == {*pn.__all__, "__version__"}
    assert all(getattr(pn, name).__doc__ for name in pn.__all__)


@pytest.mark.parametrize("name", MODULES)
def test_a_public_module_can_be_imported_and_shows_only_its_own_names(name):
    module = import_module(f"pmnlif.{name}")
    assert module is getattr(pn, name)
    assert {each for each in dir(module) if not each.startswith("_")} == set(module.__all__)
    assert all(getattr(module, each).__doc__ for each in module.__all__)


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text()
    assert {line.split()[-1].removeprefix("pmnlif.") for line in page.splitlines() if line} >= {
        *pn.__all__
    }


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'missing'"):
        _ = pn.missing
