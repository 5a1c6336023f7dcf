# The contact loop where people mix evenly. On a network it carries the mixed share and the newcomers.
#
# Everyone in a state shares one hazard, so a channel fires for the state and then picks a member in constant
# time. Contacts that would miss cost nothing.

cdef struct Pick:
    int channel  # -1 where the event was thinned away
    int old
    int place
    double wait  # until the event after, in units of its hazard

cdef struct Swap:
    int32_t place
    int32_t edge
    int32_t new


cdef void draw_ahead(Engine e) noexcept nogil:
    cdef Stream s = e.pool_stream
    cdef uint64_t words[2 * DRAWS]
    cdef int k, j
    for k in range(0, 2 * DRAWS, 4):
        refill(&s)
        for j in range(4):
            words[k + j] = s.words[j]
    s.used = 4
    for k in range(0, 2 * DRAWS, 2):
        e.pool_draws[k] = as_uniform(words[k])
        e.pool_draws[k + 1] = exponential_from(&s, words[k + 1] & 255, as_uniform(words[k + 1]))
    e.pool_stream = s


cdef inline Pick pick_event(Engine e) noexcept nogil:
    """Move the clock to the next pooled event, and draw its channel and the place of its person."""
    cdef Pick pick
    cdef Py_ssize_t k = 0, other, draw = 2 * (e.pool_events % DRAWS)
    cdef double x, shielded, hazard
    cdef const Channel *channel
    if not draw:
        draw_ahead(e)
    e.pool_events += 1
    e.now = e.pool_time
    x, pick.wait = e.pool_draws[draw] * e.pool_hazard, e.pool_draws[draw + 1]
    for other in range(1, e.rates.channels.shape[0]):
        k += e.bounds[other].start < x
    channel = &e.rates.channels[k]
    pick.channel, pick.old, pick.place = k, channel.source, 0
    # Where x fell, within the part of the channel that it fell in, is a fresh uniform draw. It picks the member.
    x -= e.bounds[k].start
    if x < e.bounds[k].low:
        x *= e.bounds[k].per_low
    else:
        hazard = hazard_of(e, channel)
        if x >= hazard:
            pick.channel = -1
            e.pool_slack -= 1
            return pick
        x = (x - e.bounds[k].low) / (hazard - e.bounds[k].low)
    if pick.old < e.gone:
        shielded = channel.shield * e.count[pick.old + 1]
        x *= e.count[pick.old] + shielded
        if shielded > 0 and x >= e.count[pick.old]:
            x = (x - e.count[pick.old]) / channel.shield
            pick.old += 1
        pick.place = e.class_first[pick.old] + min(<int>x, <int>e.count[pick.old] - 1)
    return pick


cdef inline void time_next_event(Engine e, double wait) noexcept nogil:
    if e.pool_slack < 0:
        renew_bounds(e)
    e.pool_time = e.now + wait * e.pool_gap


cdef void move_picked(Engine e, Pick pick) noexcept nogil:
    cdef const Channel *channel = &e.rates.channels[pick.channel]
    if pick.old > e.gone:
        admit(e, channel.target)
    elif (e.logged or e.on_network or e.infectiousness is not None) and channel.last:
        catch_from_someone(e, channel, pick.old, pick.place)
    else:
        move_from(e, e.order[pick.place], pick.old, pick.place, channel.target, SPONTANEOUS, -1)


cdef inline void fire_pool(Engine e) noexcept nogil:
    cdef Pick pick = pick_event(e)
    if pick.channel >= 0:
        move_picked(e, pick)
    time_next_event(e, pick.wait)


cdef int fire_pool_ahead(Engine e, double end, int work) noexcept nogil:
    """The same events as from `fire_pool`, in a run with no log, curves or clocks.

    Most moves then hang on the counts alone. These run ahead and people's rows follow in batches, so that
    waits for far memory overlap. Returns the work that is left.
    """
    cdef Swap swaps[256]
    cdef Pick pick
    cdef int size = 0, new, between, edge
    while e.pool_time <= end and work > 0:
        work -= 1
        pick = pick_event(e)
        if pick.channel < 0:
            pass
        elif e.rates.channels[pick.channel].needs_person:
            size = carry_out(e, swaps, size)
            move_picked(e, pick)
        else:
            prefetch(&e.order[pick.place])
            between, new = pick.old, 2 * e.rates.channels[pick.channel].target + (pick.old & 1)
            e.bounds[pick.channel].fired += 1
            count_change(e, between, new)
            while between != new:
                edge = cross_boundary(e, between, new)
                if between == pick.old or e.count[between] > 0:  # passing an empty class moves nobody
                    swaps[size] = Swap(pick.place, edge, new)
                    size += 1
                    pick.place = edge
                    if size == 256:
                        size = carry_out(e, swaps, size)
                between += 1 if pick.old < new else -1
        time_next_event(e, pick.wait)
    carry_out(e, swaps, size)
    add_to_totals(e)
    return work


cdef void add_to_totals(Engine e) noexcept nogil:
    cdef int k, counter, was, state
    for k in range(e.rates.channels.shape[0]):
        if e.bounds[k].fired:
            was, state = e.rates.channels[k].source >> 1, e.rates.channels[k].target
            e.totals[INFECTIONS] += e.bounds[k].fired * (e.infected[state] > e.infected[was])
            for counter in range(e.counted.shape[0]):
                e.totals[COUNTERS + counter] += e.bounds[k].fired * (e.counted[counter, was, e.compartment[state]] > 0)
            e.bounds[k].fired = 0


cdef int carry_out(Engine e, const Swap *swaps, int size) noexcept nogil:
    cdef int32_t movers[256]
    cdef int32_t others[256]
    cdef int k
    for k in range(size):
        movers[k], others[k] = e.order[swaps[k].place], e.order[swaps[k].edge]
        e.order[swaps[k].place], e.order[swaps[k].edge] = others[k], movers[k]
        prefetch(&e.position[movers[k]])
        prefetch(&e.position[others[k]])
        prefetch(&e.classes[movers[k]])
    for k in range(size):
        e.position[others[k]] = swaps[k].place
        e.position[movers[k]] = swaps[k].edge
        e.classes[movers[k]] = swaps[k].new
    return 0


cdef void catch_from_someone(Engine e, const Channel *channel, int old, int place) noexcept nogil:
    """Pick the infector too, from a stream of its own, so that keeping a log does not change the run."""
    cdef Stream s
    cdef int row = e.order[place], k, theirs = 0, infector
    cdef double x, weight, kept = 1
    open_stream(&s, e.key, TRANSMISSION, 1ULL << 40, 0, e.pool_events)
    x = uniform(&s) * pressure(e, channel.first, channel.last)
    for k in range(channel.first, channel.last):
        weight = e.rates.terms[k].weight * e.count[e.rates.terms[k].source]
        if weight > 0:
            theirs = <int>e.rates.terms[k].source
            x -= weight
            if x < 0:
                break
    infector = e.order[e.class_first[theirs] + below(&s, <int64_t>e.count[theirs])]
    if e.on_network and row < e.people and home_of(e, infector) < e.people:
        kept = e.kept_inside
    if e.infectiousness is not None:
        kept *= e.infectiousness.at(e.now - e.infected_at[infector])
    if kept >= 1 or uniform(&s) < kept:
        infect(e, row, old, place, channel.target, BY_MIXING, id_of(e, infector))
