# A model that is itself daily. Rates are chances, a state's exits exclude each other, and the force of
# infection is that of the day's opening state.

cdef void open_day(Engine e) noexcept nogil:
    """Note who is infectious before the day's measures: `levels` by state, and if needed `sources` one by one."""
    cdef int state, k, row, c
    cdef double level
    cdef bint one_by_one = e.logged or e.on_network or e.infectiousness is not None
    e.morning = True
    e.sources.size = 0
    e.opening_per_head, e.opening_crowding = e.per_head, e.crowding
    for state in range(e.states):
        e.levels[0, state] = 0
        e.levels[1, state] = 0 if one_by_one else e.count[2 * state] + e.mixed_leak * e.count[2 * state + 1]
        e.accepted[2 * state] = e.accepted[2 * state + 1] = e.rates.emits[state]
    if not one_by_one:
        return
    e.accepted[e.gone] = False
    choose_share(e, 1, NULL, by_class(e))
    for k in range(e.chosen.size):
        row = e.chosen.at[k]
        c = e.classes[row]
        level = 1 if e.infectiousness is None else e.infectiousness.at(e.now - e.infected_at[row])
        e.sources.add(level, id_of(e, row), home_of(e, row), c, 0, 0)
        e.levels[not in_network(e, home_of(e, row)), c >> 1] += level * (e.mixed_leak if c & 1 else 1)


cdef inline bint in_network(Engine e, int64_t home) noexcept nogil:
    return e.on_network and home < e.people


cdef void close_day(Engine e) noexcept nogil:
    """Decide everyone's move from the same state, and then carry them all out."""
    cdef Record mover
    cdef Stream s
    cdef Py_ssize_t k
    cdef double elapsed
    cdef int row, flow, state
    e.morning = False
    e.movers.size = 0
    for flow in range(e.rates.by_mixing.shape[0]):
        e.pressures[0, flow] = e.pressures[1, flow] = 0
        for state in range(e.states):
            e.pressures[0, flow] += e.rates.by_mixing[flow, state] * e.levels[0, state] * e.opening_per_head
            e.pressures[1, flow] += e.rates.by_mixing[flow, state] * e.levels[1, state] * e.opening_per_head
    if e.on_network:
        decide_on_network(e)
    else:
        decide_by_class(e)
    for k in range(e.moved.size):
        e.marks[e.moved.at[k]] &= ~MOVED_TODAY
    e.moved.size = 0
    e.now = e.day + 1
    for k in range(e.movers.size):
        if k + 24 < e.movers.size:
            fetch_rows(e, <int>e.movers.at[k + 24].person, <int>e.movers.at[k + 12].person)
        mover = e.movers.at[k]
        row = <int>mover.person
        if mover.cause == SPONTANEOUS:
            move(e, row, mover.target, SPONTANEOUS, -1)
        elif not e.measuring or e.classes[row] != e.gone:
            infect(e, row, e.classes[row], place_of(e, row), mover.target, <int>mover.cause, mover.other)
    for k in range(e.rates.plain_channels):
        if e.rates.channels[k].source > e.gone:
            open_stream(&s, e.key, DAILY_ARRIVAL, k, 0, e.day)
            elapsed = exponential(&s)
            while elapsed < e.rates.channels[k].rate and not e.failed:
                admit(e, e.rates.channels[k].target)
                elapsed += exponential(&s)


cdef inline double mixing_chance(Engine e, int flow, int c, bint inside) noexcept nogil:
    cdef double force = e.pressures[0, flow] * (e.kept_inside if inside else 1) + e.pressures[1, flow]
    return force * (e.mixed_leak if c & 1 else 1)


cdef double own_move(Engine e, int row, int c, double x) noexcept nogil:
    """Lay the chances of a class's exits and mixed infections end to end, and take the one that covers x.

    Returns their sum, as far as it got.
    """
    cdef double total = 0
    cdef bint inside = in_network(e, row)
    cdef int k
    for k in range(e.rates.exit_first[c >> 1], e.rates.exit_first[(c >> 1) + 1]):
        total += e.rates.exit_rate[k] * (e.rates.exit_shield[k] if c & 1 else 1)
        if x < total:
            e.movers.add(0, row, -1, c, e.rates.exit_target[k], SPONTANEOUS)
            return total
    for k in range(e.rates.caught_first[c >> 1], e.rates.caught_first[(c >> 1) + 1]):
        total += mixing_chance(e, k, c, inside)
        if x < total:
            e.movers.add(0, row, infector_of(e, row, k) if e.logged else -1, c, e.rates.caught_target[k], BY_MIXING)
            return total
    return total


cdef int64_t infector_of(Engine e, int row, int flow) noexcept nogil:
    cdef Stream s
    cdef Record source
    cdef double highest = 0, weight
    cdef int state
    for state in range(e.states):
        if e.levels[0, state] + e.levels[1, state] > 0:
            highest = max(highest, e.rates.by_mixing[flow, state])
    open_stream(&s, e.key, DAILY_SOURCE, 0, id_of(e, row), e.day)
    while not e.failed:
        source = e.sources.at[below(&s, e.sources.size)]
        weight = e.rates.by_mixing[flow, source.source >> 1] * source.time
        weight *= e.mixed_leak if source.source & 1 else 1
        weight *= e.kept_inside if in_network(e, row) and in_network(e, source.other) else 1
        if uniform(&s) * highest < weight:
            return source.person
    return -1


cdef void decide_by_class(Engine e) noexcept nogil:
    cdef Stream s
    cdef Py_ssize_t k
    cdef double total
    cdef int c
    for c in range(e.gone):
        total = own_move(e, 0, c, INFINITY) if e.count[c] else 0
        if total > 0:
            open_stream(&s, e.key, DAILY_MOVE, 0, c, e.day)
            e.chosen.size = 0
            add_share_of_class(e, c, total, &s)
            for k in range(e.chosen.size):
                prefetch(&e.marks[e.chosen.at[min(k + 16, e.chosen.size - 1)]])
                if not e.marks[e.chosen.at[k]] & MOVED_TODAY:
                    own_move(e, e.chosen.at[k], c, uniform(&s) * total)


cdef void decide_on_network(Engine e) noexcept nogil:
    """One draw a person. What their own moves leave of it is counted down along the edges that reach them."""
    cdef int row
    cdef double own, total, x
    for row in range(e.rows):
        e.force[row] = 0
    if not e.measuring:
        push_along_edges(e, False)
    for row in range(e.rows):
        own = own_move(e, row, e.classes[row], INFINITY)
        total, e.force[row] = own + e.force[row], -1
        if total > 0 and not e.marks[row] & MOVED_TODAY:
            x = addressed(e.key, DAILY_MOVE, 0, id_of(e, row), e.day) * max(total, 1.0)
            if x < own:
                own_move(e, row, e.classes[row], x)
            elif x < total:
                e.force[row] = x - own
    push_along_edges(e, True)


cdef void push_along_edges(Engine e, bint deciding) noexcept nogil:
    cdef Record source
    cdef Py_ssize_t k
    cdef int64_t entry, first, last
    cdef int row, c, flow, layer
    cdef double weight, chance, today
    cdef bint caught
    for k in range(e.sources.size):
        source = e.sources.at[k]
        if source.other >= e.people:
            continue
        first, last = e.contacts.first[source.other], e.contacts.first[source.other + 1]
        if e.contacts.loop and first < last:
            today = e.day % <int>e.contacts.loop - 1e-9
            first = first_above(&e.contacts.start[0], first, last, today)
            last = first_above(&e.contacts.start[0], first, last, today + 1)
        for entry in range(first, last):
            row, layer = e.contacts.neighbour[entry], e.contacts.layer_of(entry)
            c = e.classes[row]
            weight = source.time * e.contacts.weight(entry) * max(e.contacts.loop, 1.0) * e.opening_crowding
            weight *= e.layer_open[layer, e.day % 7] * (e.layer_leak[layer] if c & 1 else 1)
            weight *= e.layer_leak[layer] if source.source & 1 else 1
            for flow in range(e.rates.caught_first[c >> 1], e.rates.caught_first[(c >> 1) + 1]):
                chance = weight * e.rates.along_edge[flow, source.source >> 1]
                if not deciding:
                    e.force[row] += chance
                    continue
                if e.measuring:  # each case meets the population as if it were the only one
                    caught = happens(chance, e.key, TRANSMISSION, <uint64_t>e.day << 16 | flow, source.person, entry)
                else:
                    caught = 0 <= e.force[row] < chance
                    e.force[row] -= chance
                if caught:
                    e.movers.add(0, row, source.person, c, e.rates.caught_target[flow], ALONG_EDGE)
