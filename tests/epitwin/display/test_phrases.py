import pytest

from epitwin._display.phrases import outcome_phrase, phrase_of_runs


@pytest.mark.parametrize(
    ("figures", "words"),
    [
        ((303.2, 80.4, 541), "about 300 infections, most likely between 80 and 550"),
        ((12_449, 9_996, 15_001), "about 12,000 infections, most likely between 9,900 and 16,000"),
        ((0.347, 0, 2.05), "about 0.35 infections, most likely between 0 and 3"),
        ((31, 0, 4), "about 31 infections on average, though most likely between 0 and 4"),
        ((0.01, 0, 0), "about 0.01 infections on average, though most likely 0"),
        ((196, 196, 196), "196 infections"),
    ],
)
def test_an_outcome_in_words(figures, words):
    assert outcome_phrase(*figures) == words


def test_the_range_is_that_of_the_runs_and_no_standard_error():
    assert phrase_of_runs(list(range(1001)) * 9, "tests") == "about 500 tests, most likely between 25 and 980"
