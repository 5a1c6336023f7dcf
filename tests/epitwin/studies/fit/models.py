"""Small scenarios, and series that are made without the code under test."""

import numpy as np
from scipy.integrate import solve_ivp


def sir(days=50, **sections):
    return {
        "days": days,
        "population": 10_000,
        "parameters": {"beta": 0.5, "gamma": 0.2} | sections.pop("parameters", {}),
        "model": {
            "compartments": ["S", "I", "R"],
            "infected": ["I"],
            "transitions": [
                {"from": "S", "to": "I", "rate": sections.pop("rate", "beta"), "by": {"I": 1}},
                {"from": "I", "to": "R", "rate": "gamma"},
            ],
        },
        "initial": {"I": 10},
    } | sections


def sir_course(beta=0.5, gamma=0.2, first=10.0, days=50):
    """S and I on each day. Arrays of parameters give a row each."""
    beta, gamma, first = np.broadcast_arrays(beta, gamma, first)

    def change(_, state):
        well, ill = state.reshape(2, -1)
        caught = beta.ravel() * well * ill / 10_000
        return np.r_[-caught, caught - gamma.ravel() * ill]

    start = np.r_[10_000 - first.ravel(), first.ravel()]
    found = solve_ivp(change, (0, days), start, "DOP853", np.arange(days + 1), rtol=1e-10, atol=1e-10)
    return found.y.reshape(2, *beta.shape, days + 1)


def decay(days=10):
    """I(t) = I(0) exp(-gamma t), so that each outcome has a closed form."""
    return {
        "days": days,
        "population": 2000,
        "parameters": {"gamma": 0.1, "idle": 1.0},
        "model": {
            "compartments": ["S", "I", "R"],
            "infected": ["I"],
            "transitions": [{"from": "I", "to": "R", "rate": "gamma"}],
        },
        "initial": {"I": 1000},
    }
