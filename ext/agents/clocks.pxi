# A person's own clocks. Durations always have one. On a network so do a state's other exits and its contacts,
# drawn from the person and the number of compartments they have entered, whenever that happens.

cdef enum:
    TURN_BITS = 12
    TURN_MASK = (1 << TURN_BITS) - 1


cdef inline void restart_clocks(Engine e, int row, int state, bint entering) noexcept nogil:
    """Void what was planned for someone and plan anew. Durations run on unless they are `entering`."""
    cdef uint32_t stamp = e.stamps[row]
    if entering:
        stamp = (stamp | TURN_MASK) + 1
    else:
        stamp = (stamp & ~<uint32_t>TURN_MASK) | ((stamp + 1) & TURN_MASK)
    e.stamps[row] = stamp
    if needs_clock(e, state):
        wind(e, row, state, stamp, entering)


cdef inline bint needs_clock(Engine e, int state) noexcept nogil:
    return e.stay_first[state] < e.stay_first[state + 1] or (
        e.on_network and (e.rates.exit_total[state] > 0 or e.rates.reach[state] > 0)
    )


cdef void wind(Engine e, int row, int state, uint32_t stamp, bint entering) noexcept nogil:
    cdef Stream s
    cdef double end = INFINITY, time
    cdef int k, soonest = -1
    open_stream(&s, e.key, ENTRY, 0, row, stamp)
    if entering and e.stay_first[state] < e.stay_first[state + 1]:
        for k in range(e.stay_first[state], e.stay_first[state + 1]):
            time = e.now + duration(&s, e.stays[k])
            if soonest < 0 or time < end:
                end, soonest = time, k
        e.queue.push(Event(end, row, stamp, STAY_OVER, soonest))
    if not e.on_network:
        return
    if e.rates.exit_total[state] > 0:
        time = e.now + exponential(&s) / e.rates.exit_total[state]
        if time < end:
            end = time
            e.queue.push(Event(end, row, stamp, EXIT, 0))
    if e.rates.reach[state] > 0:
        plan_contacts(e, row, state, stamp, 0, end, &s)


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


cdef inline void fire(Engine e, Event event) noexcept nogil:
    cdef int state, target
    cdef Stream s
    if event.what >= 0:
        meet(e, event)
    elif event.what == INJECTION:
        inject(e, event.who)
    elif event.what == STAY_OVER:
        if e.stamps[event.who] >> TURN_BITS == event.stamp >> TURN_BITS:
            state, target = e.classes[event.who] >> 1, e.stays[event.detail].target
            move(e, event.who, e.states if target < 0 else state - e.compartment[state] + target, SPONTANEOUS, -1)
    elif e.stamps[event.who] == event.stamp:
        if event.what == EXIT:
            take_exit(e, event.who, event.stamp)
        else:
            open_stream(&s, e.key, LATER_CONTACTS, event.detail, event.who, event.stamp)
            plan_contacts(e, event.who, e.classes[event.who] >> 1, event.stamp, event.detail, INFINITY, &s)


cdef inline void take_exit(Engine e, int row, uint32_t stamp) noexcept nogil:
    cdef int old = e.classes[row], state = old >> 1
    cdef int k = e.rates.exit_first[state], last = e.rates.exit_first[state + 1] - 1
    cdef double x
    if k < last or old & 1:
        x = addressed(e.key, EXIT_CHOICE, 0, row, stamp) * e.rates.exit_total[state]
        while k < last and x >= e.rates.exit_rate[k]:
            x -= e.rates.exit_rate[k]
            k += 1
        if old & 1 and e.rates.exit_shield[k] < 1 and x >= e.rates.exit_rate[k] * e.rates.exit_shield[k]:
            restart_clocks(e, row, state, False)
            return
    move_from(e, row, old, place_of(e, row), e.rates.exit_target[k], SPONTANEOUS, -1)
