"""What must hold in every scenario, on scenarios that Hypothesis makes up."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epitwin as et
from tests.abm.courses import with_courses as descriptions
from tests.generating import examples

pytestmark = pytest.mark.filterwarnings("ignore::epispec.errors.EpitwinWarning")

NAMES = ["S", "E", "I", "R", "D"]
seeds = st.integers(0, 2**64 - 1)


@examples(60)
@given(descriptions(closed=True), seeds)
def test_people_are_conserved_and_totals_only_grow(description, seed):
    scenario = et.load(description)
    frame = et.simulate(scenario, 20, seed, workers=1).to_frame(extra=True)
    assert (frame >= 0).all(axis=None)
    assert (frame[NAMES].sum(axis=1) == scenario.population).all()
    assert (frame["isolated"] <= scenario.population).all()
    assert (frame["false_positives"] <= frame["positives"]).all()
    assert (frame["diagnosed"] <= frame["positives"] - frame["false_positives"]).all()
    assert (frame["positives"] <= frame["tests"]).all()
    assert (frame["needless_isolation_days"] <= frame["isolation_days"]).all()
    totals = frame.drop(columns=[*NAMES, "isolated", "day"])
    assert (totals[frame["day"] == 0].drop(columns="run") == 0).all(axis=None)
    assert (totals.groupby("run").diff().dropna() >= 0).all(axis=None)


@examples(60)
@given(descriptions(), seeds)
def test_a_run_depends_on_its_seed_and_number_alone(description, seed):
    """With one worker an engine is reused for every run, so this also finds what a run leaves behind."""
    scenario = et.load(description)
    alone = et.simulate(scenario, 12, seed, workers=1).to_frame(extra=True)
    shared = et.simulate(scenario, 9, seed, workers=4).to_frame(extra=True)
    pd.testing.assert_frame_equal(shared, alone[alone["run"] < 9])


@examples(100)
@given(descriptions(), seeds, st.booleans())
def test_stepping_gives_the_same_run(description, seed, history):
    scenario = et.load(description)
    whole = et.simulate(scenario, 3, seed, workers=1).to_frame(extra=True)
    model = et.EpidemicModel(scenario, rng=seed, run=2, history=history)
    rows = [model.counts]
    while model.running:
        model.step()
        rows.append(model.counts)
    assert rows == whole[whole["run"] == 2].drop(columns=["run", "day"]).to_dict("records")
    people = Counter(person.compartment for person in model.agents)
    assert people == Counter({name: rows[-1][name] for name in NAMES})
    assert sum(person.isolated for person in model.agents) == rows[-1]["isolated"]


@examples(100)
@given(descriptions(), seeds)
def test_the_history_explains_the_counts(description, seed):
    scenario = et.load(description)
    runs = et.simulate(scenario, 2, seed, workers=1)
    frame = runs.to_frame(extra=True).query("run == 1")
    first, last, history, cases = frame.iloc[0], frame.iloc[-1], runs.history(1), runs.line_list(1)
    assert history["time"].is_monotonic_increasing
    later = history[history["event"] != "start"]
    for name in NAMES:
        assert (later["to"] == name).sum() - (later["from"] == name).sum() == last[name] - first[name]
    assert (~cases["how"].isin(["start", "arrival"])).sum() == last["infections"]
    assert (cases["how"] == "start").sum() == first["E"] + first["I"]
    assert cases["offspring"].sum() == (cases["how"] == "contact").sum()

    now, isolated = {}, set()
    sealed = not description["isolation"].get("leak")
    continuous = description["model"]["clock"] == "continuous"
    for _, person, event, source, target, by in history[
        ["time", "person", "event", "from", "to", "by"]
    ].values:
        if event in ("fired", "undone"):
            continue
        source, target = (None if pd.isna(name) else name for name in (source, target))
        assert now.get(person, source) == source
        if event == "contact" and continuous:
            assert now[by] in ("E", "I")
            assert not (sealed and by in isolated)
        if event == "contact":
            assert not (sealed and person in isolated)
        if event == "isolated":
            assert person not in isolated
            isolated.add(person)
        elif event == "released":
            isolated.remove(person)
        elif target is None:
            isolated.discard(person)
        now[person] = target
    assert len(isolated) == last["isolated"]


@examples(60)
@given(descriptions(), seeds)
def test_acting_on_people_keeps_the_books_straight(description, seed):
    model, rng = et.EpidemicModel(description, rng=seed), np.random.default_rng(seed)
    actions = [
        lambda person: person.move(str(rng.choice(NAMES))),
        lambda person: person.isolate(int(rng.integers(4))),
        lambda person: person.test(),
        lambda person: person.release(),
        lambda person: person.remove(),
    ]
    for _ in range(8):
        for person in list(model.agents):
            if rng.random() < 0.3:
                actions[rng.integers(len(actions))](person)
        model.step()
        counts = model.counts
        assert Counter(person.compartment for person in model.agents) == Counter(
            {n: counts[n] for n in NAMES}
        )
        assert sum(person.isolated for person in model.agents) == counts["isolated"]
