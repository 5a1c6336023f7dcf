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


cdef void draw_ahead(Pool pool) noexcept nogil:
    cdef Stream s = pool.stream
    cdef uint64_t words[2 * DRAWS]
    cdef int k, j
    for k in range(0, 2 * DRAWS, 4):
        refill(&s)
        for j in range(4):
            words[k + j] = s.words[j]
    s.used = 4
    for k in range(0, 2 * DRAWS, 2):
        pool.draws[k] = as_uniform(words[k])
        pool.draws[k + 1] = exponential_from(&s, words[k + 1] & 255, as_uniform(words[k + 1]))
    pool.stream = s


cdef inline Pick pick_event(Model m, Run run, People people, Pool pool) noexcept nogil:
    """Move the clock to the next pooled event, and draw its channel and the place of its person."""
    cdef Pick pick
    cdef Py_ssize_t k = 0, other, draw = 2 * (pool.events % DRAWS)
    cdef double x, shielded, hazard
    cdef const Channel *channel
    if not draw:
        draw_ahead(pool)
    pool.events += 1
    run.now = pool.time
    x, pick.wait = pool.draws[draw] * pool.hazard, pool.draws[draw + 1]
    for other in range(1, run.rates.channels.shape[0]):
        k += pool.bounds[other].start < x
    channel = &run.rates.channels[k]
    pick.channel, pick.old, pick.place = k, channel.source, 0
    # Where x fell, within the part of the channel that it fell in, is a fresh uniform draw. It picks the member.
    x -= pool.bounds[k].start
    if x < pool.bounds[k].low:
        x *= pool.bounds[k].per_low
    else:
        hazard = hazard_of(run, people, channel)
        if x >= hazard:
            pick.channel = -1
            people.slack -= 1
            return pick
        x = (x - pool.bounds[k].low) / (hazard - pool.bounds[k].low)
    if pick.old < m.gone:
        shielded = channel.shield * people.count[pick.old + 1]
        x *= people.count[pick.old] + shielded
        if shielded > 0 and x >= people.count[pick.old]:
            x = (x - people.count[pick.old]) / channel.shield
            pick.old += 1
        pick.place = people.class_first[pick.old] + min(<int>x, <int>people.count[pick.old] - 1)
    return pick


cdef inline void time_next_event(Model m, Run run, People people, Pool pool, double wait) noexcept nogil:
    if people.slack < 0:
        renew_bounds(m, run, people, pool)
    pool.time = run.now + wait * pool.gap


cdef void move_picked(Model m, Run run, People people, Pool pool, Pick pick) noexcept nogil:
    cdef const Channel *channel = &run.rates.channels[pick.channel]
    if pick.old > m.gone:
        admit(m, run, people, channel.target)
    elif (run.logged or m.on_network or m.infectiousness is not None) and channel.last:
        catch_from_someone(m, run, people, pool, channel, pick.old, pick.place)
    else:
        move_from(m, run, people, people.order[pick.place], pick.old, pick.place, channel.target, SPONTANEOUS, -1)


cdef inline void fire_pool(Model m, Run run, People people, Pool pool) noexcept nogil:
    cdef Pick pick = pick_event(m, run, people, pool)
    if pick.channel >= 0:
        move_picked(m, run, people, pool, pick)
    time_next_event(m, run, people, pool, pick.wait)


cdef int fire_pool_ahead(Model m, Run run, People people, Pool pool, double end, int work) noexcept nogil:
    """The same events as from `fire_pool`, in a run with no log, curves or clocks.

    Most moves then hang on the counts alone. These run ahead and people's rows follow in batches, so that
    waits for far memory overlap. Returns the work that is left.
    """
    cdef Swap swaps[256]
    cdef Pick pick
    cdef int size = 0, new, between, edge
    while pool.time <= end and work > 0:
        work -= 1
        pick = pick_event(m, run, people, pool)
        if pick.channel < 0:
            pass
        elif run.rates.channels[pick.channel].needs_person:
            size = carry_out(people, swaps, size)
            move_picked(m, run, people, pool, pick)
        else:
            prefetch(&people.order[pick.place])
            between, new = pick.old, 2 * run.rates.channels[pick.channel].target + (pick.old & 1)
            pool.bounds[pick.channel].fired += 1
            count_change(people, between, new)
            while between != new:
                edge = cross_boundary(people, between, new)
                if between == pick.old or people.count[between] > 0:  # passing an empty class moves nobody
                    swaps[size] = Swap(pick.place, edge, new)
                    size += 1
                    pick.place = edge
                    if size == 256:
                        size = carry_out(people, swaps, size)
                between += 1 if pick.old < new else -1
        time_next_event(m, run, people, pool, pick.wait)
    carry_out(people, swaps, size)
    add_to_totals(m, run, pool)
    return work


cdef void add_to_totals(Model m, Run run, Pool pool) noexcept nogil:
    cdef int k, counter, was, state
    for k in range(run.rates.channels.shape[0]):
        if pool.bounds[k].fired:
            was, state = run.rates.channels[k].source >> 1, run.rates.channels[k].target
            run.totals[INFECTIONS] += pool.bounds[k].fired * (m.infected[state] > m.infected[was])
            for counter in range(m.counted.shape[0]):
                if m.counted[counter, was, m.compartment[state]] > 0:
                    run.totals[COUNTERS + counter] += pool.bounds[k].fired
            pool.bounds[k].fired = 0


cdef int carry_out(People people, const Swap *swaps, int size) noexcept nogil:
    cdef int32_t movers[256]
    cdef int32_t others[256]
    cdef int k
    for k in range(size):
        movers[k], others[k] = people.order[swaps[k].place], people.order[swaps[k].edge]
        people.order[swaps[k].place], people.order[swaps[k].edge] = others[k], movers[k]
        prefetch(&people.position[movers[k]])
        prefetch(&people.position[others[k]])
        prefetch(&people.classes[movers[k]])
    for k in range(size):
        people.position[others[k]] = swaps[k].place
        people.position[movers[k]] = swaps[k].edge
        people.classes[movers[k]] = swaps[k].new
    return 0


cdef void catch_from_someone(
    Model m, Run run, People people, Pool pool, const Channel *channel, int old, int place
) noexcept nogil:
    """Pick the infector too, from a stream of its own, so that keeping a log does not change the run."""
    cdef Stream s
    cdef int row = people.order[place], k, theirs = 0, infector
    cdef double x, weight, kept = 1
    open_stream(&s, run.key, TRANSMISSION, 1ULL << 40, 0, pool.events)
    x = uniform(&s) * pressure(run, people, channel.first, channel.last)
    for k in range(channel.first, channel.last):
        weight = run.rates.terms[k].weight * people.count[run.rates.terms[k].source]
        if weight > 0:
            theirs = <int>run.rates.terms[k].source
            x -= weight
            if x < 0:
                break
    infector = people.order[people.class_first[theirs] + below(&s, <int64_t>people.count[theirs])]
    if m.on_network and row < people.population and home_of(people, infector) < people.population:
        kept = m.kept_inside
    if m.infectiousness is not None:
        kept *= m.infectiousness.at(run.now - people.infected_at[infector])
    if kept >= 1 or uniform(&s) < kept:
        infect(m, run, people, row, old, place, channel.target, BY_MIXING, id_of(people, infector))
