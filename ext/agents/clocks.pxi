# A person's own clocks. Durations always have one. On a network so do a state's other exits and its contacts,
# drawn from the person and the number of compartments they have entered, whenever that happens.

cdef enum:
    TURN_BITS = 12
    TURN_MASK = (1 << TURN_BITS) - 1


cdef inline void restart_clocks(Model m, Run run, People people, int row, int state, bint entering) noexcept nogil:
    """Void what was planned for someone and plan anew. Durations run on unless they are `entering`."""
    cdef uint32_t stamp = people.stamps[row]
    if entering:
        stamp = (stamp | TURN_MASK) + 1
    else:
        stamp = (stamp & ~<uint32_t>TURN_MASK) | ((stamp + 1) & TURN_MASK)
    people.stamps[row] = stamp
    if needs_clock(m, run, state):
        plan_events(m, run, people, row, state, stamp, entering)


cdef void restart_everyone(Model m, Run run, People people) noexcept nogil:
    cdef int row
    for row in range(people.rows if m.plans_contacts else 0):
        restart_clocks(m, run, people, row, people.classes[row] >> 1, False)


cdef inline bint needs_clock(Model m, Run run, int state) noexcept nogil:
    return (
        m.stay_first[state] < m.stay_first[state + 1]
        or (m.on_network and (run.rates.exit_total[state] > 0 or run.rates.reach[state] > 0))
        or (m.personal and run.rates.mixed_reach[state] > 0)
    )


cdef void plan_events(
    Model m, Run run, People people, int row, int state, uint32_t stamp, bint entering
) noexcept nogil:
    cdef Stream s
    cdef double end = INFINITY, time
    cdef int k, soonest = -1
    open_stream(&s, run.key, ENTRY, run.changes >> (TURN_BITS - 1), row, stamp)  # stamps come round again
    if entering and m.stay_first[state] < m.stay_first[state + 1]:
        for k in range(m.stay_first[state], m.stay_first[state + 1]):
            time = end_of_stay(run, people, row, m.stays[k], &s)
            if m.stays_vary:
                run.queue.push(Event(time, row, stamp, STAY_OVER, k))
            if soonest < 0 or time < end:
                end, soonest = time, k
        if not m.stays_vary:
            run.queue.push(Event(end, row, stamp, STAY_OVER, soonest))
    end = min(end, run.next_change)
    if m.on_network and run.rates.exit_total[state] > 0:
        time = run.now + exponential(&s) / run.rates.exit_total[state]
        if time < end:
            end = time
            run.queue.push(Event(end, row, stamp, EXIT, 0))
    if m.on_network and run.rates.reach[state] > 0:
        plan_contacts(m, run, people, row, state, stamp, 0, end, &s)
    if m.personal and run.rates.mixed_reach[state] > 0:
        plan_mixing(m, run, people, row, state, stamp, 0, end, &s)


cdef void start_further_stays(Model m, Run run, People people, int row, int was, int state) noexcept nogil:
    """After a dose, the durations that newly apply."""
    cdef Stream s
    cdef int k
    open_stream(&s, run.key, STAY_AFTER_DOSE, 0, row, people.stamps[row])
    for k in range(m.stay_first[state], m.stay_first[state + 1]):
        if not has_stay(m, was, k):
            run.queue.push(Event(end_of_stay(run, people, row, m.stays[k], &s), row, people.stamps[row], STAY_OVER, k))


cdef bint has_stay(Model m, int state, int stay) noexcept nogil:
    cdef int k
    for k in range(m.stay_first[state], m.stay_first[state + 1]):
        if m.stays[k].transition == m.stays[stay].transition:
            return True
    return False


cdef inline double end_of_stay(Run run, People people, int row, Stay stay, Stream *s) noexcept nogil:
    if stay.distribution < AT_RISE:
        return run.now + duration(s, stay)
    if stay.distribution == AT_CLEARANCE:
        return max(run.now, people.infection[row].clears)
    return max(run.now, people.infection[row].rises if stay.distribution == AT_RISE else people.infection[row].peaks)


cdef double duration(Stream *s, Stay stay) noexcept nogil:
    if stay.distribution == GAMMA:
        return stay.scale * gamma(s, stay.shape)
    if stay.distribution == LOGNORMAL:
        return stay.scale * exp(stay.shape * normal(s))
    if stay.distribution == WEIBULL:
        return stay.scale * pow(exponential(s), 1 / stay.shape)
    if stay.distribution == UNIFORM:
        return max(0.0, stay.scale + stay.shape * (2 * uniform(s) - 1))
    return stay.scale


cdef inline void fire(Model m, Run run, People people, Cases cases, Event event) noexcept nogil:
    cdef int state, target
    cdef Stream s
    if event.what >= 0:
        if event.detail & MIXED == MIXED:
            meet_by_mixing(m, run, people, event)
        else:
            meet(m, run, people, event)
    elif event.what == INJECTION:
        inject(m, run, people, cases, event.who)
    elif event.what == STAY_OVER:
        if people.stamps[event.who] >> TURN_BITS == event.stamp >> TURN_BITS:
            state, target = people.classes[event.who] >> 1, m.stays[event.detail].target
            target = m.states if target < 0 else state - m.compartment[state] + target
            if not m.stays_vary or has_stay(m, state, event.detail):
                move(m, run, people, event.who, target, SPONTANEOUS, -1)
    elif event.what == FALLING_ILL:
        if is_here(m, people, event) and people.infections[event.who] == event.detail >> 1:
            fall_ill(m, run, people, event.who, event.detail & 1)
    elif people.stamps[event.who] == event.stamp:
        if event.what == EXIT:
            take_exit(m, run, people, event.who, event.stamp)
        elif event.what == MORE_MIXING:
            open_stream(&s, run.key, LATER_CONTACTS, 1ULL << 32 | event.detail, event.who, event.stamp)
            state = people.classes[event.who] >> 1
            plan_mixing(m, run, people, event.who, state, event.stamp, event.detail, run.next_change, &s)
        else:
            open_stream(&s, run.key, LATER_CONTACTS, event.detail, event.who, event.stamp)
            state = people.classes[event.who] >> 1
            plan_contacts(m, run, people, event.who, state, event.stamp, event.detail, run.next_change, &s)


cdef inline void take_exit(Model m, Run run, People people, int row, uint32_t stamp) noexcept nogil:
    cdef int old = people.classes[row], state = old >> 1
    cdef int k = run.rates.exit_first[state], last = run.rates.exit_first[state + 1] - 1
    cdef double x
    if k < last or old & 1:
        x = addressed(run.key, EXIT_CHOICE, 0, row, stamp) * run.rates.exit_total[state]
        while k < last and x >= run.rates.exit_rate[k]:
            x -= run.rates.exit_rate[k]
            k += 1
        if old & 1 and run.rates.exit_shield[k] < 1 and x >= run.rates.exit_rate[k] * run.rates.exit_shield[k]:
            restart_clocks(m, run, people, row, state, False)
            return
    move_from(m, run, people, row, old, place_of(m, people, row), run.rates.exit_target[k], SPONTANEOUS, -1)
