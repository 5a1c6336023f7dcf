"""`measure_threshold`, against thresholds that are known in closed form."""

import subprocess
import sys

import pytest

import epitwin as et


def sir(**extra):
    """R = beta / recovery."""
    moves = [
        {"from": "S", "to": "I", "rate": "beta", "by": {"I": 1}},
        {"from": "I", "to": "R", "rate": "recovery"},
    ]
    model = {"compartments": ["S", "I", "R"], "infected": ["I"], "transitions": moves}
    parameters = {"beta": 0.9, "recovery": 0.4, "period": 7, "share": 0.5}
    return {
        "days": 30,
        "population": 1000,
        "parameters": parameters,
        "model": model,
        "initial": {"I": 1},
    } | extra


@pytest.mark.parametrize(("parameter", "truth"), [("beta", 0.4), ("recovery", 0.9)])
def test_it_finds_the_threshold_below_or_above(parameter, truth):
    found = et.measure_threshold(sir(), parameter, 1, precision=0.01)
    assert abs(found.value - truth) < 4.5 * found.error < abs(found.value - 1.05 * truth)
    assert 0.99 * found.value <= found.low < found.value < found.high <= 1.01 * found.value


def test_the_seed_alone_decides():
    one, two = (et.measure_threshold(sir(), "beta", 3, low=0.2, high=0.8, workers=count) for count in (1, 2))
    assert one == two


def test_a_whole_number_is_the_last_safe_one():
    """With perfect tests every T days, R = 0.9 (1 - (1 - exp(-0.4 T)) / (0.4 T)) / 0.4: 0.94 at 3, 1.13 at 4."""
    testing = [{"every": "period", "sensitivity": {"I": 1}, "positives_to": "R"}]
    found = et.measure_threshold(sir(testing=testing), "period", 1)
    assert (found.low, found.value, found.high) == (3, 3, 3)


def test_it_says_what_r_does_where_there_is_no_threshold():
    with pytest.raises(et.NoThreshold, match=r"beta from 0.6 to 1 .* above 1 at every value tried"):
        et.measure_threshold(sir(), "beta", 1, low=0.6, high=1)


@pytest.mark.parametrize(
    ("parameter", "options", "message"),
    [
        ("betta", {}, "not a parameter"),
        ("beta", {"low": 2, "high": 1}, "must be below"),
        ("beta", {"precision": 0}, "precision"),
        ("beta", {"level": 95}, "level"),
        ("beta", {"at": "end"}, "not a known state"),
    ],
)
def test_bad_input(parameter, options, message):
    with pytest.raises(et.InputError, match=message):
        et.measure_threshold(sir(), parameter, 1, **options)


def test_it_never_loads_the_mean_field():
    program = (
        f"import sys, epitwin as et; et.measure_threshold({sir()!r}, 'beta', 1, low=0.2, high=0.8, precision=0.1);"
        "assert 'mean_field' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
