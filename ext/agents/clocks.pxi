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


cdef inline bint needs_clock(Model m, Run run, int state) noexcept nogil:
    return m.stay_first[state] < m.stay_first[state + 1] or (
        m.on_network and (run.rates.exit_total[state] > 0 or run.rates.reach[state] > 0)
    )


cdef void plan_events(
    Model m, Run run, People people, int row, int state, uint32_t stamp, bint entering
) noexcept nogil:
    cdef Stream s
    cdef double end = INFINITY, time
    cdef int k, soonest = -1
    open_stream(&s, run.key, ENTRY, 0, row, stamp)
    if entering and m.stay_first[state] < m.stay_first[state + 1]:
        for k in range(m.stay_first[state], m.stay_first[state + 1]):
            time = run.now + duration(&s, m.stays[k])
            if soonest < 0 or time < end:
                end, soonest = time, k
        run.queue.push(Event(end, row, stamp, STAY_OVER, soonest))
    if not m.on_network:
        return
    if run.rates.exit_total[state] > 0:
        time = run.now + exponential(&s) / run.rates.exit_total[state]
        if time < end:
            end = time
            run.queue.push(Event(end, row, stamp, EXIT, 0))
    if run.rates.reach[state] > 0:
        plan_contacts(m, run, people, row, state, stamp, 0, end, &s)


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
        meet(m, run, people, event)
    elif event.what == INJECTION:
        inject(m, run, people, cases, event.who)
    elif event.what == STAY_OVER:
        if people.stamps[event.who] >> TURN_BITS == event.stamp >> TURN_BITS:
            state, target = people.classes[event.who] >> 1, m.stays[event.detail].target
            target = m.states if target < 0 else state - m.compartment[state] + target
            move(m, run, people, event.who, target, SPONTANEOUS, -1)
    elif people.stamps[event.who] == event.stamp:
        if event.what == EXIT:
            take_exit(m, run, people, event.who, event.stamp)
        else:
            open_stream(&s, run.key, LATER_CONTACTS, event.detail, event.who, event.stamp)
            state = people.classes[event.who] >> 1
            plan_contacts(m, run, people, event.who, state, event.stamp, event.detail, INFINITY, &s)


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
