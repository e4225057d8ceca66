import pytest

import pmnlif as pn


def test_every_public_name_loads_and_is_documented():
    assert set(dir(pn)) == {*pn.__all__, "__version__"}
    assert all(getattr(pn, name).__doc__ for name in pn.__all__)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'missing'"):
        _ = pn.missing
