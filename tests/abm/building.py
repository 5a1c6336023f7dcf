"""Short ways to write the scenarios of these tests, and to read their runs."""

import numpy as np
import pandas as pd

import epitwin as et


def move(source, target, rate, **more):
    """A transition. A dict in the place of the rate is a duration."""
    ends = {key: name for key, name in (("from", source), ("to", target)) if name is not None}
    return ends | {"duration" if isinstance(rate, dict) else "rate": rate} | more


def fixed(days):
    return {"distribution": "fixed", "mean": days}


def model(compartments, *transitions, **more):
    """A model whose compartments are single letters, of which E and I are the infected."""
    infected = [name for name in compartments if name in "EI"]
    return {"compartments": list(compartments), "infected": infected, "transitions": list(transitions)} | more


def sir(beta, recovery, *others, **more):
    return model("SIR", move("S", "I", beta, by={"I": 1}), move("I", "R", recovery), *others, **more)


def seir(beta=0.5, *others, **more):
    stages = move("E", "I", 1 / 2.5), move("I", "R", 1 / 5.5)
    return model("SEIR", move("S", "E", beta, by={"I": 1}), *stages, *others, **more)


STILL = model("SIR")
"""Nothing happens in this model but what the measures do."""


def edges(*rows):
    """Rows of source, target and perhaps weight."""
    return pd.DataFrame(rows, columns=["source", "target", "weight"][: len(rows[0])])


def calendar(*rows):
    return pd.DataFrame(rows, columns=["person", "day"])


def table(scenario, runs=1, seed=1):
    """Every column of the results, as an array [run, day]."""
    frame = et.simulate(scenario, runs, seed, workers=1).to_frame(extra=True)
    return {name: column.to_numpy().reshape(runs, -1) for name, column in frame.items()}


def one_run(scenario, seed=1):
    """Every column of one run, as a list by day."""
    return {name: values[0].tolist() for name, values in table(scenario, 1, seed).items()}


def finals(scenario, runs, column="infections", seed=1):
    return np.asarray(et.simulate(scenario, runs, seed, workers=1).outcomes()[column])


def events(scenario, event, seed=1):
    """The rows of one run's history that are about one kind of event."""
    history = et.simulate(scenario, 1, seed).history()
    return history[history["event"] == event]
