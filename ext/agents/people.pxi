# Everything that changes a person: moves, arrivals, departures and isolation.

cdef inline int64_t id_of(Engine e, int row) noexcept nogil:
    return row if row < e.people else e.serial[row - e.people]


cdef inline int64_t home_of(Engine e, int row) noexcept nogil:
    """The id whose contacts and test days this row has. From `people` on, it is a newcomer's."""
    cdef int64_t person = id_of(e, row)
    return person if person >= 0 else e.case_homes[-1 - person]


cdef inline void note(Engine e, int row, int cause, int64_t other) noexcept nogil:
    if e.logged >> cause & 1:
        e.log.add(e.now, id_of(e, row), other, e.classes[row] >> 1, e.classes[row] >> 1, cause)


cdef inline int cross_boundary(Engine e, int old, int towards) noexcept nogil:
    """Hand the place at one end of a class to the next class, and say which place that is."""
    if old < towards:
        e.class_first[old + 1] -= 1
        return e.class_first[old + 1]
    e.class_first[old] += 1
    return e.class_first[old] - 1


cdef inline void change_class(Engine e, int row, int old, int new, int place) noexcept nogil:
    """`place` is the row's position in `order`. It passes the classes between, at one swap for each."""
    cdef int between, edge, other
    e.classes[row] = new
    count_change(e, old, new)
    if not e.pooled:
        return
    between = old
    while between != new:
        edge = cross_boundary(e, between, new)
        between += 1 if old < new else -1
        if edge != place:
            other = e.order[edge]
            e.order[place] = other
            e.position[other] = place
            place = edge
    e.order[place] = row
    e.position[row] = place


cdef inline void fetch_rows(Engine e, int later, int sooner) noexcept nogil:
    """Ask the processor for what two people's moves will need. `sooner` was `later` some moves ago."""
    prefetch(&e.classes[later])
    prefetch(&e.marks[later])
    if e.pooled:
        prefetch(&e.position[later])
        prefetch(&e.order[e.position[sooner]])


cdef inline int place_of(Engine e, int row) noexcept nogil:
    return e.position[row] if e.pooled else 0


cdef inline void move(Engine e, int row, int state, int cause, int64_t other) noexcept nogil:
    move_from(e, row, e.classes[row], place_of(e, row), state, cause, other)


cdef inline void move_from(
    Engine e, int row, int old, int place, int state, int cause, int64_t other
) noexcept nogil:
    """Put someone in another state. A caller who knows their class and place saves two reads from far memory."""
    cdef int was = old >> 1
    if not e.plain_moves:
        move_in_full(e, row, old, place, state, cause, other)
        return
    e.totals[INFECTIONS] += e.infected[state] > e.infected[was]
    change_class(e, row, old, 2 * state + (old & 1), place)
    if e.has_clocks:
        restart_clocks(e, row, state, e.compartment[state] != e.compartment[was])


cdef void move_in_full(Engine e, int row, int old, int place, int state, int cause, int64_t other) noexcept nogil:
    """A move in a run that has a log, counters, curves, a daily clock, or a population that changes."""
    cdef int was = old >> 1
    cdef bint entering
    if e.first_case <= state < e.states and not e.infected[state]:
        state = e.states
    entering = e.compartment[state] != e.compartment[was]
    if e.logged >> cause & 1:
        e.log.add(e.now, id_of(e, row), other, was, state, cause)
    if e.infected[state] > e.infected[was]:
        e.totals[INFECTIONS] += was != e.states
        if e.has_ages:
            e.infected_at[row] = e.now
    if state == e.states:
        leave(e, row, old)
        change_class(e, row, old, e.gone, place)
    else:
        change_class(e, row, old, 2 * state + (old & 1), place)
        if entering and e.counted.shape[0] and was != e.states:
            count_move(e, row, was, state)
        if entering and e.morning and not e.marks[row] & MOVED_TODAY:
            e.marks[row] |= MOVED_TODAY
            e.moved.add(row)
    if e.in_contact[state] != e.in_contact[was]:
        set_present(e, e.present + e.in_contact[state] - e.in_contact[was])
    if e.has_clocks:
        restart_clocks(e, row, state, entering)


cdef void count_move(Engine e, int row, int was, int state) noexcept nogil:
    cdef int k
    cdef uint64_t occasion = <uint64_t>(e.now * 1e9) * 4096 + e.compartment[state]
    for k in range(e.counted.shape[0]):
        if happens(e.counted[k, was, e.compartment[state]], e.key, COUNTING, k, id_of(e, row), occasion):
            e.totals[COUNTERS + k] += 1
            note(e, row, COUNTED, k)


cdef inline void set_present(Engine e, double present) noexcept nogil:
    e.present = present
    e.per_head = 1 if e.mass_action or present == 0 else 1 / present
    # Newcomers take their share of everyone's contacts, as they do where all mix evenly.
    e.crowding = 1 if e.mass_action or present <= e.people else e.people / present


cdef void leave(Engine e, int row, int old) noexcept nogil:
    if old & 1:
        end_isolation(e, row)
    if row >= e.people:
        e.vacant.add(row)
    e.cases_left -= old >> 1 >= e.first_case


cdef bint add_rows(Engine e) noexcept with gil:
    try:
        e.make_room(e.room + max(1024, e.room - e.people))
    except (MemoryError, OverflowError):
        e.failed = True
    return not e.failed


cdef int arrive(Engine e, int state, int64_t person) noexcept nogil:
    """Gives the newcomer's row, or -1 if there is no memory for one."""
    cdef int row, k
    if e.vacant.size:
        e.vacant.size -= 1
        row = e.vacant.at[e.vacant.size]
    elif e.rows < e.room or (not e.failed and add_rows(e)):
        row = e.rows
        e.rows += 1
        e.classes[row] = e.gone
        e.count[e.gone] += 1
        if e.pooled:
            e.order[row] = e.position[row] = row
        if e.has_clocks:
            e.stamps[row] = 0
    else:
        return -1
    e.marks[row] = 0
    e.serial[row - e.people] = person
    for k in range(e.programme_count):
        forget(<Programme>e.programmes[k], row)
    move_in_full(e, row, e.gone, place_of(e, row), state, SPONTANEOUS, -1)
    return row


cdef inline void admit(Engine e, int state) noexcept nogil:
    e.next_serial += 1
    arrive(e, state, e.next_serial - 1)


cdef inline void infect(Engine e, int row, int old, int place, int state, int cause, int64_t other) noexcept nogil:
    if e.measuring:
        e.log.add(e.now, id_of(e, row), other, old >> 1, state, cause | burden_of(e, row) << 8)
    else:
        move_from(e, row, old, place, state, cause, other)


cdef void isolate(Engine e, int row, int days) noexcept nogil:
    cdef int old = e.classes[row], until = e.day + days
    if e.held_still and old >> 1 < e.first_case:
        return
    if not old & 1:
        change_class(e, row, old, old + 1, place_of(e, row))
        e.totals[NOW_ISOLATED] += 1
        if not e.infected[old >> 1]:
            e.marks[row] |= NEEDLESS
            e.needless += 1
        note(e, row, ISOLATED, -1)
    elif until <= e.release_day[row]:
        return
    e.release_day[row] = until
    plan(e, until, RELEASE, row, 0)


cdef void release(Engine e, int row) noexcept nogil:
    change_class(e, row, e.classes[row], e.classes[row] - 1, place_of(e, row))
    end_isolation(e, row)
    note(e, row, RELEASED, -1)


cdef inline void end_isolation(Engine e, int row) noexcept nogil:
    e.totals[NOW_ISOLATED] -= 1
    if e.marks[row] & NEEDLESS:
        e.marks[row] ^= NEEDLESS
        e.needless -= 1


cdef inline void plan(Engine e, int day, int kind, int row, uint32_t detail) noexcept nogil:
    """Put something on a day's agenda, where releases come first, then results, then tracing."""
    e.agenda.push(Event(day + (RELEASE - kind) * 0.25, row, <uint32_t>id_of(e, row), kind, detail))
