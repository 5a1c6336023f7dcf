"""SEIR with regular testing as anyone would write it in Mesa: slow, plain, and sharing no code with Epitwin.

Every person is an agent. A step is one day: those who are due are tested, and then events follow in
continuous time by Gillespie's direct method. An infectious person makes contacts, most of which miss.
"""

import mesa


class Resident(mesa.Agent):
    def __init__(self, model, susceptibility=1.0, infectiousness=1.0):
        super().__init__(model)
        self.state = "S"
        self.susceptibility = susceptibility
        self.infectiousness = infectiousness
        self.test_day = None
        self.isolated_until = 0

    @property
    def isolated(self):
        return self.model.day < self.isolated_until

    def get_tested(self):
        """A positive isolates the person if the model has isolation, and otherwise removes them."""
        model = self.model
        if self.test_day != model.day % model.period or self.isolated:
            return
        model.tests += 1
        if self.state == "I" and self.random.random() < model.sensitivity:
            if model.isolation_days:
                self.isolated_until = model.day + model.isolation_days
            else:
                model.move(self, "R")

    def meet(self, other):
        chance = self.infectiousness * other.susceptibility
        if other.state == "S" and not self.isolated and self.random.random() < chance:
            self.model.move(other, "E")


class Outbreak(mesa.Model):
    """What both models share. A subclass adds people, and says how often they meet whom."""

    def __init__(self, seed, latent_days, infectious_days, period, sensitivity, isolation_days=0):
        super().__init__(rng=seed)
        self.latent_days, self.infectious_days = latent_days, infectious_days
        self.period, self.sensitivity, self.isolation_days = period, sensitivity, isolation_days
        self.day = self.infections = self.tests = 0
        self.ill = {"E": [], "I": []}
        reporters = {state: lambda model, state=state: model.count(state) for state in "SEIR"}
        self.datacollector = mesa.DataCollector({**reporters, "infections": "infections", "tests": "tests"})

    def begin(self, tested, infectious):
        self.random.shuffle(tested)
        first = self.random.randrange(self.period)
        for number, person in enumerate(tested):
            person.test_day = (first + number) % self.period
        for person in infectious:
            self.move(person, "I")
        self.datacollector.collect(self)

    def count(self, state):
        return sum(person.state == state for person in self.agents)

    def move(self, person, state):
        if person.state in self.ill:
            self.ill[person.state].remove(person)
        if state in self.ill:
            self.ill[state].append(person)
        self.infections += state == "E"
        person.state = state

    def step(self):
        self.agents.do("get_tested")
        time = 0.0
        while self.ill["E"] or self.ill["I"]:
            rates = {
                "onset": len(self.ill["E"]) / self.latent_days,
                "recovery": len(self.ill["I"]) / self.infectious_days,
                "contact": self.contact_rate(),
            }
            time += self.random.expovariate(sum(rates.values()))
            if time > 1:
                break
            (event,) = self.random.choices(list(rates), list(rates.values()))
            if event == "onset":
                self.move(self.random.choice(self.ill["E"]), "I")
            elif event == "recovery":
                self.move(self.random.choice(self.ill["I"]), "R")
            else:
                self.make_contact()
        self.day += 1
        self.datacollector.collect(self)

    def run_days(self, days):
        for _ in range(days):
            self.step()
        getattr(mesa.Agent, "_ids", {}).pop(self, None)  # Mesa 3.3 would keep every model alive
        return self.datacollector.get_model_vars_dataframe().rename_axis("day")


class JabOrTest(Outbreak):
    """Liu, Bai, He and Lou 2023, doi:10.1007/s11538-023-01202-y: everyone is either vaccinated or tested."""

    def __init__(
        self,
        seed,
        population=7000,
        beta=0.8,
        vaccinated_susceptibility=0.4,
        vaccinated_infectiousness=0.8,
        latent_days=2.5,
        infectious_days=5.5,
        coverage=0.8,
        vaccine_failure=0.15,
        efficiency=0.05,
        period=7,
        initial_infectious=10,
    ):
        super().__init__(seed, latent_days, infectious_days, period, efficiency)
        self.beta = beta
        seeds = [Resident(self) for _ in range(initial_infectious)]
        unvaccinated = list(seeds)
        for _ in range(population - initial_infectious):
            if self.random.random() >= coverage:
                unvaccinated.append(Resident(self))
            elif self.random.random() < vaccine_failure:
                Resident(self)
            else:
                Resident(self, vaccinated_susceptibility, vaccinated_infectiousness)
        self.everyone = list(self.agents)
        self.begin(unvaccinated, seeds)

    def contact_rate(self):
        return self.beta * len(self.ill["I"])

    def make_contact(self):
        self.random.choice(self.ill["I"]).meet(self.random.choice(self.everyone))


class NetworkOutbreak(Outbreak):
    """On a weighted networkx graph, the hazard along an edge is beta * weight / mean strength."""

    def __init__(
        self,
        seed,
        graph,
        beta=0.5,
        latent_days=2.5,
        infectious_days=5.5,
        period=7,
        sensitivity=0.9,
        isolation_days=0,
        initial_infectious=5,
    ):
        super().__init__(seed, latent_days, infectious_days, period, sensitivity, isolation_days)
        people = {node: Resident(self) for node in graph}
        strengths = [strength for _, strength in graph.degree(weight="weight") if strength]
        per_weight = beta * len(strengths) / sum(strengths)
        for node, person in people.items():
            person.neighbours = [people[other] for other in graph[node]]
            person.hazards = [per_weight * edge.get("weight", 1) for edge in graph[node].values()]
            person.rate = sum(person.hazards)
        self.busiest = max(person.rate for person in people.values())
        self.begin(list(people.values()), self.random.sample(list(people.values()), initial_infectious))

    def contact_rate(self):
        return self.busiest * len(self.ill["I"])

    def make_contact(self):
        """Everyone tries as often as the busiest, and succeeds in proportion to their own rate."""
        person = self.random.choice(self.ill["I"])
        if self.random.random() * self.busiest < person.rate:
            person.meet(self.random.choices(person.neighbours, person.hazards)[0])


def run_jab_or_test(seed, days=400, **parameters):
    """One run, as a frame by day with the columns S, E, I, R, infections and tests."""
    return JabOrTest(seed, **parameters).run_days(days)


def run_on_network(seed, graph, days=100, **parameters):
    """The same for SEIR with testing on a network."""
    return NetworkOutbreak(seed, graph, **parameters).run_days(days)
