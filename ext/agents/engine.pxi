# One population and everything that changes in it. An engine belongs to one thread, and is reused for many runs.

cdef enum:  # Event.what, where it is not a contact's target
    EXIT = -1
    STAY_OVER = -2
    MORE_CONTACTS = -3
    INJECTION = -4
    RELEASE = -5
    RESULT = -6
    TRACE = -7

cdef enum:  # bits of Engine.marks
    CHOSEN = 1
    NEEDLESS = 2
    MOVED_TODAY = 4
    HAD_RESULT_PLANNED = 8

cdef enum:
    MOST_MEASURES = 128
    DRAWS = 32
    WORK = 1 << 18  # events between two looks at Ctrl-C


cdef struct Bound:  # of a channel's hazard
    double start    # the sum of the upper bounds before it
    double low
    double per_low
    int64_t fired   # moves that are not yet in the totals

cdef Bound a_bound
BOUND = np.asarray(<Bound[:1]>&a_bound).dtype


@cython.final
cdef class Engine:
    """See kernels.pyi for the methods."""

    # The model. Arrays are by state unless they say otherwise.
    cdef public int people, states, compartments, statuses, columns
    cdef public const int32_t[::1] compartment, column
    cdef public const uint8_t[::1] infected, in_contact
    cdef public const uint8_t[::1] spent  # can never catch anything again
    cdef public const int32_t[::1] stay_first
    cdef public const Stay[::1] stays
    cdef public const double[:, :, ::1] counted  # [counter, state, next compartment]
    cdef public Curve infectiousness  # its highest value is 1; None where there is none
    cdef public bint mass_action, daily, has_ages, population_varies
    cdef public list epochs
    cdef public const int32_t[::1] epoch_days
    cdef Rates rates
    cdef int epoch

    # Who meets whom. `contacts` is `network`, unless it is replayed.
    cdef public Graph contacts, network
    cdef public const uint8_t[:, ::1] layer_open  # [layer, weekday]
    cdef public const double[::1] layer_leak
    cdef public double mixed_leak
    cdef public double kept_inside  # the share of evenly mixed contacts that stand between two of the network
    cdef public bint pooled         # whether there are channels, or in general people sorted by class
    cdef public bint has_clocks
    cdef bint on_network, edges_vary

    # The start.
    cdef public const int32_t[::1] fixed_group, group_counts, named
    cdef public const double[::1] group_shares  # added up
    cdef public const uint8_t[::1] group_drawn
    cdef public const Placement[::1] placements

    # Measures. The lists keep alive what the pointers, which need no GIL, lead to.
    cdef public list pulse_list, programme_list, tracing_list
    cdef void *pulses[MOST_MEASURES]
    cdef void *programmes[MOST_MEASURES]
    cdef void *tracings[MOST_MEASURES]
    cdef int pulse_count, programme_count, tracing_count

    # Measuring R. Cases are extra people in states from `first_case` on. Each borrows the contacts and test
    # days of someone in the population, and those whom they infect are logged and left as they are.
    cdef public int first_case
    cdef public bint held_still
    cdef public const int32_t[::1] start_kinds        # by row; empty where all are of kind 0
    cdef public const double[:, :, ::1] start_shares  # [kind, group]: added up over its states; the rest have gone
    cdef public const double[::1] case_times
    cdef public const int32_t[::1] case_states
    cdef public const int64_t[::1] case_homes, case_burdens
    cdef bint measuring
    cdef readonly int64_t cases_left

    # People, a row each. Newcomers take the rows from `people` on, and hand them on when they leave.
    cdef readonly int rows
    cdef public int room
    cdef uint16_t[::1] classes
    cdef uint8_t[::1] marks
    cdef uint32_t[::1] stamps           # 20 bits count compartments entered, and 12 the new clocks within one
    cdef int32_t[::1] order, position   # rows sorted by class, and each row's place there
    cdef int32_t[::1] release_day
    cdef double[::1] infected_at
    cdef int64_t[::1] serial            # by row - people. Cases count down from -1.
    cdef int64_t next_serial
    cdef Rows vacant

    # By class.
    cdef double[::1] count
    cdef int32_t[::1] class_first
    cdef uint8_t[::1] accepted
    cdef int gone

    # The run.
    cdef Key key
    cdef readonly int day
    cdef double now
    cdef bint day_begun, morning, plain_moves
    cdef Queue queue
    cdef Events agenda  # releases, results and tracing, by day
    cdef int64_t[::1] totals
    cdef int64_t needless, by_hand
    cdef double present, per_head, crowding
    cdef Stream pool_stream
    cdef double pool_draws[2 * DRAWS]  # a uniform and an exponential for each of the events to come
    cdef uint64_t pool_events
    cdef double pool_time, pool_hazard, pool_gap  # the next event, the sum of the upper bounds, and its inverse
    cdef int64_t pool_span, pool_slack            # moves that the next bounds are to hold for, and that these still do
    cdef Bound[::1] bounds
    cdef public uint32_t logged  # a bit for each cause
    cdef Records log
    cdef uint8_t failed

    # Scratch.
    cdef Rows chosen, spare, tally, moved
    cdef Records sources, movers
    cdef double[::1] force
    cdef double[:, ::1] levels, pressures  # by state and by flow: from people of the network, and from others
    cdef double opening_per_head, opening_crowding

    def __init__(self, *, slices_a_day, **fields):
        cdef Programme programme
        for name, value in fields.items():
            setattr(self, name, value)
        self.on_network = self.contacts is not None
        self.measuring = self.first_case < self.states
        self.gone = 2 * self.states
        self.edges_vary = self.on_network and not np.all(self.layer_open)
        self.rates = self.epochs[0]
        self.count = np.zeros(self.gone + 4)
        self.class_first = np.zeros(self.gone + 2, np.int32)
        self.accepted = np.zeros(self.gone + 2, np.uint8)
        self.levels = np.zeros((2, self.states))
        self.pressures = np.zeros((2, self.rates.by_mixing.shape[0]))
        self.bounds = np.zeros(self.rates.channels.shape[0], BOUND)
        self.totals = np.zeros(COUNTERS + self.counted.shape[0], np.int64)
        self.queue = Queue(self, slices_a_day)
        self.agenda = self.own(Events())
        self.vacant, self.chosen, self.spare, self.tally, self.moved = [self.own(Rows()) for _ in range(5)]
        self.log, self.sources, self.movers = [self.own(Records()) for _ in range(3)]
        self.pulse_count = point_to(self.pulses, self.pulse_list)
        self.programme_count = point_to(self.programmes, self.programme_list)
        self.tracing_count = point_to(self.tracings, self.tracing_list)
        for measure in self.programme_list + self.tracing_list:
            measure.prepare(self)
        self.classes, self.marks = np.empty(0, np.uint16), np.empty(0, np.uint8)
        self.order = self.position = self.release_day = np.empty(0, np.int32)
        self.stamps, self.serial = np.empty(0, np.uint32), np.empty(0, np.int64)
        self.infected_at = self.force = np.empty(0)
        self.make_room(self.room)

    cdef own(self, Growing items):
        items.failed = &self.failed
        return items

    cdef make_room(self, int room):
        cdef Programme programme
        self.classes, self.marks = lengthened(self.classes, room), lengthened(self.marks, room)
        self.release_day = lengthened(self.release_day, room)
        self.serial = lengthened(self.serial, room - self.people)
        if self.has_clocks:
            self.stamps = lengthened(self.stamps, room)
        if self.pooled:
            self.order, self.position = lengthened(self.order, room), lengthened(self.position, room)
        if self.has_ages:
            self.infected_at = lengthened(self.infected_at, room)
        if self.daily and self.on_network:
            self.force = lengthened(self.force, room)
        for programme in self.programme_list:
            programme.make_room(room)
        self.room = room

    cdef check(self):
        if self.failed:
            raise MemoryError("The run has outgrown the memory. Lower the population, its arrivals or the rates.")

    cdef int row_of(self, int row) except -1:
        if not 0 <= row < self.rows or self.classes[row] == self.gone:
            raise IndexError(f"nobody is in row {row}")
        return row

    def reset(self, uint64_t seed, uint64_t run, double horizon):
        with nogil:
            start_run(self, Key(seed, run), horizon, 0)
        self.check()

    def start_cases(self, uint64_t seed, uint64_t run, uint64_t variation, bint same_people):
        with nogil:
            if same_people and self.held_still:
                start_again(self, Key(seed, run), variation)
            else:
                start_run(self, Key(seed, run), INFINITY, variation)
            inject_cases(self)
        self.check()

    def advance(self):
        cdef bint finished
        with nogil:
            finished = advance_day(self)
        self.check()
        return finished

    def run(self, uint64_t seed, uint64_t first_run, int64_t[:, :, ::1] out, const uint8_t[::1] stop):
        cdef Py_ssize_t run, days = out.shape[1] - 1
        if out.shape[2] != self.columns + self.totals.shape[0]:
            raise ValueError("the rows have the wrong width")
        with nogil:
            for run in range(out.shape[0]):
                start_run(self, Key(seed, first_run + run), days, 0)
                write_row(self, &out[run, 0, 0])
                while self.day < days and not (stop[0] or self.failed):
                    if advance_day(self):
                        write_row(self, &out[run, self.day, 0])
                if stop[0] or self.failed:
                    break
        self.check()

    def follow_cases(self, int last_day):
        cdef int steps = 0
        with nogil:
            while self.cases_left and self.day < last_day and steps < 64 and not self.failed:
                advance_day(self)
                steps += 1
        self.check()
        return not self.cases_left or self.day >= last_day

    def row(self):
        cdef int64_t[::1] out = np.empty(self.columns + self.totals.shape[0], np.int64)
        write_row(self, &out[0])
        return np.asarray(out)

    def class_array(self):
        return np.asarray(self.classes)[: self.rows]

    def serial_array(self):
        return np.asarray(self.serial)[: self.rows - self.people]

    def records(self):
        return np.asarray(self.log.at)[: self.log.size].copy()

    def class_of(self, int row, int64_t person):
        return self.classes[row] if 0 <= row < self.rows and id_of(self, row) == person else self.gone

    def move(self, int row, int state):
        if not 0 <= state <= self.states:
            raise IndexError(f"there is no state {state}")
        if self.classes[self.row_of(row)] >> 1 != state:
            move(self, row, state, BY_USER, -1)
        after_hand(self)

    def isolate(self, int row, int days):
        if days > 0:
            isolate(self, self.row_of(row), days)
        elif self.classes[self.row_of(row)] & 1:
            release(self, row)
        after_hand(self)

    def test(self, int row, int number):
        self.by_hand += 1
        positive = single_test(self, <Programme?>self.programme_list[number], self.row_of(row), 0, self.by_hand)
        after_hand(self)
        return positive

    def test_with(self, int row, double chance):
        self.by_hand += 1
        positive = happens(chance, self.key, BY_HAND, 0, id_of(self, self.row_of(row)), self.by_hand)
        self.totals[TESTS] += 1
        note(self, row, TESTED, -1)
        if positive:
            self.totals[POSITIVES] += 1
            self.totals[FALSE_POSITIVES] += not self.infected[self.classes[row] >> 1]
            note(self, row, POSITIVE, -1)
        self.check()
        return positive


cdef int point_to(void **pointers, list measures) except -1:
    if len(measures) > MOST_MEASURES:
        raise ValueError("too many measures")
    for number, measure in enumerate(measures):
        pointers[number] = <void *>measure
    return len(measures)


cdef after_hand(Engine e):
    retime_pool(e)
    e.check()
