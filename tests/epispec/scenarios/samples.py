"""Scenarios that these tests start from."""

SEIR = """\
title = "Café, école"
days = 20
population = 200

[parameters]
beta = 0.5

[model]
compartments = ["S", "E", "I", "R"]
infected = ["E", "I"]

[[model.transitions]]
from = "S"
to = "E"
rate = "beta"
by = { I = 1.0 }

[[model.transitions]]
from = "E"
to = "I"
duration = { distribution = "gamma", mean = 2.5, shape = 4 }

[[model.transitions]]
from = "I"
to = "R"
rate = "1 / 5.5"

[initial]
I = 10

[[testing]]
every = 7
sensitivity = { I = 0.9 }
positives_to = "R"
"""

EVERYTHING = """\
title = "Everything"
days = 12
outbreak_size = 5

[parameters]
beta = 0.5
half = "beta / 2"

[model]
compartments = ["S", "I", "R", "D"]
infected = ["I"]
absent = ["D"]
clock = "continuous"
mass_action = false
infectiousness = { days = [0, 3], values = [1, 0.5] }
counters = [{ name = "deaths", from = "I", to = ["D"], chance = { old = 0.5 } }]
transitions = [
    { from = "S", to = "I", rate = "beta", by = { I = 1 } },
    { from = "I", to = "R", duration = { distribution = "gamma", mean = 3, shape = 2 } },
    { from = ["I"], to = "D", duration = { distribution = "lognormal", mean = 3, sd = 2 }, groups = "old" },
    { to = "S", rate = 0.5 },
    { from = "R", rate = "half" },
]

[network]
generate = "random"
people = 30
mean_degree = 4
mixed_share = 0.2

[mixing]
matrix = [[2, 1], [1, 3]]

[[groups]]
name = "old"
people = [0, 1, 2, 3]
susceptibility = 2

[[groups]]
name = "young"
share = 1

[initial]
I = [{ count = 2, group = "young" }, { count = 1, group = "old", extra = true }]
R = [5]
D = { share = 0.1 }

[[testing]]
name = "weekly"
every = 7
weekdays = ["mon", "thu"]
cohort_shares = [0.5, 0.5]
exempt = ["R", "vaccinated"]
symptoms = { I = 0.2 }
sensitivity = 0.9
sensitivity_curve = { days = [0, 2], values = [0, 1] }
isolation_days = 5
delay = 1
capacity = 10
pool_size = 3

[[testing]]
every = 2
schedule = "by_strength"
tests_per_week = 10
start = 1
end = 9
sensitivity = { I = 1 }
positives_to = "R"

[[tracing]]
after = "weekly"
quarantine_days = 3
test = true

[isolation]
leak = 0.1

[[pulses]]
moves = { S = "I" }
count = 1
every = 3
aim = "by_group"
order = ["old"]

[[vaccination]]
name = "jab"
share = 0.1
every = 2
failure = 0.1
waning_rate = 0.01

[[changes]]
day = 5
set = { beta = "beta / 2" }
"""
