"""Random scenarios that use every feature, for Hypothesis."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

chances = st.sampled_from([0.5, 1.0, 0.1, 0.9, 0.0])
weekdays = st.lists(
    st.sampled_from(["mon", "tue", "wed", "thu", "fri", "sat", "sun"]), min_size=1, unique=True
)
curves = st.sampled_from(
    [
        {"days": [0, 2, 5], "values": [0, 1, 0.2]},
        {"days": [1], "values": [0.7]},
        {"days": [0, 1], "values": [1, 0]},
    ]
)
durations = st.sampled_from(
    [
        {"distribution": "fixed", "mean": 2},
        {"distribution": "fixed", "mean": 0.5},
        {"distribution": "fixed", "mean": 70},
        {"distribution": "gamma", "mean": 3, "shape": 0.3},
        {"distribution": "exponential", "mean": 40},
        {"distribution": "lognormal", "mean": 2, "sd": 1},
        {"distribution": "weibull", "mean": 2, "shape": 3},
        {"distribution": "uniform", "mean": 2, "sd": 1},
    ]
)


def table(required=None, **optional):
    return st.fixed_dictionaries(required or {}, optional=optional)


def some(names):
    return st.lists(st.sampled_from(names), min_size=1, max_size=2, unique=True)


@st.composite
def networks(draw, people):
    rng = np.random.default_rng(draw(st.integers(0, 5)))

    def edges():
        count = draw(st.sampled_from([3, 1, 6])) * people
        source = rng.integers(people, size=count)
        return pd.DataFrame({"source": source, "target": (source + rng.integers(1, people, count)) % people})

    attributes = pd.DataFrame({"id": range(people), "room": [f"r{row % 3}" for row in range(people)]})
    network = {"attributes": attributes, **draw(table(mixed_share=chances))}
    kind, contacts = draw(st.sampled_from(["plain", "weighted", "layers", "replay"])), edges()
    if kind == "weighted":
        contacts["weight"] = rng.exponential(size=len(contacts)) + 0.01
    if kind == "replay":
        contacts["time"] = rng.integers(40, size=len(contacts)) * draw(st.sampled_from([1, 3]))
        return network | {"graph": contacts, "replay": True, "time_unit": "hours"}
    if kind == "layers":
        work = {"name": "work", "graph": edges(), "weight": 0.5, "weekdays": draw(weekdays)}
        return network | {"layers": [{"name": "home", "graph": contacts}, work]}
    return network | {"graph": contacts} | draw(table(rate_per=st.just("edge"), weekdays=weekdays))


@st.composite
def models(draw, people, groups, *, closed):
    daily = draw(st.integers(0, 3)) == 3
    rates = st.sampled_from([0.05, "slow", 0.1] if daily else [0.3, "slow", 1.5, 0.05])
    names = ["S", "E", "I", "R", "D"]

    def timed(move):
        timing = {"duration": draw(durations)} if not daily and draw(st.booleans()) else {"rate": draw(rates)}
        return move | timing

    by = st.sampled_from([{"I": 1}, {"E": 0.3, "I": 1}, {"E": "slow"}])
    transitions = [
        {"from": "S", "to": "E", "rate": "beta", "by": draw(by)},
        timed({"from": "E", "to": "I"}),
        timed({"from": "I", "to": "R"}),
    ]
    extras = [
        {"from": ["S", "R"], "to": "I", "rate": "beta / 3", "by": {"I": 1}},
        {"from": "S", "to": "E", "rate": 0.03},
        timed({"from": "R", "to": "S"}),
        timed({"from": "I", "to": "D"}),
        timed({"from": "D", "to": "S"}),
    ]
    if not closed:
        extras += [{"to": "S", "rate": "10 * slow"}, {"to": "I", "rate": 0.7}, timed({"from": names})]
    for move in extras:
        if draw(st.booleans()):
            transitions.append(move | (draw(table(groups=some(groups))) if groups else {}))
    counter = {"name": "cases", "to": "I", "chance": 0.5}
    options = table(
        absent=st.just(["D"]), infectiousness=curves, counters=st.just([counter]), mass_action=st.just(True)
    )
    model = {"compartments": names, "infected": ["E", "I"], "transitions": transitions, **draw(options)}
    return model | {"clock": "daily" if daily else "continuous"}


@st.composite
def programmes(draw, people, groups, on_network):
    every = draw(st.sampled_from([1, 2, 7, 3]))
    calendar = pd.DataFrame({"person": range(people), "day": np.arange(people) % every})
    schedules = [
        {},
        {"schedule": "same_day"},
        {"cohort_shares": [1 / every] * every},
        {"tests_per_week": 0.3},
        {"weekdays": draw(weekdays)},
        {"calendar": calendar},
    ]
    if groups:
        schedules += [{"schedule": "by_group"}, {"schedule": "within_groups"}, {"groups": groups[0]}]
    if on_network:
        schedules += [
            {"schedule": "neighbours_apart"},
            {"schedule": "by_strength"},
            {"where": {"room": "r1"}},
        ]
        schedules += [{"schedule": name, "group_by": "room"} for name in ("by_group", "within_groups")]
    programme = draw(
        st.sampled_from([*({"every": every} | way for way in schedules), {"symptoms": {"I": 0.5}}])
    )
    options = table(
        {"sensitivity": st.sampled_from([1.0, {"I": 0.7}, {"E": 0.2, "I": 1, "R": 0.1}])},
        isolation_days=st.integers(1, 6),
        positives_to=st.sampled_from(["R", "D", "I", "S"]),
        symptoms=st.just({"I": 0.4, "S": 0.05}),
        sensitivity_curve=curves,
        false_positive=st.sampled_from([0.05, 1.0]),
        delay=st.integers(0, 3),
        attendance=chances,
        never_come=st.just(0.3),
        capacity=st.sampled_from([3, 1, 20]),
        start=st.integers(0, 4),
        end=st.integers(4, 12),
    )
    pools = table(
        {"pool_size": st.sampled_from([2, 5, 40])},
        pool_by=st.just("neighbours" if on_network else "random"),
        pool_sensitivity=chances,
        retest_delay=st.integers(0, 2),
    )
    return programme | draw(options) | draw(st.just({}) | pools)


@st.composite
def rounds(draw, groups, on_network):
    count = {"count": draw(st.sampled_from([2, 0.5, 7.5, 1000, 0]))}
    ways = [count, {"share": draw(chances)}]
    if groups:
        ways += [count | {"aim": "by_group", "order": groups[::-1]}, count | {"exempt": groups[0]}]
    if on_network:
        ways += [
            count | {"aim": "by_strength"},
            count | {"aim": "by_group", "group_by": "room", "order": ["r1"]},
        ]
        ways += [way | {"where": {"room": "r0"}} for way in ways[:2]]
    return draw(st.sampled_from(ways)) | draw(table(start=st.integers(0, 5), every=st.integers(1, 4)))


@st.composite
def descriptions(draw, *, closed=False):
    """With `closed`, nobody arrives or leaves."""
    people = draw(st.sampled_from([30, 7, 2, 150]))
    on_network = draw(st.booleans())
    groups = draw(st.sampled_from([[], ["a", "b"], ["a", "b", "c"]]))
    model = draw(models(people, groups, closed=closed))
    beta = draw(st.sampled_from([1.5, 0.4, 6.0, 0.0])) / (people if model.get("mass_action") else 1)
    scenario = {
        "days": draw(st.sampled_from([15, 5, 1, 140, 0])),
        "parameters": {"beta": beta, "slow": draw(st.sampled_from([0.1, 0.0])), "first": beta},
        "model": model,
        "testing": draw(st.lists(programmes(people, groups, on_network), max_size=2)),
        "isolation": draw(table(leak=chances)),
    }
    scenario |= {"network": draw(networks(people))} if on_network else {"population": people}

    starts = [{"I": 1}, {"I": {"share": 0.6}, "R": "population / 9"}, {"E": [0], "I": [1]}, {}]
    if groups:
        sizes = [{"share": 0.4}, {"count": people // 2}, {"people": [0]}]
        first = {
            "name": "a",
            "susceptibility": draw(chances),
            "infectiousness": 2,
            **draw(st.sampled_from(sizes)),
        }
        scenario["groups"] = [first, {"name": "b"}, {"name": "c", "share": 0.2}][: len(groups)]
        starts += [{"I": {"count": 1, "joins": "a"}}, {"I": {"share": 0.5, "group": "b"}}]
        if draw(st.booleans()):
            scenario["mixing"] = {"matrix": (np.eye(len(groups)) + np.tri(len(groups))).tolist()}
    if not closed:
        starts.append({"I": {"count": 3, "extra": True, **({"group": "b"} if groups else {})}})
    scenario["initial"] = draw(st.sampled_from(starts))

    moves = st.sampled_from([{"S": "E"}, {"S": "R", "E": "I"}, {"R": "S"}, {"I": "D"}])
    doses = table(
        susceptibility=chances,
        infectiousness=chances,
        failure=chances,
        waning_rate=st.just(0.1),
        revaccinate=st.booleans(),
    )
    for key, options in (("pulses", table({"moves": moves})), ("vaccination", doses)):
        scenario[key] = [
            draw(rounds(groups, on_network)) | draw(options) for _ in range(draw(st.integers(0, 2)))
        ]
    whom = [{"who": "contacts"}, *[{"who": "group"}] * bool(groups)]
    whom += [{"who": "group", "group_by": "room"}, {"min_weight": 1}] * on_network
    tracing = table(
        test=st.booleans(), quarantine_days=st.integers(1, 4), chance=chances, delay=st.integers(0, 2)
    )
    scenario["tracing"] = [
        draw(st.sampled_from(whom)) | draw(tracing) for _ in range(draw(st.integers(0, 2)))
    ]
    settings = st.sampled_from([{"beta": 0}, {"beta": "first + 0.01"}, {"slow": 0.1}, {"slow": 0}])
    scenario["changes"] = draw(st.lists(table({"day": st.integers(0, 8), "set": settings}), max_size=2))
    return scenario
