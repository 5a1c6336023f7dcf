# The start of a run: groups, starting states, test days and first clocks.

cdef void start_run(Engine e, Key key, double horizon, uint64_t variation) noexcept nogil:
    cdef Py_ssize_t k
    cdef Stream s
    cdef int64_t _
    cdef uint32_t logged = e.logged
    e.key = key
    e.vacant.size = 0
    e.rows = e.next_serial = e.people
    e.plain_moves = not (e.logged or e.has_ages or e.daily or e.counted.shape[0] or e.population_varies)
    if e.epoch:
        enter_epoch(e, 0)
    turn_back_clock(e, horizon)
    assign_groups(e)
    place_people(e)
    if e.measuring and e.start_shares.shape[0]:
        draw_states(e, variation)
    if e.pooled:
        sort_by_class(e)
    for k in range(e.programme_count):
        deal_roster(e, <Programme>e.programmes[k])
    for k in range(e.tracing_count):
        clear_tracing(<Tracing>e.tracings[k])

    vary_key(e, key, variation)
    start_clocks(e)
    e.logged = 0
    for k in range(e.placements.shape[0]):
        if e.placements[k].way == EXTRA:
            open_stream(&s, e.key, PLACING, 0, k, 0)
            for _ in range(rounded(&s, e.placements[k].amount)):
                admit(e, e.placements[k].state)
    e.logged = logged
    retime_pool(e)


cdef void turn_back_clock(Engine e, double horizon) noexcept nogil:
    cdef Py_ssize_t k
    e.day = e.agenda.size = e.moved.size = e.log.size = e.needless = e.by_hand = 0
    e.now = e.pool_hazard = 0
    e.pool_time, e.pool_span, e.pool_slack = INFINITY, 0, -1
    e.day_begun = e.morning = e.failed = False
    for k in range(e.totals.shape[0]):
        e.totals[k] = 0
    e.queue.clear(min(horizon, 1e15 / e.queue.per_day))


cdef void vary_key(Engine e, Key key, uint64_t variation) noexcept nogil:
    e.key = Key(key.seed ^ variation * 0x9E3779B97F4A7C15ULL, key.run)
    open_stream(&e.pool_stream, e.key, POOLED_HAZARD, 0, 0, 0)
    e.pool_events = 0


cdef inline int first_class(Engine e, int group) noexcept nogil:
    return 2 * group * e.statuses * e.compartments


cdef inline void relabel(Engine e, int row, int new) noexcept nogil:
    e.count[e.classes[row]] -= 1
    e.count[new] += 1
    e.classes[row] = new


cdef void accept_none(Engine e) noexcept nogil:
    cdef int c
    for c in range(e.gone + 1):
        e.accepted[c] = False


cdef void assign_groups(Engine e) noexcept nogil:
    """Until they have a group, people count as gone."""
    cdef Stream s
    cdef Py_ssize_t k, groups = e.group_shares.shape[0]
    cdef int row, group, start = e.gone if groups > 1 else 0
    cdef uint16_t *classes = &e.classes[0]
    for k in range(e.count.shape[0]):
        e.count[k] = 0
    e.count[e.gone + 2] = 1
    e.count[start] = e.people
    for k in range(e.people):
        classes[k] = start
    memset(&e.marks[0], 0, e.people)
    if groups == 1:
        return
    for row in range(e.fixed_group.shape[0]):
        if e.fixed_group[row] >= 0:
            relabel(e, row, first_class(e, e.fixed_group[row]))
    accept_none(e)
    e.accepted[e.gone] = True
    for group in range(groups):
        if e.group_counts[group]:
            open_stream(&s, e.key, GROUPING, 1, group, 0)
            choose_count(e, e.group_counts[group], &s, False)
            for k in range(e.chosen.size):
                relabel(e, e.chosen.at[k], first_class(e, group))
    open_stream(&s, e.key, GROUPING, 0, 0, 0)
    for row in range(e.people):
        if e.classes[row] == e.gone:
            relabel(e, row, first_class(e, <int>first_above(&e.group_shares[0], 0, groups - 1, uniform(&s))))


cdef void place_people(Engine e) noexcept nogil:
    """Those placed in the first compartment count as isolated meanwhile, so that nobody is placed twice."""
    cdef Placement entry
    cdef Stream s
    cdef Py_ssize_t number, k
    cdef int row, group, own, compartment
    cdef bint parked = False
    for number in range(e.placements.shape[0]):
        entry = e.placements[number]
        if entry.way == EXTRA:
            continue
        own, compartment = entry.state // (e.statuses * e.compartments), e.compartment[entry.state]
        accept_none(e)
        for group in range(e.group_shares.shape[0]):
            e.accepted[first_class(e, group)] = (
                e.group_drawn[group] if entry.way == JOINING else entry.way == ANYONE or group == own
            )
        open_stream(&s, e.key, PLACING, 0, number, 0)
        if entry.way == BY_ID:
            e.chosen.size = 0
            for k in range(entry.first, entry.last):
                e.chosen.add(e.named[k])
        elif entry.way == SHARE_OF_GROUP:
            choose_share(e, entry.amount, &s, False)
        else:
            choose_count(e, rounded(&s, entry.amount), &s, False)
        parked |= compartment == 0
        for k in range(e.chosen.size):
            row = e.chosen.at[k]
            own = 2 * (entry.state - compartment) if entry.way == JOINING else e.classes[row]
            relabel(e, row, own + (2 * compartment if compartment else 1))
    for row in range(e.people if parked else 0):
        relabel(e, row, e.classes[row] & ~1)


cdef void sort_by_class(Engine e) noexcept nogil:
    cdef int c, row, total = 0, place
    e.class_first[0] = 0
    for c in range(e.gone + 1):
        e.class_first[c + 1] = total
        total += <int>e.count[c]
    # Each class fills up from its start, which leaves its successor's start behind.
    for row in range(e.people):
        c = e.classes[row] + 1
        place = e.class_first[c]
        e.class_first[c] = place + 1
        e.order[place] = row
        e.position[row] = place


cdef void start_clocks(Engine e) noexcept nogil:
    cdef int row, state
    cdef double present = 0
    for state in range(e.states):
        present += e.count[2 * state] * e.in_contact[state]
        e.accepted[2 * state] = e.has_clocks and needs_clock(e, state)
    set_present(e, present)
    if e.has_ages:
        memset(&e.infected_at[0], 0, e.people * sizeof(double))
    if e.has_clocks:
        memset(&e.stamps[0], 0, e.people * sizeof(uint32_t))
        for row in range(e.people):
            if e.accepted[e.classes[row]]:
                wind(e, row, e.classes[row] >> 1, 0, True)
