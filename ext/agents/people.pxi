# The people, a row each. Newcomers take the rows from `population` on, and hand them on when they leave.

cdef enum:  # bits of People.marks
    CHOSEN = 1
    NEEDLESS = 2
    MOVED_TODAY = 4
    HAD_RESULT_PLANNED = 8
    # These are cleared when an infection begins.
    DIAGNOSED = 16       # a sample has been positive
    KNOWN_POSITIVE = 32  # a positive result has come
    HAD_ONSET = 64
    AT_HOME = 128        # until they are no longer infected

cdef struct Infection:
    double rises, peaks, clears  # times at which the load leaves the floor, peaks, and is back
    double peak
    double opens, closes         # times between which it is above the threshold
    double total                 # the integral of the infectiousness; with no viral load, its constant level

cdef Infection an_infection
INFECTION = np.asarray(<Infection[:1]>&an_infection).dtype


@cython.final
cdef class People:
    cdef int population, rows, room

    # By row. Those that a scenario does not need stay empty.
    cdef uint16_t[::1] classes
    cdef uint8_t[::1] marks
    cdef uint32_t[::1] stamps           # 20 bits count compartments entered, and 12 the new clocks within one
    cdef int32_t[::1] order, position   # rows sorted by class, and each row's place there
    cdef int32_t[::1] release_day
    cdef double[::1] infected_at
    cdef uint32_t[::1] infections       # how many they have had
    cdef Infection[::1] infection       # the last of them
    cdef double[::1] force              # on a daily clock, today's chance of infection along edges

    # Programmes keep their own arrays by row, which grow and are cleared with these. Keeping them here instead,
    # by row and programme, slows the testing loop by a tenth.
    cdef Measures measures

    # Newcomers, and the cases with which R is measured.
    cdef int64_t[::1] serial            # by row - population. Cases count down from -1.
    cdef const int64_t[::1] case_homes  # by case: whom it stands for
    cdef int64_t next_serial, cases_left, first_case_id
    cdef Rows vacant

    # Counts.
    cdef double[::1] count              # by class
    cdef int32_t[::1] class_first       # by class: where it begins in `order`
    cdef double present, per_head, crowding
    cdef double crowd                   # under mass action a bound on `present`, and otherwise 1
    cdef int64_t needless               # isolated, and not infected when that began
    cdef int64_t slack                  # moves for which the bounds on the pooled hazards still hold
    cdef Rows moved                     # on a daily clock, by today's measures

    # Scratch for choosing people.
    cdef uint8_t[::1] accepted          # by class
    cdef Rows chosen, spare, tally

    def __init__(self, Model m, Run run, int population, int room, Measures measures):
        self.population, self.measures = population, measures
        self.count = np.zeros(m.gone + 4)
        self.class_first = np.zeros(m.gone + 2, np.int32)
        self.accepted = np.zeros(m.gone + 2, np.uint8)
        self.vacant, self.chosen, self.spare, self.tally, self.moved = [run.own(Rows()) for _ in range(5)]
        self.classes, self.marks = np.empty(0, np.uint16), np.empty(0, np.uint8)
        self.order = self.position = self.release_day = np.empty(0, np.int32)
        self.stamps, self.serial = np.empty(0, np.uint32), np.empty(0, np.int64)
        self.infected_at = self.force = np.empty(0)
        self.infections, self.infection = np.empty(0, np.uint32), np.empty(0, INFECTION)
        self.make_room(m, room)

    cdef make_room(self, Model m, int room):
        self.classes, self.marks = lengthened(self.classes, room), lengthened(self.marks, room)
        self.release_day = lengthened(self.release_day, room)
        self.serial = lengthened(self.serial, room - self.population)
        if m.has_clocks:
            self.stamps = lengthened(self.stamps, room)
        if m.pooled:
            self.order, self.position = lengthened(self.order, room), lengthened(self.position, room)
        if m.has_ages:
            self.infected_at = lengthened(self.infected_at, room)
        if m.course is not None:
            self.infections = lengthened(self.infections, room)
        if m.personal:
            self.infection = lengthened(self.infection, room)
        if m.daily and m.on_network:
            self.force = lengthened(self.force, room)
        for programme in self.measures.programme_list:
            programme.make_room(room)
        self.room = room


cdef inline int64_t id_of(People people, int row) noexcept nogil:
    return row if row < people.population else people.serial[row - people.population]


cdef inline int64_t home_of(People people, int row) noexcept nogil:
    """The id whose contacts and test days this row has. From `population` on, it is a newcomer's."""
    cdef int64_t person = id_of(people, row)
    return person if person >= 0 else people.case_homes[people.first_case_id - person]


cdef inline bint is_here(Model m, People people, Event event) noexcept nogil:
    """For an event whose stamp is a person's id: whether they have not gone."""
    return people.classes[event.who] != m.gone and <uint32_t>id_of(people, event.who) == event.stamp
