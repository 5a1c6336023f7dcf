"""The noisy root finder, on curves whose crossing is known."""

import math

import numpy as np
import pytest

from epitwin._studies.thresholds.crossing import find_crossing, sure_look

TRIALS = 2000
CURVES = {
    "proportional": (lambda x: x / 3, 1, 8, 3),
    "falling from 0": (lambda x: (0.74 - 0.5 * x) / (0.25 + 0.75 * x), 0, 0.5, 0.392),
    "nearly flat": (lambda x: 1.0873 - 0.2143 * x, 0, 1, 0.0873 / 0.2143),
    "saturating": (lambda x: 0.3 + 4 / (1 + x / 1e-4), 0, 0.1, 1e-4 * (4 / 0.7 - 1)),
    "negative": (lambda x: math.exp(x + 0.5), -2, 1, -0.5),
    "0 at one end": (lambda x: max(0, 5 * (x - 0.5)), 0, 1, 0.7),
}


def crossings(curve, low, high, trials):
    rng = np.random.default_rng(1)

    def measure(x, error):
        return curve(x) * (1 + error * rng.normal()), curve(x) * error * math.sqrt(rng.chisquare(15) / 15)

    return [
        find_crossing(measure, sure_look(measure, low), sure_look(measure, high), 0.02, 0.95)
        for _ in range(trials)
    ]


@pytest.mark.parametrize("name", CURVES)
def test_the_interval_covers_the_crossing_as_often_as_it_says(name):
    curve, low, high, truth = CURVES[name]
    found = crossings(curve, low, high, TRIALS)
    covered = np.mean([one.low <= truth <= one.high for one in found])
    assert abs(covered - 0.95) < 4.5 * math.sqrt(0.95 * 0.05 / TRIALS)
    assert np.mean([one.low <= 1.05 * truth <= one.high for one in found]) < 0.01
    assert np.median([(one.high - one.low) / 2 / abs(truth) for one in found]) < 0.02


def test_a_jump_is_not_taken_for_a_crossing():
    for found in crossings(lambda x: 2 if x < 0.3 else 0.5, 0, 1, 20):
        assert found.jumps
        assert found.low <= 0.3 <= found.high
