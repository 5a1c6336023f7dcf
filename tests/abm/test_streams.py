"""The generator, and what seeds promise."""

import asyncio
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import epitwin as et
from ext.agents import kernels
from tests.abm.building import finals, seir, sir, table
from tests.laws.chance import LIMIT, assert_sharp, law_surprise, mean_surprise

MIXED = {"days": 60, "population": 300, "model": seir(), "initial": {"I": 5}}
NETWORK = {**MIXED, "network": {"generate": "random", "people": 300, "mean_degree": 8}}
both = pytest.mark.parametrize("scenario", [MIXED, NETWORK], ids=["mixed", "network"])


def test_philox_is_numpys():
    rng = np.random.default_rng(0)
    for words in [
        np.ones(6, np.uint64),
        np.full(6, 2**64 - 1, np.uint64),
        *rng.integers(1, 2**64, (50, 6), "u8"),
    ]:
        key, counter = words[:2], words[2:]
        before = counter - np.array([1, 0, 0, 0], np.uint64)  # NumPy counts up before it draws
        expected = np.random.Philox(key=key, counter=before).random_raw(4)
        assert list(kernels.philox(key.tolist(), counter.tolist())) == expected.tolist()


def test_exponential_draws_have_their_law_far_into_the_tail():
    draws = np.empty(4_000_000)
    kernels.ziggurat_draws(1, draws, normals=False)
    for steps_a_unit in (100, 1):
        seen = Counter(dict(enumerate(np.bincount((draws * steps_a_unit).astype(int)))))
        edges = np.arange(40 * steps_a_unit) / steps_a_unit
        assert_sharp(
            lambda f, seen=seen, edges=edges: law_surprise(
                seen, dict(enumerate(-np.diff(np.exp(-f * edges))))
            )
        )


@both
def test_a_seeded_batch_has_no_identical_replicates(scenario):
    curves = np.concatenate([table(scenario, 100, seed)["I"] for seed in (0, 1, 2**32, 2**64, 2**64 + 1)])
    assert len(np.unique(curves, axis=0)) == len(curves)


@both
@pytest.mark.parametrize("workers", [2, 3, 64])
def test_workers_change_nothing(scenario, workers):
    alone = et.simulate(scenario, 40, 7, workers=1).to_frame(extra=True)
    pd.testing.assert_frame_equal(et.simulate(scenario, 40, 7, workers=workers).to_frame(extra=True), alone)


def test_workers_run_inside_a_notebooks_event_loop_and_off_the_main_thread():
    async def cell():
        here = et.simulate(MIXED, 8, 1, workers=2)
        return here, await asyncio.to_thread(et.simulate, MIXED, 8, 1, workers=2)

    for runs in asyncio.run(cell()):
        assert runs.to_frame().equals(et.simulate(MIXED, 8, 1, workers=1).to_frame())


@both
def test_a_longer_run_begins_like_a_shorter_one(scenario):
    assert (table(scenario | {"days": 150}, 20)["I"][:, :61] == table(scenario, 20)["I"]).all()


@both
def test_with_no_seed_one_is_drawn_and_recorded(scenario):
    first, second = et.simulate(scenario, 3), et.simulate(scenario, 3)
    assert first.seed != second.seed
    pd.testing.assert_frame_equal(et.simulate(scenario, 3, first.seed).to_frame(), first.to_frame())


def test_neighbouring_runs_and_seeds_are_uncorrelated():
    scenario = {"days": 3, "population": 20, "model": sir(1, 0.5), "initial": {"I": 2}}
    one, other = (finals(scenario, 40_000, seed=seed) for seed in (1, 2))
    one, other = one - one.mean(), other - other.mean()
    for products in (one[1:] * one[:-1], one * other, one[1:] * other[:-1]):
        assert mean_surprise(products, 0) < LIMIT


@both
@pytest.mark.parametrize(
    "measure",
    [
        {
            "testing": [{"every": 3, "start": 12, "sensitivity": 0.9, "isolation_days": 7}],
            "isolation": {"leak": 0.2},
        },
        {"testing": [{"every": 2, "start": 12, "sensitivity": 0.9, "positives_to": "R", "pool_size": 4}]},
        {"pulses": [{"from": "S", "to": "R", "share": 0.5, "start": 12}]},
        {"vaccination": [{"count": 30, "every": 1, "start": 12, "failure": 0.1, "waning_rate": 0.01}]},
        {"changes": [{"day": 12, "set": {"beta": 0.1}}]},
    ],
    ids=["isolation", "pools", "pulse", "vaccination", "change"],
)
def test_scenarios_do_not_part_before_the_measure_starts(scenario, measure):
    scenario = scenario | {"parameters": {"beta": 0.5}, "model": seir("beta")}
    without, under = table(scenario, 50), table(scenario | measure, 50)
    for name in "SEIR":
        assert (without[name][:, :13] == under[name][:, :13]).all()
    assert under["infections"][:, -1].mean() < without["infections"][:, -1].mean()


@pytest.mark.parametrize(
    "arguments",
    [
        {"seed": -1},
        {"seed": 1.5},
        {"seed": "one"},
        {"runs": 0},
        {"runs": 2.5},
        {"runs": None},
        {"workers": 0},
    ],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(et.InputError, match=next(iter(arguments))):
        et.simulate(MIXED, **arguments)
