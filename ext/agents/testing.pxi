# The testing loop: who comes, who is sampled, what the test says, and what follows.

cdef enum:  # why someone is on a waiting list
    DUE = 1
    TRACED = 2
    ILL = 3

cdef enum:  # in the detail of a result, whose lowest 8 bits are the programme
    NOT_INFECTED = 1 << 16
    FIRST_POSITIVE = 1 << 17
    GROUP_SHIFT = 18

cdef int64_t NO_CAPACITY = 1LL << 62


cdef void open_programme(Model m, Run run, People people, Programme p) noexcept nogil:
    """Before anything happens on a day."""
    if m.population_varies:
        strike_off(m, people, p)
    p.waited, p.sampled_today = p.waiting.size, 0
    p.capacity = <int64_t>today(run, &p.capacities[0], p.capacities.shape[0])
    if weekday(run) == 0:
        p.due_this_week = 0


cdef void run_programme(Model m, Run run, People people, Programme p) noexcept nogil:
    cdef int turn = turn_on(run, p), row
    cdef int32_t newcomer
    cdef int64_t k
    if turn < 0:
        shuffle_newest(run, p)
        return
    if p.onset_tests:
        strike_off(m, people, p)
    if p.rotating or p.chooser is not None:
        if p.rotating:
            rotate(run, people, p)
        else:
            people.chosen.size = 0
            p.chooser.choose(run.day, quota(run, p), people.chosen)
        for k in range(people.chosen.size):
            if within_cap(people, p, people.chosen.at[k]):
                invite(run, people, p, people.chosen.at[k])
    elif p.periodic:
        call_up(run, people, p, &p.due.at[0] if p.due.room else NULL, p.due_first[turn], p.due_first[turn + 1])
        for row in range(people.population, 0 if p.covered.shape[0] else people.rows):
            if p.eligible[people.classes[row]] and id_of(people, row) >= 0:
                if newcomer_is_due(m, run, people, p, row, turn):
                    newcomer = row
                    call_up(run, people, p, &newcomer, 0, 1)
    elif p.calendar.shape[0]:
        call_up(run, people, p, &p.calendar[0], p.calendar_first[turn], p.calendar_first[turn + 1])
    if p.symptoms.shape[0]:
        invite_the_ill(m, run, people, p)
    shuffle_newest(run, p)
    if people.cases_left:
        queue_cases(m, run, people, p, turn, p.waited)
    serve(m, run, people, p)
    if people.cases_left:
        test_cases(m, run, people, p)


cdef inline void call_up(
    Run run, People people, Programme p, const int32_t *rows, int64_t first, int64_t last
) noexcept nogil:
    """Invite those whom a schedule lists, as far as the budget goes."""
    cdef int64_t k
    if p.weekly_cap < 0 and not p.uptakes.shape[0]:
        for k in range(first, last):
            invite(run, people, p, rows[k])
        return
    for k in range(first, last):
        if in_budget(run, people, p, rows[k]) and within_cap(people, p, rows[k]):
            invite(run, people, p, rows[k])


cdef inline bint in_budget(Run run, People people, Programme p, int row) noexcept nogil:
    return happens(uptake(run, p), run.key, BUDGETING, p.number, id_of(people, row), run.day)


cdef inline bint within_cap(People people, Programme p, int row) noexcept nogil:
    p.due_this_week += p.eligible[people.classes[row]]
    return p.weekly_cap < 0 or p.due_this_week <= p.weekly_cap


cdef void shuffle_newest(Run run, Programme p) noexcept nogil:
    """Those who join a waiting list on one day are served in a random order."""
    cdef Stream s
    cdef Py_ssize_t k, other
    if p.capacity == NO_CAPACITY or (turn_on(run, p) >= 0 and p.waiting.size <= p.capacity - p.sampled_today):
        return
    open_stream(&s, run.key, QUEUEING, p.number, p.sampled_today << 32 | p.waiting.size, run.day)
    for k in range(p.waited + 1, p.waiting.size):
        other = p.waited + below(&s, k - p.waited + 1)
        p.waiting.at[k], p.waiting.at[other] = p.waiting.at[other], p.waiting.at[k]


cdef void strike_off(Model m, People people, Programme p) noexcept nogil:
    """Those who have gone, lest a newcomer inherit their place, and those whose series a positive has ended."""
    cdef Py_ssize_t k, kept = 0, waited = p.waited
    cdef int row
    for k in range(p.waiting.size):
        row = p.waiting.at[k]
        if people.classes[row] == m.gone or (p.queued[row] == ILL and people.marks[row] & KNOWN_POSITIVE):
            p.queued[row] = 0
        if p.queued[row]:
            p.waiting.at[kept] = row
            kept += 1
        elif k < waited:
            p.waited -= 1
    p.waiting.size = kept


cdef inline bint turns_up(Run run, People people, Programme p, int row) noexcept nogil:
    cdef int64_t home
    if p.covered.shape[0]:
        home = home_of(people, row)
        if home >= people.population or not p.covered[home]:
            return False
    # Those who never come are the same people in every programme, as far as the shares allow.
    return not happens(p.never_come, run.lasting_key, NEVER_COMING, 0, home_of(people, row), 0) and happens(
        p.attendance, run.key, ATTENDING, p.number, id_of(people, row), run.day
    )


cdef inline void invite(Run run, People people, Programme p, int row) noexcept nogil:
    if p.eligible[people.classes[row]] and not p.queued[row] and turns_up(run, people, p, row):
        p.queued[row] = DUE
        p.waiting.add(row)


cdef inline bint awaits_result(Run run, Programme p, int row) noexcept nogil:
    return p.result_on.shape[0] and p.result_on[row] > run.day


cdef inline bint feels_ill(Run run, People people, Programme p, int row) noexcept nogil:
    if awaits_result(run, p, row):
        return False
    return happens(p.symptoms[people.classes[row] >> 1], run.key, SYMPTOMS, p.number, id_of(people, row), run.day)


cdef void invite_the_ill(Model m, Run run, People people, Programme p) noexcept nogil:
    cdef Stream s
    cdef Py_ssize_t k
    cdef int state, row
    people.chosen.size = 0
    open_stream(&s, run.key, SYMPTOMS, p.number, <uint64_t>1 << 62, run.day)
    if by_class(m):
        for state in range(m.first_case):
            if p.symptoms[state] > 0 and people.count[2 * state]:
                add_share_of_class(people, 2 * state, p.symptoms[state], &s)
    else:
        for row in range(people.rows):
            if people.classes[row] >> 1 < m.first_case and feels_ill(run, people, p, row):
                people.chosen.add(row)
    people.chosen.shuffle(&s)
    for k in range(people.chosen.size):
        if not awaits_result(run, p, people.chosen.at[k]):
            invite(run, people, p, people.chosen.at[k])


cdef void serve(Model m, Run run, People people, Programme p) noexcept nogil:
    """Sample those who have waited longest, up to the day's capacity."""
    cdef Py_ssize_t k = 0, served
    cdef int row, c
    cdef bint wanted, only_counted = not (run.logged or p.false_positive or p.result_on.shape[0] or p.chooser_count)
    p.samples.size = 0
    while k < p.waiting.size and p.sampled_today < p.capacity:
        row = p.waiting.at[k]
        k += 1
        c = people.classes[row]
        if p.queued[row] == TRACED:
            wanted = m.in_contact[c >> 1]
        else:
            wanted = p.queued[row] != 0 and p.eligible[c & ~1 if p.queued[row] == ILL else c] != 0
        p.queued[row] = 0
        if wanted and p.sampled_on[row] != run.day:
            p.sampled_on[row] = run.day
            if c >> 1 >= m.first_case:
                continue
            p.sampled_today += 1
            if p.pool_size > 1:
                p.samples.add(row)
            elif only_counted and p.sensitivity[c >> 1] == 0:
                run.totals[TESTS] += 1
            else:
                single_test(m, run, people, p, row, 0, 0)
    served = k
    for k in range(served, p.waiting.size):
        p.waiting.at[k - served] = p.waiting.at[k]
    p.waiting.size -= served
    p.waited = max(0, p.waited - served)
    if p.samples.size:
        test_in_pools(m, run, people, p)


cdef inline double sensitivity_for(Model m, Run run, People people, Programme p, int row) noexcept nogil:
    if p.limit > -INFINITY and not load_of(m, run, people, row) > p.limit:
        return 0
    return sensitivity_above_limit(m, run, people, p, row)


cdef inline double sensitivity_above_limit(Model m, Run run, People people, Programme p, int row) noexcept nogil:
    cdef int state = people.classes[row] >> 1
    if p.curve is not None and m.infected[state]:
        return p.sensitivity[state] * p.curve.at(run.now - people.infected_at[row])
    return p.sensitivity[state]


cdef inline bint single_test(
    Model m, Run run, People people, Programme p, int row, int later, uint64_t by_hand
) noexcept nogil:
    cdef double chance = max(sensitivity_for(m, run, people, p, row), p.false_positive)
    cdef bint positive = happens(chance, run.key, TEST_RESULT, by_hand << 8 | p.number, id_of(people, row), run.day)
    cdef uint32_t detail
    run.totals[TESTS] += 1
    note(run, people, row, TESTED, p.number)
    expect_result(run, p, row, p.delay + later, positive)
    if not positive:
        return False
    detail = p.number | group_of(m, people, row) << GROUP_SHIFT
    if not m.infected[people.classes[row] >> 1]:
        detail |= NOT_INFECTED
    elif not people.marks[row] & DIAGNOSED:
        people.marks[row] |= DIAGNOSED
        detail |= FIRST_POSITIVE
    if p.delay + later:
        people.marks[row] |= HAD_RESULT_PLANNED
        plan(run, people, run.day + p.delay + later, RESULT, row, detail)
    else:
        act_on_positive(m, run, people, p, row, detail, True)
    return True


cdef inline void expect_result(Run run, Programme p, int row, int days, bint positive) noexcept nogil:
    cdef int k
    if p.result_on.shape[0]:
        p.result_on[row] = max(p.result_on[row], run.day + days)
    for k in range(p.chooser_count):
        (<Chooser>p.choosers[k]).sampled(p.number, row, run.day, run.day + days, positive)


cdef void act_on_positive(
    Model m, Run run, People people, Programme p, int row, uint32_t detail, bint here
) noexcept nogil:
    cdef int k
    run.totals[POSITIVES] += 1
    run.totals[FALSE_POSITIVES] += detail & NOT_INFECTED != 0
    count_last(run, DIAGNOSES, detail & FIRST_POSITIVE != 0)
    if here:
        act_on_person(m, run, people, p, row)
    for k in range(p.tracing_count):
        plan_tracing(run, people, <Tracing>p.tracings[k], row, detail, here)


cdef void act_on_person(Model m, Run run, People people, Programme p, int row) noexcept nogil:
    cdef int state = people.classes[row] >> 1
    note(run, people, row, POSITIVE, p.number)
    people.marks[row] |= KNOWN_POSITIVE
    if p.release_after:
        plan_release_tests(run, people, p, row)
    if p.isolation_days:
        isolate(m, run, people, row, p.isolation_days)
    if m.held_still and state < m.first_case:
        return
    if p.positives_to >= 0 and m.infected[state] and m.compartment[state] != p.positives_to:
        move(m, run, people, row, state - m.compartment[state] + p.positives_to, BY_RESULT, p.number)


cdef void test_in_pools(Model m, Run run, People people, Programme p) noexcept nogil:
    cdef Stream s
    cdef Py_ssize_t first = 0
    open_stream(&s, run.key, POOLING, p.number, p.sampled_today, run.day)
    p.samples.shuffle(&s)
    if p.pool_neighbours:
        put_neighbours_together(m, people, p)
    while first < p.samples.size - 1:
        test_pool(m, run, people, p, first, min(first + p.pool_size, p.samples.size))
        first += p.pool_size
    if first < p.samples.size:
        single_test(m, run, people, p, p.samples.at[first], 0, 0)


cdef void test_pool(Model m, Run run, People people, Programme p, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """With a `limit`, the pool's load is the mean of its samples' copies a ml."""
    cdef double chance = 0, copies = 0, load = 0
    cdef Py_ssize_t k, size = p.pool_size if people.classes[p.samples.at[first]] >> 1 >= m.first_case else last - first
    cdef bint limited = p.limit > -INFINITY
    run.totals[TESTS] += 1
    for k in range(first, last):
        if limited:
            load = load_of(m, run, people, p.samples.at[k])
            copies += pow(10, load) if load > -INFINITY else 0
        if load > -INFINITY:
            chance = max(chance, p.pool_sensitivity * sensitivity_above_limit(m, run, people, p, p.samples.at[k]))
        note(run, people, p.samples.at[k], TESTED, p.number)
    chance = max(0 if limited and not log10(copies / size) > p.limit else chance, p.false_positive)
    if happens(chance, run.key, POOL_RESULT, p.number, id_of(people, p.samples.at[first]), run.day):
        count_last(run, RETESTS, last - first)
        for k in range(first, last):
            single_test(m, run, people, p, p.samples.at[k], p.retest_delay, 0)
    elif p.result_on.shape[0] or p.chooser_count:
        for k in range(first, last):
            expect_result(run, p, p.samples.at[k], p.delay, False)


cdef void put_neighbours_together(Model m, People people, Programme p) noexcept nogil:
    """Fill each pool along the heaviest edges from its members to samples that have no pool yet."""
    cdef Py_ssize_t k, member, next_loose = 0
    cdef int64_t entry
    cdef int row, best
    cdef double heaviest
    if not has_room(people.spare, p.samples.size):
        return
    for k in range(p.samples.size):
        people.spare.at[k] = p.samples.at[k]
        people.marks[p.samples.at[k]] |= CHOSEN
    for k in range(p.samples.size):
        best, heaviest = -1, 0
        for member in range(max(k - k % p.pool_size, k - 32), k):
            row = p.samples.at[member]
            if row >= people.population:
                continue
            for entry in range(m.network.first[row], m.network.first[row + 1]):
                if people.marks[m.network.neighbour[entry]] & CHOSEN and m.network.weight(entry) > heaviest:
                    best, heaviest = m.network.neighbour[entry], m.network.weight(entry)
        while best < 0:
            if people.marks[people.spare.at[next_loose]] & CHOSEN:
                best = people.spare.at[next_loose]
            next_loose += 1
        people.marks[best] ^= CHOSEN
        p.samples.at[k] = best
