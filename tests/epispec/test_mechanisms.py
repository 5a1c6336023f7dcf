"""The table of what each solver carries."""

import pytest

import epitwin as et
from epispec import mechanisms
from experiments.mechanisms_table import PAGE, page

POOLED = {
    "model": "jab_or_test",
    "days": 5,
    "population": 200,
    "testing": [{"name": "pooled", "every": 7, "sensitivity": 0.9, "pool_size": 5, "isolation_days": 3}],
}


def test_the_docs_have_the_current_table():
    assert PAGE.read_text(encoding="utf-8") == page(), "Run: python -m experiments.mechanisms_table"


def test_every_entry_is_of_a_known_mechanism():
    assert set(mechanisms.TABLE) == set(mechanisms.SOLVERS)
    for entries in mechanisms.TABLE.values():
        assert set(entries) <= set(mechanisms.MECHANISMS)


def test_an_approximation_is_a_note_that_names_its_part():
    (note,) = et.solve(POOLED).attrs["notes"]
    assert "Every pool of pooled" in note
    assert et.solve("jab_or_test").attrs["notes"] == []


@pytest.mark.parametrize(
    ("solver", "solve"),
    [
        ("agents", lambda: et.simulate(POOLED, runs=1, seed=1)),
        ("measured_r", lambda: et.measure_reproduction_number("jab_or_test", 1, precision=0.2)),
        ("well_mixed", lambda: et.solve(POOLED)),
        ("well_mixed_r", lambda: et.reproduction_number("jab_or_test")),
        ("network", lambda: et.solve(et.load("workplace", days=2))),
        ("network_r", lambda: et.reproduction_number("workplace")),
    ],
)
def test_a_mechanism_with_no_entry_is_left_out_with_a_warning(monkeypatch, solver, solve):
    monkeypatch.delitem(mechanisms.TABLE[solver], "scheduled tests")
    with pytest.warns(et.EpitwinWarning, match="leaves out this part of the scenario: scheduled tests"):
        solve()
