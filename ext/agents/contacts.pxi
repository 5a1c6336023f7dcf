# The contact loop on a network.
#
# An infectious person emits contacts as a Poisson process at reach * strength, and each picks a neighbour by
# weight. `reach` bounds the hazard on any neighbour. When a contact's time comes it is kept with the chance
# true hazard / bound, which is exact whatever has happened to either person meanwhile.

cdef enum:
    BATCH = 16  # contacts planned at one go
    LAYER_BITS = 6


cdef inline void plan_contacts(
    Engine e, int row, int state, uint32_t stamp, uint32_t done, double end, Stream *s
) noexcept nogil:
    """Plan contacts from now until `end`. `done` counts those planned before, and gives each its address."""
    cdef int64_t home = home_of(e, row), first, last, entry
    cdef double strength, gap, time = e.now
    cdef uint64_t word
    cdef uint32_t k
    cdef bint even = not e.contacts.weights.shape[0]
    if home >= e.people:
        return
    first, last = e.contacts.first[home], e.contacts.first[home + 1]
    if first == last:
        return
    strength = e.contacts.weight_before(first, last)
    if e.contacts.loop:
        plan_replayed(e, row, stamp, done, min(end, e.queue.horizon), first, last, e.rates.reach[state], s)
        return
    gap = 1 / (e.rates.reach[state] * strength)
    for k in range(done, done + BATCH):
        word = next_word(s)
        time += exponential_from(s, word >> 56, half_uniform(<uint32_t>(word >> 24))) * gap
        if time >= end:
            return
        # The 24 bits that are left pick among equal neighbours, unless they fall in the uneven remainder
        # (Lemire 2019, doi:10.1145/3230636).
        word = (word & 0xFFFFFF) * (last - first)
        entry = word & 0xFFFFFF
        if even and (entry >= last - first or entry >= 0x1000000 % (last - first)):
            entry = first + <int64_t>(word >> 24)
        else:
            entry = e.contacts.entry_at(first, last, uniform(s) * strength)
        plan_contact(e, time, row, stamp, k, entry)
    e.queue.push(Event(time, row, stamp, MORE_CONTACTS, done + BATCH))


cdef inline void plan_contact(
    Engine e, double time, int row, uint32_t stamp, uint32_t number, int64_t entry
) noexcept nogil:
    cdef int target = e.contacts.neighbour[entry]
    if not e.spent[e.classes[target] >> 1]:
        e.queue.push(Event(time, row, stamp, target, number << LAYER_BITS | e.contacts.layer_of(entry)))


cdef void plan_replayed(
    Engine e, int row, uint32_t stamp, uint32_t done, double end, int64_t first, int64_t last, double reach, Stream *s
) noexcept nogil:
    """Each entry of a replay holds a Poisson number of contacts, with the mean reach * weight * loop.

    The process runs along the entries' weights, lap after lap, and each contact takes a uniform time in its entry.
    """
    cdef double loop = e.contacts.loop, step = e.contacts.step, strength = e.contacts.weight_before(first, last)
    cdef double lap = floor((e.now - step) / loop), laps, begins, time, resume = INFINITY
    cdef int64_t entry = first_above(&e.contacts.start[0], first, last, e.now - step - lap * loop)
    cdef double weight = e.contacts.weight_before(first, entry)
    cdef uint32_t number = done
    while not e.failed:
        weight += exponential(s) / (reach * loop)
        laps = floor(weight / strength)
        lap += laps
        weight = max(0.0, weight - laps * strength)
        entry = e.contacts.entry_at(first, last, weight)
        begins = lap * loop + e.contacts.start[entry]
        if not begins < end:
            break
        time = begins + uniform(s) * step
        if e.now <= time < end:
            plan_contact(e, time, row, stamp, number, entry)
            number += 1
            if number == done + BATCH and begins + step < end:
                end = resume = begins + step
    e.queue.push(Event(resume, row, stamp, MORE_CONTACTS, number))


cdef inline void meet(Engine e, Event event) noexcept nogil:
    cdef int old = e.classes[event.what], theirs, layer, state
    cdef int k = e.rates.caught_first[old >> 1], last = e.rates.caught_first[(old >> 1) + 1]
    cdef double kept, x
    if k == last or e.stamps[event.who] != event.stamp:
        return
    theirs, layer, kept = e.classes[event.who], event.detail & ((1 << LAYER_BITS) - 1), e.crowding
    state = theirs >> 1
    if e.edges_vary and not e.layer_open[layer, e.day % 7]:
        return
    if theirs & 1:
        kept *= e.layer_leak[layer]
    if old & 1:
        kept *= e.layer_leak[layer]
    if e.infectiousness is not None:
        kept *= e.infectiousness.at(e.now - e.infected_at[event.who])
    if kept * e.rates.along_edge[k, state] < e.rates.reach[state]:
        if kept == 0:
            return
        x = addressed(e.key, TRANSMISSION, event.detail, event.who, event.stamp) * e.rates.reach[state] / kept
        while x >= e.rates.along_edge[k, state]:
            x -= e.rates.along_edge[k, state]
            k += 1
            if k == last:
                return
    infect(e, event.what, old, place_of(e, event.what), e.rates.caught_target[k], ALONG_EDGE, id_of(e, event.who))


cdef inline void fetch_ahead(Engine e) noexcept nogil:
    """Ask the processor for the rows of the events to come: first the person, and later their neighbours."""
    cdef Py_ssize_t k = e.queue.taken + 12
    cdef int row
    cdef int64_t entry
    if k < e.queue.ready.size and not e.measuring:
        row = e.queue.ready.at[k].who
        prefetch(&e.stamps[row])
        prefetch(&e.classes[row])
        row = min(max(e.queue.ready.at[k].what, 0), e.people)
        prefetch(&e.classes[0] + row)
        prefetch(&e.stamps[0] + row)
        prefetch(&e.contacts.first[row])
        entry = e.contacts.first[max(e.queue.ready.at[k - 6].what, 0)]
        if entry < e.contacts.neighbour.shape[0]:
            prefetch(&e.contacts.neighbour[entry])
            prefetch(&e.contacts.neighbour[entry] + 12)
            if e.contacts.weights.shape[0]:
                prefetch(&e.contacts.running[entry])
                prefetch(&e.contacts.running[entry] + 8)
