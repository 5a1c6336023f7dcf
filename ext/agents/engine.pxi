# What Python calls. An engine belongs to one thread, and is reused for many runs.
#
# It holds the parts and no state of its own. A kernel takes just the parts that it may touch, in the order below.
# Only those that start a run or drive a day take the whole engine.

@cython.final
cdef class Engine:
    """See kernels.pyi for the methods."""

    cdef Model model
    cdef Run run
    cdef People people
    cdef Pool pool
    cdef Daily daily
    cdef Measures measures
    cdef Cases cases  # None unless R is being measured

    def __init__(self, *, population, room, slices_a_day, logged, pulses, programmes, tracings, **fields):
        self.model = Model(**fields)
        self.run = Run(self.model, slices_a_day, logged)
        self.measures = Measures(self.run, pulses, programmes, tracings)
        self.people = People(self.model, self.run, population, room, self.measures)
        self.pool = Pool(self.run.rates)
        self.daily = Daily(self.model, self.run)

    @property
    def day(self):
        return self.run.day

    @property
    def rows(self):
        return self.people.rows

    @property
    def cases_left(self):
        return self.people.cases_left

    cdef int row_of(self, int row) except -1:
        if not 0 <= row < self.people.rows or self.people.classes[row] == self.model.gone:
            raise IndexError(f"nobody is in row {row}")
        return row

    cdef after_hand(self):
        retime_pool(self.model, self.run, self.people, self.pool)
        self.run.check()

    def reset(self, uint64_t seed, uint64_t run, double horizon, uint64_t variation=0):
        with nogil:
            start_run(self, Key(seed, run), horizon, variation)
        self.run.check()

    def advance(self):
        cdef bint finished
        with nogil:
            finished = advance_day(self)
        self.run.check()
        return finished

    def fill(self, uint64_t seed, uint64_t first_run, int64_t[:, :, ::1] out, const uint8_t[::1] stop):
        cdef Run run = self.run
        cdef Py_ssize_t k, days = out.shape[1] - 1
        if out.shape[2] != self.model.columns + run.totals.shape[0]:
            raise ValueError("the rows have the wrong width")
        with nogil:
            for k in range(out.shape[0]):
                start_run(self, Key(seed, first_run + k), days, 0)
                write_row(self.model, run, self.people, &out[k, 0, 0])
                while run.day < days and not (stop[0] or run.failed):
                    if advance_day(self):
                        write_row(self.model, run, self.people, &out[k, run.day, 0])
                if stop[0] or run.failed:
                    break
        run.check()

    def live_until(self, int day, bint testing):
        with nogil:
            live_until(self, day, testing)
        self.run.check()
        return self.run.day >= day

    def add_cases(self, Cases cases not None):
        self.cases, self.people.case_homes, self.people.first_case_id = cases, cases.homes, cases.first_id
        with nogil:
            inject_cases(self.model, self.run, self.people, self.pool, cases)
        self.run.check()

    def follow_cases(self, int last_day):
        cdef int steps = 0
        with nogil:
            while (self.people.cases_left or self.run.day_begun) and self.run.day < last_day and steps < 64:
                if self.run.failed:
                    break
                advance_day(self)
                steps += 1
        self.run.check()
        return not (self.people.cases_left or self.run.day_begun) or self.run.day >= last_day

    def row(self):
        cdef int64_t[::1] out = np.empty(self.model.columns + self.run.totals.shape[0], np.int64)
        write_row(self.model, self.run, self.people, &out[0])
        return np.asarray(out)

    def class_array(self):
        return np.asarray(self.people.classes)[: self.people.rows]

    def serial_array(self):
        return np.asarray(self.people.serial)[: self.people.rows - self.people.population]

    def records(self):
        return np.asarray(self.run.log.at)[: self.run.log.size].copy()

    def class_of(self, int row, int64_t person):
        if 0 <= row < self.people.rows and id_of(self.people, row) == person:
            return self.people.classes[row]
        return self.model.gone

    def move(self, int row, int state):
        if not 0 <= state <= self.model.states:
            raise IndexError(f"there is no state {state}")
        if self.people.classes[self.row_of(row)] >> 1 != state:
            move(self.model, self.run, self.people, row, state, BY_USER, -1)
        self.after_hand()

    def isolate(self, int row, int days):
        if days > 0:
            isolate(self.model, self.run, self.people, self.row_of(row), days)
        elif self.people.classes[self.row_of(row)] & 1:
            release(self.model, self.run, self.people, row)
        self.after_hand()

    def test(self, int row, int number):
        cdef Programme programme = self.measures.programme_list[number]
        self.run.by_hand += 1
        positive = single_test(self.model, self.run, self.people, programme, self.row_of(row), 0, self.run.by_hand)
        self.after_hand()
        return positive

    def test_with(self, int row, double chance):
        cdef Run run = self.run
        run.by_hand += 1
        positive = happens(chance, run.key, BY_HAND, 0, id_of(self.people, self.row_of(row)), run.by_hand)
        run.totals[TESTS] += 1
        note(run, self.people, row, TESTED, -1)
        if positive:
            run.totals[POSITIVES] += 1
            run.totals[FALSE_POSITIVES] += not self.model.infected[self.people.classes[row] >> 1]
            note(run, self.people, row, POSITIVE, -1)
        run.check()
        return positive
