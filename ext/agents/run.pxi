# One run: its key, its clock, what is planned, and what has been counted and logged.

cdef enum:  # Event.what, where it is not a contact's target
    EXIT = -1
    STAY_OVER = -2
    MORE_CONTACTS = -3
    INJECTION = -4
    RELEASE = -5
    RESULT = -6
    TRACE = -7


@cython.final
cdef class Run:
    cdef Key key
    cdef int day, epoch
    cdef double now
    cdef bint day_begun
    cdef bint morning      # on a daily clock, while the day's measures are carried out
    cdef bint plain_moves  # whether a move changes no more than a class and its clocks
    cdef Rates rates       # those in force
    cdef Queue queue
    cdef Events agenda     # releases, results and tracing, by day
    cdef int64_t[::1] totals
    cdef int64_t by_hand   # tests so far that were asked for from Python
    cdef uint32_t logged   # a bit for each cause
    cdef Records log
    cdef uint8_t failed    # whether memory has run out

    def __init__(self, Model m, int slices_a_day, uint32_t logged):
        self.rates, self.logged = m.epochs[0], logged
        self.totals = np.zeros(COUNTERS + m.counted.shape[0] + 2, np.int64)
        self.queue = Queue(self, slices_a_day)
        self.agenda, self.log = self.own(Events()), self.own(Records())

    cdef own(self, Growing items):
        """A list that fails this run when it cannot grow."""
        items.failed = &self.failed
        return items

    cdef check(self):
        if self.failed:
            raise MemoryError("The run has outgrown the memory. Lower the population, its arrivals or the rates.")
