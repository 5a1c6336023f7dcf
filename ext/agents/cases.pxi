# Measuring R. Cases are extra people, each of whom stands for someone in a population that stays free of disease.

cdef void draw_states(Engine e, uint64_t variation) noexcept nogil:
    cdef Stream s
    cdef int row, group, kind, k, size = e.statuses * e.compartments
    open_stream(&s, e.key, PLACING, 1, 0, variation)
    for row in range(e.people):
        group, kind = group_of(e, row), e.start_kinds[row] if e.start_kinds.shape[0] else 0
        k = <int>first_above(&e.start_shares[kind, group, 0], 0, size, uniform(&s))
        relabel(e, row, e.gone if k == size else 2 * (group * size + k))


cdef void start_again(Engine e, Key key, uint64_t variation) noexcept nogil:
    """With the people of the last run, whose cases have all gone."""
    cdef int k
    turn_back_clock(e, INFINITY)
    vary_key(e, key, variation)
    for k in range(e.programme_count):
        forget_everyone(e, <Programme>e.programmes[k])


cdef void inject_cases(Engine e) noexcept nogil:
    cdef Py_ssize_t k
    e.cases_left = e.case_times.shape[0]
    for k in range(e.cases_left):
        e.queue.push(Event(e.case_times[k], <int32_t>k, 0, INJECTION, 0))
    while e.queue.first_time(0) <= 0:
        fire(e, e.queue.pop())
    retime_pool(e)


cdef int64_t burden_of(Engine e, int row) noexcept nogil:
    """What a new case takes over from the person infected: isolation, and a false positive that is on its way.

    From the lowest bit: 20 for the days of isolation left, 16 for the days to the result, and its programme.
    """
    cdef int64_t burden = e.release_day[row] - e.day if e.classes[row] & 1 else 0, result = 0
    cdef Py_ssize_t k
    cdef Event item
    for k in range(e.agenda.size if e.marks[row] & HAD_RESULT_PLANNED and not e.held_still else 0):
        item = e.agenda.at[k]
        if item.what == RESULT and item.who == row and (not result or item.time - e.day < result & 0xFFFF):
            result = <int64_t>(item.detail & 255) << 16 | (<int>item.time - e.day)
    return burden | result << 20


cdef void inject(Engine e, int case) noexcept nogil:
    cdef int row = arrive(e, e.case_states[case], -1 - <int64_t>case)
    cdef int64_t burden = e.case_burdens[case]
    if row >= 0 and burden & 0xFFFFF:
        isolate(e, row, burden & 0xFFFFF)
    if row >= 0 and burden >> 20:
        plan(e, e.day + (burden >> 20 & 0xFFFF), RESULT, row, <uint32_t>(burden >> 36))


cdef void test_cases(Engine e, Programme p, int turn) noexcept nogil:
    """When measuring R, a case is tested when the person they stand for is, and in a pool with no other case."""
    cdef int row
    cdef int64_t home
    cdef bint due, rationed = p.waiting.size > 0
    mark_the_due(e, p, turn)
    for row in range(e.people, e.rows):
        if e.classes[row] >> 1 < e.first_case or not p.eligible[e.classes[row]]:
            continue
        home = home_of(e, row)
        if home >= e.people:
            due = p.has_rota and newcomer_is_due(e, p, row, turn) and turns_up(e, p, row)
        elif p.capacity < e.people:
            due = p.sampled_on[home] == e.day
        else:
            due = e.marks[home] & CHOSEN and turns_up(e, p, row)
        if due or (p.symptoms.shape[0] and not rationed and feels_ill(e, p, row) and turns_up(e, p, row)):
            if p.pool_size > 1:
                p.samples.size = 0
                p.samples.add(row)
                test_pool(e, p, 0, p.samples.size)
            else:
                single_test(e, p, row, 0, 0)
    mark_the_due(e, p, turn)


cdef void mark_the_due(Engine e, Programme p, int turn) noexcept nogil:
    """A second call takes the marks off."""
    cdef int64_t k
    if p.has_rota:
        for k in range(p.roster_first[turn], p.roster_first[turn + 1]):
            e.marks[p.roster.at[k]] ^= CHOSEN
    elif p.calendar.shape[0]:
        for k in range(p.calendar_first[turn], p.calendar_first[turn + 1]):
            e.marks[p.calendar[k]] ^= CHOSEN
