# Measuring R. Cases are extra people, each of whom stands for someone in a population that stays free of disease.

@cython.final
cdef class Cases(Table):
    cdef public const int32_t[::1] start_kinds        # by row; empty where all are of kind 0
    cdef public const double[:, :, ::1] start_shares  # [kind, group]: added up over its states; the rest have gone
    cdef public const double[::1] times               # by case, as are the rest
    cdef public const int32_t[::1] states
    cdef public const int64_t[::1] homes, burdens


cdef void draw_states(Model m, Run run, People people, Cases cases, uint64_t variation) noexcept nogil:
    cdef Stream s
    cdef int row, group, kind, k, size = m.statuses * m.compartments
    open_stream(&s, run.key, PLACING, 1, 0, variation)
    for row in range(people.population):
        group, kind = group_of(m, people, row), cases.start_kinds[row] if cases.start_kinds.shape[0] else 0
        k = <int>first_above(&cases.start_shares[kind, group, 0], 0, size, uniform(&s))
        relabel(people, row, m.gone if k == size else 2 * (group * size + k))


cdef void start_again(Engine e, Key key, uint64_t variation) noexcept nogil:
    """With the people of the last run, whose cases have all gone."""
    cdef int k
    turn_back_clock(e.run, e.people, e.pool, INFINITY)
    vary_key(e.run, e.pool, key, variation)
    for k in range(e.measures.programme_count):
        forget_everyone(e.people, <Programme>e.measures.programmes[k])


cdef void inject_cases(Model m, Run run, People people, Pool pool, Cases cases) noexcept nogil:
    cdef Py_ssize_t k
    people.cases_left = cases.times.shape[0]
    for k in range(people.cases_left):
        run.queue.push(Event(cases.times[k], <int32_t>k, 0, INJECTION, 0))
    while run.queue.first_time(0) <= 0:
        fire(m, run, people, cases, run.queue.pop())
    retime_pool(m, run, people, pool)


cdef int64_t burden_of(Model m, Run run, People people, int row) noexcept nogil:
    """What a new case takes over from the person infected: isolation, and a false positive that is on its way.

    From the lowest bit: 20 for the days of isolation left, 16 for the days to the result, and its programme.
    """
    cdef int64_t burden = people.release_day[row] - run.day if people.classes[row] & 1 else 0, result = 0
    cdef Py_ssize_t k
    cdef Event item
    for k in range(run.agenda.size if people.marks[row] & HAD_RESULT_PLANNED and not m.held_still else 0):
        item = run.agenda.at[k]
        if item.what == RESULT and item.who == row and (not result or item.time - run.day < result & 0xFFFF):
            result = <int64_t>(item.detail & 255) << 16 | (<int>item.time - run.day)
    return burden | result << 20


cdef void inject(Model m, Run run, People people, Cases cases, int case) noexcept nogil:
    cdef int row = arrive(m, run, people, cases.states[case], -1 - <int64_t>case)
    cdef int64_t burden = cases.burdens[case]
    if row >= 0 and burden & 0xFFFFF:
        isolate(m, run, people, row, burden & 0xFFFFF)
    if row >= 0 and burden >> 20:
        plan(run, people, run.day + (burden >> 20 & 0xFFFF), RESULT, row, <uint32_t>(burden >> 36))


cdef void test_cases(Model m, Run run, People people, Programme p, int turn) noexcept nogil:
    """When measuring R, a case is tested when the person they stand for is, and in a pool with no other case."""
    cdef int row
    cdef int64_t home
    cdef bint due, rationed = p.waiting.size > 0
    mark_the_due(people, p, turn)
    for row in range(people.population, people.rows):
        if people.classes[row] >> 1 < m.first_case or not p.eligible[people.classes[row]]:
            continue
        home = home_of(people, row)
        if home >= people.population:
            due = p.periodic and newcomer_is_due(m, run, people, p, row, turn) and turns_up(run, people, p, row)
        elif p.capacity < people.population:
            due = p.sampled_on[home] == run.day
        else:
            due = people.marks[home] & CHOSEN and turns_up(run, people, p, row)
        if not due and p.symptoms.shape[0] and not rationed:
            due = feels_ill(run, people, p, row) and turns_up(run, people, p, row)
        if due:
            if p.pool_size > 1:
                p.samples.size = 0
                p.samples.add(row)
                test_pool(m, run, people, p, 0, p.samples.size)
            else:
                single_test(m, run, people, p, row, 0, 0)
    mark_the_due(people, p, turn)


cdef void mark_the_due(People people, Programme p, int turn) noexcept nogil:
    """A second call takes the marks off."""
    cdef int64_t k
    if p.periodic:
        for k in range(p.due_first[turn], p.due_first[turn + 1]):
            people.marks[p.due.at[k]] ^= CHOSEN
    elif p.calendar.shape[0]:
        for k in range(p.calendar_first[turn], p.calendar_first[turn + 1]):
            people.marks[p.calendar[k]] ^= CHOSEN
