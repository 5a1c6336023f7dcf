# The testing loop: who comes, who is sampled, what the test says, and what follows.

cdef enum:
    DUE = 1
    TRACED = 2
    NOT_INFECTED = 1 << 16  # in the detail of a result


cdef void run_programme(Engine e, Programme p) noexcept nogil:
    cdef int turn = turn_on(p, e.day), row
    cdef int64_t k
    p.sampled_today = 0
    if turn < 0:
        return
    if p.has_rota:
        for k in range(p.roster_first[turn], p.roster_first[turn + 1]):
            invite(e, p, p.roster.at[k])
        for row in range(e.people, 0 if p.covered.shape[0] else e.rows):
            if p.eligible[e.classes[row]] and id_of(e, row) >= 0 and newcomer_is_due(e, p, row, turn):
                invite(e, p, row)
    elif p.calendar.shape[0]:
        for k in range(p.calendar_first[turn], p.calendar_first[turn + 1]):
            invite(e, p, p.calendar[k])
    if p.symptoms.shape[0]:
        invite_the_ill(e, p)
    serve(e, p)
    if e.measuring:
        test_cases(e, p, turn)


cdef void strike_off_the_gone(Engine e, Programme p) noexcept nogil:
    """Before anyone joins the waiting list, so that a newcomer does not inherit the place that goes with a row."""
    cdef Py_ssize_t k, kept = 0
    cdef int row
    for k in range(p.waiting.size):
        row = p.waiting.at[k]
        if e.classes[row] == e.gone:
            p.queued[row] = 0
        if p.queued[row]:
            p.waiting.at[kept] = row
            kept += 1
    p.waiting.size = kept


cdef inline bint turns_up(Engine e, Programme p, int row) noexcept nogil:
    cdef int64_t home
    if p.covered.shape[0]:
        home = home_of(e, row)
        if home >= e.people or not p.covered[home]:
            return False
    # Those who never come are the same people in every programme, as far as the shares allow.
    return not happens(p.never_come, e.key, NEVER_COMING, 0, id_of(e, row), 0) and happens(
        p.attendance, e.key, ATTENDING, p.number, id_of(e, row), e.day
    )


cdef inline void invite(Engine e, Programme p, int row) noexcept nogil:
    if p.eligible[e.classes[row]] and not p.queued[row] and turns_up(e, p, row):
        p.queued[row] = DUE
        p.waiting.add(row)


cdef inline bint feels_ill(Engine e, Programme p, int row) noexcept nogil:
    return happens(p.symptoms[e.classes[row] >> 1], e.key, SYMPTOMS, p.number, id_of(e, row), e.day)


cdef void invite_the_ill(Engine e, Programme p) noexcept nogil:
    cdef Stream s
    cdef Py_ssize_t k
    cdef int state, row
    e.chosen.size = 0
    open_stream(&s, e.key, SYMPTOMS, p.number, <uint64_t>1 << 62, e.day)
    if by_class(e):
        for state in range(e.first_case):
            if p.symptoms[state] > 0 and e.count[2 * state]:
                add_share_of_class(e, 2 * state, p.symptoms[state], &s)
    else:
        for row in range(e.rows):
            if e.classes[row] >> 1 < e.first_case and feels_ill(e, p, row):
                e.chosen.add(row)
    e.chosen.shuffle(&s)
    for k in range(e.chosen.size):
        invite(e, p, e.chosen.at[k])


cdef void serve(Engine e, Programme p) noexcept nogil:
    """Sample those who have waited longest, up to the day's capacity."""
    cdef Py_ssize_t k = 0, served
    cdef int row, c
    cdef bint wanted
    p.samples.size = 0
    while k < p.waiting.size and p.sampled_today < p.capacity:
        row = p.waiting.at[k]
        k += 1
        c = e.classes[row]
        wanted = e.in_contact[c >> 1] != 0 if p.queued[row] == TRACED else p.queued[row] != 0 and p.eligible[c] != 0
        p.queued[row] = 0
        if wanted and p.sampled_on[row] != e.day:
            p.sampled_on[row] = e.day
            p.sampled_today += 1
            if p.pool_size > 1:
                p.samples.add(row)
            else:
                single_test(e, p, row, 0, 0)
    served = k
    for k in range(served, p.waiting.size):
        p.waiting.at[k - served] = p.waiting.at[k]
    p.waiting.size -= served
    if p.samples.size:
        test_in_pools(e, p)


cdef inline double sensitivity_for(Engine e, Programme p, int row) noexcept nogil:
    cdef int state = e.classes[row] >> 1
    if p.curve is not None and e.infected[state]:
        return p.sensitivity[state] * p.curve.at(e.now - e.infected_at[row])
    return p.sensitivity[state]


cdef inline bint single_test(Engine e, Programme p, int row, int later, uint64_t by_hand) noexcept nogil:
    cdef double chance = max(sensitivity_for(e, p, row), p.false_positive)
    cdef uint32_t detail
    e.totals[TESTS] += 1
    note(e, row, TESTED, p.number)
    if not happens(chance, e.key, TEST_RESULT, by_hand << 8 | p.number, id_of(e, row), e.day):
        return False
    detail = p.number | (0 if e.infected[e.classes[row] >> 1] else NOT_INFECTED)
    if p.delay + later:
        e.marks[row] |= HAD_RESULT_PLANNED
        plan(e, e.day + p.delay + later, RESULT, row, detail)
    else:
        act_on_positive(e, p, row, detail, True)
    return True


cdef void act_on_positive(Engine e, Programme p, int row, uint32_t detail, bint here) noexcept nogil:
    cdef int state = e.classes[row] >> 1, k
    e.totals[POSITIVES] += 1
    e.totals[FALSE_POSITIVES] += detail >= NOT_INFECTED
    if not here:
        return
    note(e, row, POSITIVE, p.number)
    if p.isolation_days:
        isolate(e, row, p.isolation_days)
    if p.positives_to >= 0 and e.infected[state] and e.compartment[state] != p.positives_to:
        move(e, row, state - e.compartment[state] + p.positives_to, BY_RESULT, p.number)
    for k in range(e.tracing_count):
        plan_tracing(e, <Tracing>e.tracings[k], row, p.number)


cdef void test_in_pools(Engine e, Programme p) noexcept nogil:
    cdef Stream s
    cdef Py_ssize_t first = 0
    open_stream(&s, e.key, POOLING, p.number, p.sampled_today, e.day)
    p.samples.shuffle(&s)
    if p.pool_neighbours:
        put_neighbours_together(e, p)
    while first < p.samples.size - 1:
        test_pool(e, p, first, min(first + p.pool_size, p.samples.size))
        first += p.pool_size
    if first < p.samples.size:
        single_test(e, p, p.samples.at[first], 0, 0)


cdef void test_pool(Engine e, Programme p, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef double chance = p.false_positive
    cdef Py_ssize_t k
    e.totals[TESTS] += 1
    for k in range(first, last):
        chance = max(chance, p.pool_sensitivity * sensitivity_for(e, p, p.samples.at[k]))
        note(e, p.samples.at[k], TESTED, p.number)
    if happens(chance, e.key, POOL_RESULT, p.number, id_of(e, p.samples.at[first]), e.day):
        for k in range(first, last):
            single_test(e, p, p.samples.at[k], p.retest_delay, 0)


cdef void put_neighbours_together(Engine e, Programme p) noexcept nogil:
    """Fill each pool along the heaviest edges from its members to samples that have no pool yet."""
    cdef Py_ssize_t k, member, next_loose = 0
    cdef int64_t entry
    cdef int row, best
    cdef double heaviest
    if not has_room(e.spare, p.samples.size):
        return
    for k in range(p.samples.size):
        e.spare.at[k] = p.samples.at[k]
        e.marks[p.samples.at[k]] |= CHOSEN
    for k in range(p.samples.size):
        best, heaviest = -1, 0
        for member in range(max(k - k % p.pool_size, k - 32), k):
            row = p.samples.at[member]
            if row >= e.people:
                continue
            for entry in range(e.network.first[row], e.network.first[row + 1]):
                if e.marks[e.network.neighbour[entry]] & CHOSEN and e.network.weight(entry) > heaviest:
                    best, heaviest = e.network.neighbour[entry], e.network.weight(entry)
        while best < 0:
            if e.marks[e.spare.at[next_loose]] & CHOSEN:
                best = e.spare.at[next_loose]
            next_loose += 1
        e.marks[best] ^= CHOSEN
        p.samples.at[k] = best
