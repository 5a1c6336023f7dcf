# The start of a run: groups, starting states, test days and first clocks.

cdef void start_run(Engine e, Key key, double horizon, uint64_t variation) noexcept nogil:
    cdef Py_ssize_t k
    cdef Stream s
    cdef int64_t _
    cdef uint32_t logged = e.run.logged
    e.run.key = key
    e.people.vacant.size = 0
    e.people.rows = e.people.next_serial = e.people.population
    e.run.plain_moves = not (
        logged or e.model.has_ages or e.model.daily or e.model.counted.shape[0] or e.model.population_varies
        or e.model.course is not None or e.model.stays_vary or e.model.reinfects
    )
    e.run.watches_onsets = e.model.has_symptoms and (e.model.course.onset_matters or logged >> ONSET & 1 != 0)
    e.run.offset = start_offset(key.seed, key.run) if e.model.random_start and not e.model.measuring else 0
    for k in range(e.run.since.shape[0]):
        e.run.since[k] = -1
    turn_back_clock(e.run, e.people, e.pool, horizon)
    e.run.epoch = 0
    if e.run.changes:
        take_rates(e.model, e.run, e.people, e.pool, e.daily, False)
    e.run.changes, e.run.next_change = 0, next_change(e.model, 0)
    assign_groups(e.model, e.run, e.people)
    vary_key(e.run, e.pool, key, variation)
    place_people(e.model, e.run, e.people)
    e.run.key = key
    if e.model.pooled:
        sort_by_class(e.model, e.people)
    for k in range(e.measures.programme_count):
        assign_test_days(e.model, e.run, e.people, <Programme>e.measures.programmes[k])
    for k in range(e.measures.tracing_count):
        clear_tracing(<Tracing>e.measures.tracings[k])

    vary_key(e.run, e.pool, key, variation)
    start_clocks(e.model, e.run, e.people)
    e.run.logged &= ~(1 << SPONTANEOUS)
    for k in range(e.model.placements.shape[0]):
        if e.model.placements[k].way == EXTRA:
            open_stream(&s, e.run.key, PLACING, 0, k, 0)
            for _ in range(rounded(&s, e.model.placements[k].amount)):
                admit(e.model, e.run, e.people, e.model.placements[k].state)
    e.run.logged = logged
    retime_pool(e.model, e.run, e.people, e.pool)


cpdef int64_t start_offset(uint64_t seed, uint64_t run) noexcept nogil:
    return <int64_t>(addressed(Key(seed, 0), STARTING, 0, 0, 0) * 1e9) + <int64_t>(run & 0xFFFFFFFFFFFFULL)


cdef void turn_back_clock(Run run, People people, Pool pool, double horizon) noexcept nogil:
    cdef Py_ssize_t k
    run.day = run.agenda.size = run.log.size = run.by_hand = 0
    people.moved.size = people.needless = people.cases_left = 0
    run.now = pool.hazard = 0
    pool.time, pool.span, people.slack = INFINITY, 0, -1
    run.day_begun = run.morning = run.failed = False
    for k in range(run.totals.shape[0]):
        run.totals[k] = 0
    run.queue.clear(min(horizon, 1e15 / run.queue.per_day))


cdef void vary_key(Run run, Pool pool, Key key, uint64_t variation) noexcept nogil:
    run.key = run.lasting_key = Key(key.seed ^ variation * 0x9E3779B97F4A7C15ULL, key.run)
    open_stream(&pool.stream, run.key, POOLED_HAZARD, 0, 0, 0)
    pool.events = 0


cdef inline int first_class(Model m, int group) noexcept nogil:
    return 2 * group * m.statuses * m.compartments


cdef inline void relabel(People people, int row, int new) noexcept nogil:
    people.count[people.classes[row]] -= 1
    people.count[new] += 1
    people.classes[row] = new


cdef void accept_none(Model m, People people) noexcept nogil:
    cdef int c
    for c in range(m.gone + 1):
        people.accepted[c] = False


cdef void assign_groups(Model m, Run run, People people) noexcept nogil:
    """Until they have a group, people count as gone."""
    cdef Stream s
    cdef Py_ssize_t k, groups = m.group_shares.shape[0]
    cdef int row, group, start = m.gone if groups > 1 else 0
    cdef uint16_t *classes = &people.classes[0]
    for k in range(people.count.shape[0]):
        people.count[k] = 0
    people.count[m.gone + 2] = 1
    people.count[start] = people.population
    for k in range(people.population):
        classes[k] = start
    memset(&people.marks[0], 0, people.population)
    if groups == 1:
        return
    for row in range(m.fixed_group.shape[0]):
        if m.fixed_group[row] >= 0:
            relabel(people, row, first_class(m, m.fixed_group[row]))
    accept_none(m, people)
    people.accepted[m.gone] = True
    for group in range(groups):
        if m.group_counts[group]:
            open_stream(&s, run.key, GROUPING, 1, group, 0)
            choose_count(m, people, m.group_counts[group], &s, False)
            for k in range(people.chosen.size):
                relabel(people, people.chosen.at[k], first_class(m, group))
    open_stream(&s, run.key, GROUPING, 0, 0, 0)
    for row in range(people.population):
        if people.classes[row] == m.gone:
            relabel(people, row, first_class(m, <int>first_above(&m.group_shares[0], 0, groups - 1, uniform(&s))))


cdef void place_people(Model m, Run run, People people) noexcept nogil:
    """Those placed in the first compartment count as isolated meanwhile, so that nobody is placed twice."""
    cdef Placement entry
    cdef Stream s
    cdef Py_ssize_t number, k
    cdef int row, group, own, compartment
    cdef bint parked = False
    for number in range(m.placements.shape[0]):
        entry = m.placements[number]
        if entry.way == EXTRA:
            continue
        own, compartment = entry.state // (m.statuses * m.compartments), m.compartment[entry.state]
        accept_none(m, people)
        for group in range(m.group_shares.shape[0]):
            people.accepted[first_class(m, group)] = (
                m.group_drawn[group] if entry.way == JOINING else entry.way == ANYONE or group == own
            )
        open_stream(&s, run.key, PLACING, 0, number, 0)
        if entry.way == BY_ID:
            people.chosen.size = 0
            for k in range(entry.first, entry.last):
                people.chosen.add(m.named[k])
        elif entry.way == SHARE_OF_GROUP:
            choose_share(m, people, entry.amount, &s, False)
        else:
            choose_count(m, people, rounded(&s, entry.amount), &s, False)
        parked |= compartment == 0
        for k in range(people.chosen.size):
            row = people.chosen.at[k]
            own = 2 * (entry.state - compartment) if entry.way == JOINING else people.classes[row]
            relabel(people, row, own + (2 * compartment if compartment else 1))
    for row in range(people.population if parked else 0):
        relabel(people, row, people.classes[row] & ~1)


cdef void sort_by_class(Model m, People people) noexcept nogil:
    cdef int c, row, total = 0, place
    people.class_first[0] = 0
    for c in range(m.gone + 1):
        people.class_first[c + 1] = total
        total += <int>people.count[c]
    # Each class fills up from its start, which leaves its successor's start behind.
    for row in range(people.population):
        c = people.classes[row] + 1
        place = people.class_first[c]
        people.class_first[c] = place + 1
        people.order[place] = row
        people.position[row] = place


cdef void start_clocks(Model m, Run run, People people) noexcept nogil:
    cdef int row, state
    cdef double present = 0
    for state in range(m.states):
        present += people.count[2 * state] * m.in_contact[state]
        people.accepted[2 * state] = m.has_clocks and needs_clock(m, run, state)
    set_present(m, people, present)
    people.crowd = people.population if m.mass_action else 1
    if m.has_ages:
        memset(&people.infected_at[0], 0, people.population * sizeof(double))
    if m.course is not None:
        memset(&people.infections[0], 0, people.population * sizeof(uint32_t))
        people.spare.size = 0
        for row in range(people.population):
            if m.infected[people.classes[row] >> 1]:
                people.spare.add(row)
                draw_infection(m, run, people, row)
    if m.has_clocks:
        memset(&people.stamps[0], 0, people.population * sizeof(uint32_t))
        for row in range(people.population):
            if people.accepted[people.classes[row]]:
                plan_events(m, run, people, row, people.classes[row] >> 1, 0, True)
    for row in range(people.spare.size if run.watches_onsets else 0):
        watch_for_onset(m, run, people, people.spare.at[row], True)
