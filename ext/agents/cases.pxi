# Measuring R. Cases are extra people, each of whom stands for someone in a population that stays free of disease.

@cython.final
cdef class Cases(Table):
    """One batch, as arrays by case."""

    cdef public const double[::1] times
    cdef public const int32_t[::1] states
    cdef public const int64_t[::1] homes, burdens
    cdef public int64_t first_id  # below 0; the others count down from it


cdef void live_until(Engine e, int day, bint testing) noexcept nogil:
    """A bounded piece of the population's life with no cases, and no log."""
    cdef uint32_t logged = e.run.logged
    cdef int k, steps = 0, programmes = e.measures.programme_count
    e.run.logged = 0
    if not testing:
        e.measures.programme_count = 0
    while e.run.day < day and steps < 256 and not e.run.failed:
        advance_day(e)
        steps += 1
    e.run.logged, e.measures.programme_count = logged, programmes
    for k in range(programmes if not testing and e.run.day >= day else 0):  # they have missed the arrivals
        forget_everyone(e.people, <Programme>e.measures.programmes[k])


cdef void inject_cases(Model m, Run run, People people, Pool pool, Cases cases) noexcept nogil:
    cdef Py_ssize_t k
    run.log.size = 0
    people.cases_left = cases.times.shape[0]
    for k in range(people.cases_left):
        run.queue.push(Event(cases.times[k], <int32_t>k, 0, INJECTION, 0))
    while run.queue.first_time(run.day) <= run.day:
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
    cdef int row = arrive(m, run, people, cases.states[case], people.first_case_id - case)
    cdef int64_t burden = cases.burdens[case]
    if row >= 0 and burden & 0xFFFFF:
        isolate(m, run, people, row, burden & 0xFFFFF)
    if row >= 0 and burden >> 20:
        plan(run, people, run.day + (burden >> 20 & 0xFFFF), RESULT, row, <uint32_t>(burden >> 36))


cdef void choose_cases(Model m, Run run, People people, Pulse pulse, double amount) noexcept nogil:
    """A pulse reaches a case with the same chance as others of their rank, and they use up none of its count."""
    cdef int row, rank, c
    cdef double chance = amount, before
    cdef bint ranked = pulse.is_count and pulse.rank.shape[0]
    if ranked:  # `tally` gets how many go before each rank
        if not has_room(people.tally, pulse.ranks + 2):
            return
        memset(&people.tally.at[0], 0, (pulse.ranks + 2) * sizeof(int32_t))
        for row in range(people.rows):
            rank = rank_of(m, people, pulse, row)
            people.tally.at[rank + 1] += rank >= 0
        for rank in range(pulse.ranks + 1):
            people.tally.at[rank + 1] += people.tally.at[rank]
    elif pulse.is_count:
        chance = amount and amount / count_accepted(m, people)
    for row in range(people.population, people.rows):
        c = people.classes[row]
        if c >> 1 < m.first_case or not pulse.eligible[c]:
            continue
        if ranked:
            if pulse.rank_of_groups:
                rank = pulse.rank[group_of(m, people, row) - pulse.rank.shape[0]]
            else:
                rank = pulse.rank[home_of(people, row)] if home_of(people, row) < people.population else pulse.ranks
            before = people.tally.at[rank] if rank >= 0 else INFINITY
            chance = (amount - before) / (people.tally.at[rank + 1] - before) if amount > before else 0
        if happens(chance, run.key, PULSING, pulse.number, id_of(people, row), run.day):
            people.chosen.add(row)


cdef void queue_cases(Model m, Run run, People people, Programme p, int turn, Py_ssize_t waited) noexcept nogil:
    """Put cases on the waiting list, where they take up no capacity. Its first `waited` entries are from before today.

    A case is due when the person they stand for is, and goes just before them if they have joined today too.
    A new case takes over that person's place. From then on the two wait apart, since only one will be isolated.
    """
    cdef Stream s
    cdef Py_ssize_t k, size = p.waiting.size
    cdef int row, stand_in, place
    cdef bint rationed = size >= p.capacity, is_new
    if not (has_room(people.tally, people.rows) and has_room(people.spare, size + 1)):
        return
    # `tally` holds a person's place. `spare` holds the first case to go before each place, and `tally` then the next.
    for k in range(size if rationed else 0):
        people.tally.at[p.waiting.at[k]], people.spare.at[k] = <int32_t>k, -1
    people.spare.at[size] = -1
    open_stream(&s, run.key, PLACING_CASES, p.number, 0, run.day)
    mark_the_due(people, p, turn)
    for row in range(people.population, people.rows):
        if people.classes[row] >> 1 < m.first_case or people.classes[row] == m.gone or p.queued[row]:
            continue
        is_new = p.sampled_on[row] == -1
        if is_new:
            p.sampled_on[row] = -2
        stand_in = stand_in_for(m, people, row, &s) if rationed else -1
        place = people.tally.at[stand_in] if stand_in >= 0 and p.queued[stand_in] else -1
        if not (is_new and 0 <= place < waited):
            if not case_comes(m, run, people, p, row, turn):
                continue
            if place < waited:
                place = waited + below(&s, max(size - waited, 1)) if rationed else size
        p.queued[row] = DUE
        people.tally.at[row], people.spare.at[place] = people.spare.at[place], row
    mark_the_due(people, p, turn)
    people.chosen.size = 0
    for k in range(0 if rationed else size, size + 1):
        row = people.spare.at[k]
        while row >= 0:
            people.chosen.add(row)
            row = people.tally.at[row]
        if k < size:
            people.chosen.add(p.waiting.at[k])
    p.waiting.size = 0 if rationed else size
    for k in range(people.chosen.size):
        p.waiting.add(people.chosen.at[k])


cdef int stand_in_for(Model m, People people, int row, Stream *s) noexcept nogil:
    """The row of the person whom a case stands for, or -1. For a newcomer, that of any newcomer of the same group."""
    cdef int other, _, groups = m.first_case // (m.compartments * m.statuses)
    if home_of(people, row) < people.population:
        return <int>home_of(people, row)
    for _ in range(64):
        other = people.population + below(s, people.rows - people.population)
        if people.classes[other] != m.gone and group_of(m, people, other) + groups == group_of(m, people, row):
            return other
    return -1


cdef bint case_comes(Model m, Run run, People people, Programme p, int row, int turn) noexcept nogil:
    cdef int64_t home = home_of(people, row)
    cdef bint due
    if not p.eligible[people.classes[row]]:
        return False
    if home < people.population:
        due = people.marks[home] & CHOSEN
    else:
        due = p.periodic and not past_cap(p) and newcomer_is_due(m, run, people, p, row, turn)
    due = due and in_budget(run, people, p, row)
    return (due or (p.symptoms.shape[0] and feels_ill(run, people, p, row))) and turns_up(run, people, p, row)


cdef void test_cases(Model m, Run run, People people, Programme p) noexcept nogil:
    """Test the cases who were reached on the waiting list today. A case's pool holds no other case."""
    cdef int row
    for row in range(people.population, people.rows):
        if p.sampled_on[row] != run.day or not m.first_case <= people.classes[row] >> 1 < m.states:
            continue
        if p.pool_size > 1:
            p.samples.size = 0
            p.samples.add(row)
            test_pool(m, run, people, p, 0, p.samples.size)
        else:
            single_test(m, run, people, p, row, 0, 0)


cdef inline int64_t past_cap(Programme p) noexcept nogil:
    """How many of this week's tests have been skipped so far."""
    return max(0, p.due_this_week - p.weekly_cap) if p.weekly_cap >= 0 else 0


cdef void mark_the_due(People people, Programme p, int turn) noexcept nogil:
    """Leaving out the last, who were past the week's cap. A second call takes the marks off."""
    cdef int64_t k, first = 0, last = 0, skipped = past_cap(p)
    cdef int row
    if p.periodic:
        first, last = p.due_first[turn], p.due_first[turn + 1]
    elif p.calendar.shape[0]:
        first, last = p.calendar_first[turn], p.calendar_first[turn + 1]
    for k in range(last - 1, first - 1, -1):
        row = p.due.at[k] if p.periodic else p.calendar[k]
        if skipped:
            skipped -= p.eligible[people.classes[row]]
        else:
            people.marks[row] ^= CHOSEN
