# Who is due for a test on which turn. With D turns, f tests a cycle and the phase p, they are (p + j * D) // f.

cdef class Chooser:
    """Picks each day's tests from what a clinic sees. It is told of every programme's samples."""

    cdef void start(self, int64_t offset) noexcept nogil:
        pass

    cdef void sampled(self, int programme, int row, int day, int known_on, bint positive) noexcept nogil:
        pass

    cdef void choose(self, int day, int64_t count, Rows out) noexcept nogil:
        pass


@cython.final
cdef class Programme(Timed):
    # Who is due. Arrays that do not apply are empty.
    cdef public int turns
    cdef public bint periodic, labels_of_groups
    cdef public double frequency                # the mean, which newcomers have
    cdef public const double[::1] frequencies   # by row
    cdef public const int32_t[::1] labels, phases
    cdef public int label_count
    cdef public const double[::1] shares        # by phase, added up
    cdef public const int32_t[::1] calendar
    cdef public const int64_t[::1] calendar_first  # by turn
    cdef public const uint8_t[::1] takes_part   # by class: whether its group is ever tested
    cdef public const uint8_t[::1] covered      # by row
    cdef public const uint8_t[::1] eligible     # by class
    cdef public const double[::1] symptoms      # by state
    cdef public int onset_wait, onset_tests
    cdef public uint64_t phase_step, tests_step  # see `newcomer_is_due`

    # Budgets, and tests that are chosen day by day.
    cdef public const double[::1] uptakes       # by day, level after the last; empty for all
    cdef public int64_t weekly_cap              # -1 for none
    cdef public bint rotating
    cdef public Chooser chooser
    cdef public double tests_per_week
    cdef public int lot                         # the people in each of the units that are spread over the days
    cdef public const int32_t[::1] open_before  # by weekday, and for the whole week: the open days before it

    # The test, and what follows it.
    cdef public const double[::1] sensitivity   # by state
    cdef public Curve curve
    cdef public double false_positive, attendance, never_come, pool_sensitivity
    cdef public int delay, retest_delay, positives_to, isolation_days, pool_size
    cdef public int release_after               # 0 where no test ends an isolation
    cdef public double limit                    # -INFINITY for none
    cdef public const double[::1] capacities    # by day, level after the last
    cdef public bint pool_neighbours

    # The run.
    cdef Rows due, waiting, samples
    cdef int64_t[::1] due_first   # by turn
    cdef int32_t[::1] dealt       # by number of tests a cycle: how many phases have been dealt
    cdef uint8_t[::1] queued      # by row: 0, DUE, TRACED or ILL
    cdef int32_t[::1] sampled_on  # by row
    cdef int32_t[::1] result_on   # by row, where a pending result stops visits on symptoms
    cdef int32_t[::1] positive_on  # by row, with tests to release
    cdef int64_t sampled_today, capacity, due_this_week
    cdef Py_ssize_t waited        # how many at the head of `waiting` joined it before today
    cdef void *choosers[MOST_MEASURES]  # every programme's
    cdef int chooser_count
    cdef void *tracings[MOST_MEASURES]  # those that follow its positives
    cdef int tracing_count

    def prepare(self, Run run, list tracings, list programmes):
        self.due, self.waiting, self.samples = run.own(Rows()), run.own(Rows()), run.own(Rows())
        self.due_first = np.zeros(self.turns + 2, np.int64)
        self.dealt = np.zeros(self.turns + 2, np.int32)
        self.tracing_count = point_to(self.tracings, [rule for rule in tracings if rule.after[self.number]])
        if self.chooser is not None:
            self.chooser.prepare(run)
        self.chooser_count = point_to(self.choosers, [p.chooser for p in programmes if p.chooser is not None])
        self.queued = np.empty(0, np.uint8)
        self.sampled_on = self.result_on = self.positive_on = np.empty(0, np.int32)

    def make_room(self, int room):
        self.queued, self.sampled_on = lengthened(self.queued, room), lengthened(self.sampled_on, room)
        if self.symptoms.shape[0] and self.delay + self.retest_delay:
            self.result_on = lengthened(self.result_on, room)
        if self.release_after:
            self.positive_on = lengthened(self.positive_on, room)


cdef inline void forget(Programme p, int row) noexcept nogil:
    p.queued[row] = 0
    p.sampled_on[row] = -1
    if p.result_on.shape[0]:
        p.result_on[row] = 0
    if p.release_after:
        p.positive_on[row] = -1


cdef void forget_everyone(People people, Programme p) noexcept nogil:
    p.waiting.size = p.waited = p.due_this_week = 0
    if p.result_on.shape[0]:
        memset(&p.result_on[0], 0, people.rows * sizeof(int32_t))
    if p.release_after:
        memset(&p.positive_on[0], -1, people.rows * sizeof(int32_t))
    memset(&p.queued[0], 0, people.rows)
    memset(&p.sampled_on[0], -1, people.rows * sizeof(int32_t))


cdef void assign_test_days(Model m, Run run, People people, Programme p) noexcept nogil:
    cdef Stream s
    cdef Py_ssize_t k
    cdef int row, turn
    cdef const int32_t *labels = &p.labels[0] if p.labels.shape[0] else NULL
    forget_everyone(people, p)
    if p.chooser is not None:
        p.chooser.start(run.offset)
    if not (p.periodic or p.rotating):
        return
    people.chosen.size = 0
    for row in range(people.population):
        if p.takes_part[people.classes[row]] and (not p.covered.shape[0] or p.covered[row]):
            people.chosen.add(row)
    open_stream(&s, run.key, DEALING, 0, p.number, 0)
    shuffle_by_label(m, people, people.chosen, labels, p.labels_of_groups, p.label_count, &s)
    if p.rotating:
        p.due.size = 0
        for k in range(people.chosen.size):
            p.due.add(people.chosen.at[k])
        p.due_first[0] = people.population
        return
    # The same deal is made twice: to count each turn's people, and to write them down.
    for turn in range(p.turns + 2):
        p.due_first[turn] = 0
    deal(m, people, p, s, False)
    for turn in range(p.turns):
        p.due_first[turn + 2] += p.due_first[turn + 1]
    if has_room(p.due, p.due_first[p.turns + 1]):
        deal(m, people, p, s, True)


cdef void deal(Model m, People people, Programme p, Stream s, bint writing) noexcept nogil:
    cdef Py_ssize_t k
    cdef int row, tests, phase, turn, j, label
    cdef double offset = uniform(&s), owed = uniform(&s)
    for tests in range(p.turns + 2):
        p.dealt[tests] = <int>(offset * p.turns)
    for k in range(people.chosen.size):
        row = people.chosen.at[k]
        owed += p.frequencies[row] if p.frequencies.shape[0] else p.frequency
        tests = min(<int>owed, p.turns)
        owed -= tests
        if not tests:
            continue
        if p.phases.shape[0]:
            label = p.labels[group_of(m, people, row) if p.labels_of_groups else row] if p.labels.shape[0] else 0
            phase = p.phases[label]
        elif p.shares.shape[0]:
            phase = <int>first_above(&p.shares[0], 0, p.turns - 1, (k + offset) / people.chosen.size)
        else:
            phase = nth_phase(p.dealt[tests], tests, p.turns)
            p.dealt[tests] = p.dealt[tests] + 1 if p.dealt[tests] + 1 < p.turns else 0
        for j in range(tests):
            turn = phase if tests == 1 else (phase + j * p.turns) // tests
            if writing:
                p.due.at[p.due_first[turn + 1]] = row
            p.due_first[turn + 2 - writing] += 1


cdef inline int nth_phase(int n, int tests, int turns) noexcept nogil:
    """All phases in an order in which each starts a turn later than the one before."""
    cdef int common = tests, rest = turns
    if tests == 1:
        return n
    while rest:
        common, rest = rest, common % rest
    return n * tests % turns + n * common // turns


cdef bint newcomer_is_due(Model m, Run run, People people, Programme p, int row, int turn) noexcept nogil:
    """Multiples of an irrational number spread newcomers evenly over the phases, in order of arrival.

    Each programme has numbers of its own, so that someone's phase in one says nothing of that in another.
    """
    cdef uint64_t home = home_of(people, row) + run.lasting_key.run
    cdef double u = half_uniform((home * p.phase_step) >> 32)
    cdef int tests = <int>(p.frequency + half_uniform((home * p.tests_step) >> 32)), phase, j
    if p.shares.shape[0]:
        phase = <int>first_above(&p.shares[0], 0, p.turns - 1, u)
    elif p.phases.shape[0] and p.labels_of_groups:
        phase = p.phases[p.labels[group_of(m, people, row)]]
    elif p.phases.shape[0] and not p.labels.shape[0]:
        phase = p.phases[0]
    else:
        phase = <int>(u * p.turns)
    for j in range(tests):
        if (phase + j * p.turns) // tests == turn:
            return True
    return False


cdef inline double uptake(Run run, Programme p) noexcept nogil:
    return today(run, &p.uptakes[0], p.uptakes.shape[0]) if p.uptakes.shape[0] else 1


cdef int64_t quota(Run run, Programme p) noexcept nogil:
    """Today's tests. Those of the open days from a Monday to a Sunday add up to the budget, rounded down."""
    cdef int64_t lots = <int64_t>(p.tests_per_week * uptake(run, p) + 1e-9) // p.lot
    cdef int64_t before = p.open_before[weekday(run)]
    return p.lot * ((before + 1) * lots // p.open_before[7] - before * lots // p.open_before[7])


cdef void rotate(Run run, People people, Programme p) noexcept nogil:
    """Choose those who can come and were called longest ago. `due` has everyone in that order."""
    cdef Py_ssize_t k, kept = 0
    cdef int64_t wanted = quota(run, p)
    cdef int row
    for row in range(p.due_first[0], 0 if p.covered.shape[0] else people.rows):
        p.due.add(row)
    p.due_first[0] = people.rows
    people.chosen.size = 0
    for k in range(p.due.size):
        row = p.due.at[k]
        if people.chosen.size < wanted and p.eligible[people.classes[row]] and id_of(people, row) >= 0:
            people.chosen.add(row)
        else:
            p.due.at[kept] = row
            kept += 1
    for k in range(people.chosen.size):
        p.due.at[kept + k] = people.chosen.at[k]
