"""The built-in models, and a first scenario."""

import warnings

import pytest

import epitwin as et
from epitwin._studies.starting.first_scenario import write_first_scenario


def test_models_lists_what_load_takes():
    models = et.models()
    assert models["population"]["jab_or_test"] == 7000
    assert models["parameters"]["workplace"] == et.load("workplace").parameters


@pytest.mark.parametrize("place", ["school", "workplace"])
def test_the_example_runs_with_no_warning_and_is_never_written_twice(place, tmp_path):
    (roster, scenario), network = write_first_scenario(place, tmp_path / "new")
    with warnings.catch_warnings(action="error", category=et.EpitwinWarning):
        runs = et.simulate(scenario, 20, 1).outcomes()
    assert len(network.layers) == 3
    assert runs["positives"].any()
    roster.unlink()
    scenario.write_text("mine")
    with pytest.raises(et.InputError, match="exists already"):
        write_first_scenario(place, tmp_path / "new")
    assert (scenario.read_text(), roster.exists()) == ("mine", False)


def test_ones_own_roster_gives_its_layers_whatever_they_are_called(tmp_path):
    rows = "".join(f"p{n},{n % 4},d{n % 5}\n" for n in range(40))
    (roster := tmp_path / "our {{ pupils }}.csv").write_text('ID,"Class ""A"" \\ #",Dorm\n' + rows)
    (scenario,), _ = write_first_scenario("school", tmp_path / "elsewhere", roster)
    layers = {layer.name: sum(layer.weekdays) for layer in et.load(scenario).network.layers}
    assert layers == {'Class "A" \\ #': 5, "Dorm": 7}
