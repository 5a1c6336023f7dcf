"""Scenarios that the tests of schedules share."""

import networkx as nx
import pandas as pd

import epitwin as et

TEST = {"every": 7, "sensitivity": {"I": 0.9}, "positives_to": "R"}


def workplace(network=None, testing=None, sections=None, **settings):
    """The built-in SEIR with infection from outside and a programme, whose keys `testing` sets or drops."""
    programme = {key: value for key, value in (TEST | (testing or {})).items() if value is not None}
    scenario = {"model": "workplace", "without": ["testing"], "testing": [programme]}
    scenario |= {"population": network} if isinstance(network, int) else {"network": network or SMALL}
    return et.load(scenario | (sections or {}), **settings)


def office(data, testing=None, **settings):
    return workplace({"file": data / "networks" / "workplace_InVS15_tij.dat.gz"}, testing, **settings)


def named_people():
    """Five people whose ids a careless reader would spoil."""
    return {"graph": nx.path_graph(["007", "7", "NA", "Zoë", "=1+1"])}


def samples_taken(scenario):
    """Rows of person and day, for every test of a run in which nobody is infected."""
    history = et.simulate(et.load(scenario, outside_rate=0), 1, 1).history()
    tested = history[history["event"] == "tested"]
    return pd.DataFrame({"person": tested["person"].to_list(), "day": tested["time"].astype(int).to_list()})


SMALL = {"generate": "scale_free", "people": 60, "mean_degree": 6}
