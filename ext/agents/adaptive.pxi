# schedule = "adaptive": each day's tests go where they are expected to prevent most.
#
# It reads nothing of a run. It has the scenario's tables and is told of samples, so a real log drives the same code.

cdef enum:
    QUIET_DAYS = 3    # between two rounds of messages, while no positive has come today or yesterday
    SURPRISING = 30   # a slope this steep says that someone was infected against the odds


@cython.final
cdef class Contacts(Table):
    """Layers that open, change and leak alike, as CSR. A weight is a daily hazard from the most infectious phase."""

    cdef public const int64_t[::1] first
    cdef public const int32_t[::1] neighbour
    cdef public const float[::1] weights
    cdef public const float[::1] by_weekday  # and last, their mean
    cdef public const double[::1] by_day  # level after the last
    cdef public const float[::1] loose    # by person: any two people have the product of theirs as a hazard besides
    cdef public float leak
    cdef float level[WINDOW]


@cython.final
cdef class Adaptive(Chooser):
    cdef public int number
    cdef public Chain chain
    cdef public list contact_list
    cdef public const float[::1] susceptibility, infectiousness  # by person
    cdef public const uint8_t[::1] takes_part                    # by person
    cdef public const float[::1] worth                           # by phase: what a test prevents
    cdef public const double[::1] outside, capacities            # by day, level after the last
    cdef public const int32_t[::1] waits, isolation_days         # by programme
    cdef public int64_t weekly_cap
    cdef public double never_come, attendance
    cdef public bint loses_people  # whether people may stay away for reasons that no result shows

    cdef void *contacts[MOST_MEASURES]
    cdef int contact_count, day, positive_on, revised_on
    cdef int64_t offset, week, asked_this_week
    cdef Beliefs beliefs
    cdef Records pending
    cdef Events ranking
    cdef float[:, ::1] told, heard, sums   # [person, lane]
    cdef float[::1] harm, comes            # by person
    cdef int32_t[::1] isolated_from, isolated_until, asked_on, sampled_on

    def __init__(self, **fields):
        for name, value in fields.items():
            setattr(self, name, value)
        people = self.takes_part.shape[0]
        self.contact_count = point_to(self.contacts, self.contact_list)
        self.pending, self.ranking = Records(), Events()
        self.beliefs = Beliefs(self.chain, people, Records())
        self.told, self.heard, self.sums = np.zeros((3, people, LANES), np.float32)
        self.harm, self.comes = np.zeros((2, people), np.float32)
        self.isolated_from, self.isolated_until, self.asked_on, self.sampled_on = np.zeros((4, people), np.int32)

    def prepare(self, Run run):
        for items in (self.pending, self.ranking, self.beliefs.moves):
            run.own(items)

    cdef void start(self, int64_t offset) noexcept nogil:
        cdef int row
        self.day, self.offset, self.week, self.pending.size = -1, offset, -1, 0
        self.positive_on = self.revised_on = -1000
        start_beliefs(self.beliefs)
        for row in range(self.beliefs.people):
            self.isolated_from[row] = self.isolated_until[row] = 0
            self.asked_on[row] = self.sampled_on[row] = -1000
            self.comes[row] = 1 - self.never_come

    cdef void sampled(self, int programme, int row, int day, int known_on, bint positive) noexcept nogil:
        """A log does not say which samples were retested, so each result takes as long as a programme's slowest."""
        if row < self.beliefs.people:
            self.pending.add(max(known_on, day + self.waits[programme]), row, programme, day, positive, 0)

    cdef void choose(self, int day, int64_t count, Rows out) noexcept nogil:
        while self.day < day:
            catch_up(self)
        if (day + self.offset) // 7 != self.week:
            self.week, self.asked_this_week = (day + self.offset) // 7, 0
        count = min(count, <int64_t>on_day(self.capacities, day))
        if self.weekly_cap >= 0:
            count = min(count, self.weekly_cap - self.asked_this_week)
        rank_people(self)
        while out.size < count and self.ranking.size and not out.failed[0]:
            self.asked_on[self.ranking.at[0].who] = day
            out.add(self.ranking.pop().who)
        self.asked_this_week += out.size


cdef inline double on_day(const double[::1] by_day, int day) noexcept nogil:
    return by_day[max(0, min(day, by_day.shape[0] - 1))]


cdef void catch_up(Adaptive a) noexcept nogil:
    """Bring the beliefs to the next morning."""
    a.day += 1
    next_day(a.beliefs, a.day)
    # Until the next round of messages, yesterday's force is taken as that of the day before.
    memcpy(&a.beliefs.force[TODAY - 1, 0], &a.beliefs.force[TODAY - 2, 0], a.beliefs.people * sizeof(float))
    forward(a.beliefs, a.day, take_in_results(a))
    if a.day < 2 or a.day - a.positive_on < 2 or a.day - a.revised_on >= QUIET_DAYS:
        backward(a.beliefs, a.day)
        pass_on(a)
        forward(a.beliefs, a.day, 1)
        a.revised_on = a.day
    note_absences(a)


cdef int take_in_results(Adaptive a) noexcept nogil:
    """Of samples from before today. Gives the first place in the window that has changed."""
    cdef Py_ssize_t k, kept = 0
    cdef Record sample
    cdef int t, row, programme, first = TODAY
    for k in range(a.pending.size):
        sample = a.pending.at[k]
        t, row, programme = max(1, TODAY - a.day + sample.source), <int>sample.person, <int>sample.other
        if sample.source == a.day - 1:
            a.sampled_on[row], first = sample.source, min(first, t)
            if not a.beliefs.results[t, programme, row]:
                a.beliefs.results[t, programme, row] = -1
        if sample.source >= a.day or sample.time > a.day:
            a.pending.at[kept] = sample
            kept += 1
        elif sample.target:
            a.positive_on, a.beliefs.results[t, programme, row], first = a.day, 1, min(first, t)
            a.beliefs.moves.add(sample.time + 0.5 * (sample.time == sample.source), row, programme, 0, 0, 0)
            isolate_known(a, row, <int>sample.time, a.isolation_days[programme])
    a.pending.size = kept
    return first


cdef inline void isolate_known(Adaptive a, int row, int day, int days) noexcept nogil:
    if days:
        a.isolated_from[row] = day if a.isolated_until[row] < day else min(day, a.isolated_from[row])
        a.isolated_until[row] = max(a.isolated_until[row], day + days)


cdef void note_absences(Adaptive a) noexcept nogil:
    """Each missed test makes it likelier that someone is one of those who never come."""
    cdef int row
    cdef double comes
    for row in range(a.beliefs.people if a.never_come else 0):
        if a.sampled_on[row] >= 0:
            a.comes[row] = 1
        elif a.asked_on[row] == a.day - 1:
            comes = a.comes[row] * max(1 - a.attendance, 0.05)
            a.comes[row] = comes / (comes + 1 - a.comes[row] + 1e-30)


cdef void pass_on(Adaptive a) noexcept nogil:
    """One round of messages: each person's force and evidence on each day, and the harm that they could do today."""
    cdef int row, t, k, n = a.beliefs.people
    cdef float x, ratio
    cdef float outside[WINDOW]
    cdef float *told
    cdef float *evidence = &a.beliefs.evidence[0, 0]
    fill(&a.sums[0, 0], 0, <Py_ssize_t>n * LANES)
    fill(&a.harm[0], 0, n)
    for k in range(a.beliefs.phases):
        add_scaled(&a.harm[0], &a.beliefs.chances[TODAY, k, 0], a.chain.susceptible[k], n)
    for k in range(a.contact_count):
        meet_neighbours(a, <Contacts>a.contacts[k])
    for t in range(TODAY):
        outside[t] = on_day(a.outside, a.day - TODAY + t)
    for row in range(n):
        told = &a.sums[row, 0]
        a.harm[row] = told[SUSCEPTIBLE] * a.infectiousness[row]
        for t in range(TODAY):
            a.beliefs.force[t, row] = (told[t] + outside[t]) * a.susceptibility[row]
            a.beliefs.evidence[t, row] = told[WINDOW + t] * a.infectiousness[row]
    for row in range(TODAY * n):  # from its logarithm, by a series that needs no library
        x = min(fabsf(evidence[row]), <float>30)
        ratio = ONE + x * (ONE + x * (HALF + x * <float>0.1667))
        evidence[row] = (ratio if evidence[row] > 0 else ONE / ratio) - ONE


cdef inline float exposure(Adaptive a, Contacts c, int row, int t) noexcept nogil:
    return c.leak if a.isolated_from[row] <= a.day - TODAY + t < a.isolated_until[row] else 1


cdef void meet_neighbours(Adaptive a, Contacts c) noexcept nogil:
    """Add what comes through these contacts to `sums`."""
    cdef int row, t, n = a.beliefs.people
    cdef int64_t entry
    cdef float weight, rising
    cdef float everyone[LANES]
    cdef float near[LANES]
    cdef float levels[LANES]
    cdef float *told
    cdef const float *theirs
    cdef const float *all_told = &a.told[0, 0]
    for t in range(WINDOW):
        c.level[t] = on_day(c.by_day, a.day - TODAY + t) * (a.day - TODAY + t >= 0)
        if t < TODAY:
            c.level[t] *= c.by_weekday[(a.day - TODAY + t + a.offset + 7 * WINDOW) % 7]
        else:
            c.level[t] *= c.by_weekday[7]
        levels[t] = levels[WINDOW + t] = c.level[t]
    fill(everyone, 0, LANES)
    fill(&a.heard[0, 0], 0, <Py_ssize_t>n * LANES)
    for row in range(n):
        told = &a.told[row, 0]
        for t in range(TODAY):
            told[t] = a.beliefs.infectious[t, row] * a.infectiousness[row]
            told[WINDOW + t] = a.beliefs.slope[t, row] * a.susceptibility[row]
        told[SUSCEPTIBLE] = a.harm[row] * a.susceptibility[row]
        for t in range(WINDOW if a.isolated_until[row] > a.day - TODAY else 0):
            told[t] *= exposure(a, c, row, t)
            told[WINDOW + t] *= exposure(a, c, row, t)
        add_scaled(everyone, told, c.loose[row], LANES)
    for row in range(n if c.neighbour.shape[0] else 0):
        told, rising = &a.told[row, 0], 0
        for t in range(TODAY):
            rising += (told[WINDOW + t] + fabsf(told[WINDOW + t])) * HALF * c.level[t]
        if rising > SURPRISING:
            trace_back(a, c, row, rising)
            fill(told + WINDOW, 0, WINDOW)
    for row in range(n):
        for t in range(LANES):
            near[t] = c.loose[row] * everyone[t] + a.heard[row, t]
        for entry in range(c.first[row], c.first[row + 1]):
            weight, theirs = c.weights[entry], all_told + <Py_ssize_t>c.neighbour[entry] * LANES
            for t in range(LANES):
                near[t] += weight * theirs[t]
        told = &a.sums[row, 0]
        if a.isolated_until[row] > a.day - TODAY:
            for t in range(LANES):
                told[t] += near[t] * levels[t] * exposure(a, c, row, t % WINDOW)
        else:
            for t in range(LANES):
                told[t] += near[t] * levels[t]


cdef void trace_back(Adaptive a, Contacts c, int row, float rising) noexcept nogil:
    """For someone who seems to have been infected, first order would overstate the evidence on a close contact.

    A neighbour who was infectious throughout multiplies their likelihood by 1 + weight * `rising`. The logarithm
    of that is shared out over the days.
    """
    cdef int64_t entry
    cdef int t
    cdef float weight, scale, slope
    for entry in range(c.first[row], c.first[row + 1]):
        weight = c.weights[entry]
        scale = logf(ONE + weight * rising) / rising
        for t in range(WINDOW, WINDOW + TODAY):
            slope = a.told[row, t]
            a.heard[c.neighbour[entry], t] += slope * (scale if slope > 0 else weight)


cdef void rank_people(Adaptive a) noexcept nogil:
    """By what a test today prevents, times the root of the harm that someone could do.

    The root is there because a test also tells of others, and because those who could do most harm are tested
    again soon anyway. Among equals, whoever was asked longest ago goes first.
    """
    cdef int row, k, n = a.beliefs.people
    cdef double score, usual = 1e-30
    cdef float *prevented = &a.beliefs.total[0]
    fill(prevented, 0, n)
    for k in range(a.beliefs.phases):
        add_scaled(prevented, &a.beliefs.chances[TODAY, k, 0], a.worth[k], n)
    for row in range(n):
        usual += a.harm[row] / n
    a.ranking.size = 0
    for row in range(n):
        if not a.takes_part[row] or a.isolated_from[row] <= a.day < a.isolated_until[row]:
            continue
        score = prevented[row] * sqrt(a.harm[row] + usual / 20) * a.comes[row] + 1e-60
        if a.loses_people and a.sampled_on[row] < a.asked_on[row]:
            score *= min(1.0, (a.day - a.asked_on[row]) / <double>WINDOW) ** 2
        a.ranking.push(Event(-score * (1 + 1e-7 * (a.day - a.asked_on[row])), row, 0, 0, 0))


def choose_from_log(Engine e, int number, const int32_t[:, ::1] log, int last_day):
    """See kernels.pyi. The engine must have been reset, and needs that again afterwards."""
    cdef Programme p = e.measures.programme_list[number]
    cdef Py_ssize_t k = 0
    lists = []
    for day in range(last_day + 1):
        e.run.day, e.people.chosen.size = day, 0
        if turn_on(e.run, p) >= 0:
            p.chooser.choose(day, quota(e.run, p), e.people.chosen)
        e.run.check()
        lists.append(np.array(e.people.chosen.at[: e.people.chosen.size]))
        while k < log.shape[0] and log[k, 2] <= day:
            p.chooser.sampled(log[k, 0], log[k, 1], log[k, 2], log[k, 3], log[k, 4])
            k += 1
    return lists
