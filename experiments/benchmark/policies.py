"""What a daily policy in Python costs on 10,000 people, beside a plain run of the same scenario."""

import time
from typing import Any

import epitwin as et


class Idle(et.EpidemicModel):
    """Only steps."""


class AtOnce(et.EpidemicModel):
    """Each day, tests a tenth of those who are not isolated, and isolates the positive."""

    def step(self) -> None:
        people = self.to_frame()
        due = ~people["isolated"] & (self.rng.random(len(people)) < 0.1)
        self.isolate(self.test(due, sensitivity=0.9), 7)
        super().step()


class OneByOne(et.EpidemicModel):
    """The same, with a call for each person."""

    def step(self) -> None:
        for person in self.agents:
            if not person.isolated and self.random.random() < 0.1 and person.test(sensitivity=0.9):
                person.isolate(7)
        super().step()


def seconds_a_run(scenario: et.Scenario, runs: int, model: Any) -> float:
    """The CPU time of one try."""
    began = time.process_time()
    et.simulate(scenario, runs, 1, workers=1, model=model)
    return (time.process_time() - began) / runs


def main() -> None:
    """Print the table."""
    scenarios = {
        "`workplace` on a campus": et.load(
            {"model": "workplace", "network": {"generate": "campus", "people": 10_000}}
        ),
        "`jab_or_test`, well mixed": et.load("jab_or_test", population=10_000, days=100),
    }
    print(
        "| 10,000 people, 100 days | Plain run (ms) | Mesa, no policy | Policy on the frame | A call a person |"
    )
    print("|---|---|---|---|---|")
    for name, scenario in scenarios.items():
        # The tries take turns, so that a busy spell on the machine slows all alike.
        jobs = (20, None), (5, Idle), (3, AtOnce)
        tries = [[seconds_a_run(scenario, *job) for job in jobs] for _ in range(15)]
        plain, *costs = *map(min, zip(*tries, strict=True)), seconds_a_run(scenario, 1, OneByOne)
        print(
            f"| {name} | {1000 * plain:.1f} | " + " | ".join(f"{cost / plain:.1f} ×" for cost in costs) + " |"
        )


if __name__ == "__main__":
    main()
