import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import pmnlif as pn
from tests.decoding.cells import DT, SHAPE, correlated, known, model, respond

STIMULUS = 7 + correlated((30_000, 2))


@pytest.fixture(scope="module")
def fits():
    directions = {"a": [1, 0.3], "b": [-0.5, 1]}
    return [
        known(
            model("GLM", np.outer(SHAPE, each), fixed={"b": 4 - 2.8 * SHAPE.sum() * sum(each)}),
            STIMULUS,
            unit,
        )
        for unit, each in directions.items()
    ]


def test_with_plenty_of_data_it_is_least_squares_and_its_sd_is_its_error(fits):
    rec = respond(fits, STIMULUS)
    train, test = rec.split(0.7)
    result = pn.decode_linear(train, test, window=0.01)
    shifted = np.column_stack([np.roll(rec.counts(u), s) for u in "ab" for s in range(-10, 11)])
    expected = LinearRegression().fit(shifted[:21_000], STIMULUS[:21_000]).predict(shifted[21_000:])
    assert np.sqrt(np.mean((result.mean - expected)[:-10] ** 2)) < 0.03
    np.testing.assert_allclose(
        result.sd[0], (result.mean - result.truth(test)).std(axis=0), rtol=0.05
    )
    assert result.score(test)["explained"] > 0.1


def test_it_reads_no_test_stimulus(fits):
    train, shown = respond(fits, STIMULUS[:5000]), respond(fits, STIMULUS[5000:5500])
    spikes = {unit: shown.spike_times(unit) for unit in "ab"}
    blind = pn.Recording(spikes, None, dt=DT, epochs=[(0, 0.5)])
    results = [pn.decode_linear(train, test).mean for test in (shown, blind)]
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("repeats", [1, 6])
def test_its_error_bars_suit_the_number_of_repeats_that_is_decoded(fits, repeats):
    train, test = respond(fits, STIMULUS[:6000], 6), respond(fits, STIMULUS[-6000:], repeats, 2)
    assert 0.87 < pn.decode_linear(train, test, window=0.02).score(test)["coverage"] < 0.93


def test_mistakes_are_named(fits):
    rec = respond(fits, STIMULUS[:500])
    silent = pn.Recording({"a": [], "b": []}, STIMULUS[:500], dt=DT)
    for train, options, message in [
        (rec, {"window": 100}, "in seconds"),
        (rec, {"units": ["c"]}, "no unit 'c'"),
        (rec, {"units": "a"}, "must be a list"),
        (silent, {}, "too few"),
    ]:
        with pytest.raises(ValueError, match=message):
            pn.decode_linear(train, rec, **options)
