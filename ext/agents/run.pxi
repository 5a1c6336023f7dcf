# One run: its key, its clock, what is planned, and what has been counted and logged.

cdef enum:  # Event.what, where it is not a contact's target
    EXIT = -1
    STAY_OVER = -2
    MORE_CONTACTS = -3
    INJECTION = -4
    MORE_MIXING = -5
    FALLING_ILL = -6
    # On the agenda, in their order within a day.
    RELEASE = -7
    RESULT = -8
    NEGATIVE = -9
    RELEASE_TEST = -10
    TRACE = -11
    ONSET_TEST = -12


@cython.final
cdef class Run:
    cdef Key key
    cdef Key lasting_key   # for people's habits, which a new seed in mid-run leaves as they are
    cdef int day, epoch
    cdef int64_t offset    # how far into the week and the programmes' cycles day 0 lies
    cdef int32_t[::1] since  # by trigger: the day on which it fired, or -1
    cdef uint64_t changes  # of the rates, so far
    cdef double next_change
    cdef double now
    cdef bint day_begun
    cdef bint morning      # on a daily clock, while the day's measures are carried out
    cdef bint plain_moves  # whether a move changes no more than a class and its clocks
    cdef bint watches_onsets
    cdef Rates rates       # those in force
    cdef Queue queue
    cdef Events agenda     # releases, results and tracing, by day
    cdef int64_t[::1] totals
    cdef int64_t by_hand   # tests so far that were asked for from Python
    cdef uint32_t logged   # a bit for each cause
    cdef Records log
    cdef uint8_t failed    # whether memory has run out, or there is an `error`
    cdef object error

    def __init__(self, Model m, int slices_a_day, uint32_t logged, int triggers):
        self.rates, self.logged = m.epochs[0], logged
        self.totals = np.zeros(COUNTERS + m.counted.shape[0] + 2, np.int64)
        self.since = np.zeros(triggers, np.int32)
        self.queue = Queue(self, slices_a_day)
        self.agenda, self.log = self.own(Events()), self.own(Records())

    cdef own(self, Growing items):
        """A list that fails this run when it cannot grow."""
        items.failed = &self.failed
        return items

    cdef check(self):
        if self.error is not None:
            error, self.error = self.error, None
            raise error
        if self.failed:
            raise MemoryError("The run has outgrown the memory. Lower the population, its arrivals or the rates.")


cdef inline int weekday(Run run) noexcept nogil:
    return (run.day + run.offset) % 7


cdef inline void count_last(Run run, int total, int amount) noexcept nogil:
    run.totals[run.totals.shape[0] - total] += amount
