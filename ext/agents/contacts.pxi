# The contact loop on a network.
#
# An infectious person emits contacts as a Poisson process at reach * strength, and each picks a neighbour by
# weight. `reach` bounds the hazard on any neighbour. When a contact's time comes it is kept with the chance
# true hazard / bound, which is exact whatever has happened to either person meanwhile.

cdef enum:
    BATCH = 16  # contacts planned at one go
    LAYER_BITS = 6


cdef inline void plan_contacts(
    Model m, Run run, People people, int row, int state, uint32_t stamp, uint32_t done, double end, Stream *s
) noexcept nogil:
    """Plan contacts from now until `end`. `done` counts those planned before, and gives each its address."""
    cdef int64_t home = home_of(people, row), first, last, entry
    cdef double strength, gap, time = run.now, spent = 0, reach = run.rates.reach[state]
    cdef const Infection *own = &people.infection[row] if m.personal else NULL
    cdef uint64_t word
    cdef uint32_t k
    cdef bint even = not m.contacts.weights.shape[0]
    if home >= people.population:
        return
    first, last = m.contacts.first[home], m.contacts.first[home + 1]
    if first == last:
        return
    strength = m.contacts.weight_before(first, last)
    if m.contacts.loop:
        end = min(end, run.queue.horizon)
        if own:
            reach, end = reach * highest_level(m, own), min(end, own.closes) if m.has_loads else end
        if reach > 0:
            plan_replayed(m, run, people, row, stamp, done, end, first, last, reach, s)
        return
    gap = 1 / (reach * strength)
    if own:
        spent = spent_by(m, own, time)
    for k in range(done, done + BATCH):
        word = next_word(s)
        if own:
            spent += exponential_from(s, word >> 56, half_uniform(<uint32_t>(word >> 24))) * gap
            time = max(time_spending(m, own, spent), run.now)
        else:
            time += exponential_from(s, word >> 56, half_uniform(<uint32_t>(word >> 24))) * gap
        if time >= end:
            return
        entry = among_equals(word, last - first) if even else -1
        entry = first + entry if entry >= 0 else m.contacts.entry_at(first, last, uniform(s) * strength)
        plan_contact(m, run, people, time, row, stamp, k, entry)
    run.queue.push(Event(time, row, stamp, MORE_CONTACTS, done + BATCH))


cdef inline int64_t among_equals(uint64_t word, int64_t count) noexcept nogil:
    """A pick by a word's lowest 24 bits, or -1 in the uneven remainder (Lemire 2019, doi:10.1145/3230636)."""
    cdef uint64_t product = (word & 0xFFFFFF) * count
    cdef int64_t rest = product & 0xFFFFFF
    return <int64_t>(product >> 24) if rest >= count or rest >= 0x1000000 % count else -1


cdef inline void plan_contact(
    Model m, Run run, People people, double time, int row, uint32_t stamp, uint32_t number, int64_t entry
) noexcept nogil:
    cdef int target = m.contacts.neighbour[entry]
    if not m.spent[people.classes[target] >> 1]:
        run.queue.push(Event(time, row, stamp, target, number << LAYER_BITS | m.contacts.layer_of(entry)))


cdef void plan_replayed(
    Model m, Run run, People people, int row, uint32_t stamp, uint32_t done, double end,
    int64_t first, int64_t last, double reach, Stream *s
) noexcept nogil:
    """Each entry of a replay holds a Poisson number of contacts, with the mean reach * weight * loop.

    The process runs along the entries' weights, lap after lap, and each contact takes a uniform time in its entry.
    """
    cdef double loop = m.contacts.loop, step = m.contacts.step, strength = m.contacts.weight_before(first, last)
    cdef double shift = run.offset % <int64_t>loop
    cdef double lap = floor((run.now + shift - step) / loop), laps, begins, time, resume = INFINITY
    cdef int64_t entry = first_above(&m.contacts.start[0], first, last, run.now + shift - step - lap * loop)
    cdef double weight = m.contacts.weight_before(first, entry)
    cdef uint32_t number = done
    while not run.failed:
        weight += exponential(s) / (reach * loop)
        laps = floor(weight / strength)
        lap += laps
        weight = max(0.0, weight - laps * strength)
        entry = m.contacts.entry_at(first, last, weight)
        begins = lap * loop + m.contacts.start[entry] - shift
        if not begins < end:
            break
        time = begins + uniform(s) * step
        if run.now <= time < end:
            plan_contact(m, run, people, time, row, stamp, number, entry)
            number += 1
            if number == done + BATCH and begins + step < end:
                end = resume = begins + step
    run.queue.push(Event(resume, row, stamp, MORE_CONTACTS, number))


cdef inline void meet(Model m, Run run, People people, Event event) noexcept nogil:
    cdef int old = people.classes[event.what], theirs, layer, state, place
    cdef int k = run.rates.caught_first[old >> 1], last = run.rates.caught_first[(old >> 1) + 1]
    cdef double kept, x
    cdef const Infection *own
    if k == last or people.stamps[event.who] != event.stamp:
        return
    theirs, layer, kept = people.classes[event.who], event.detail & ((1 << LAYER_BITS) - 1), people.crowding
    state = theirs >> 1
    if m.edges_vary and not m.layer_open[layer, weekday(run)]:
        return
    if run.rates.layer_share.shape[0]:
        kept *= run.rates.layer_share[layer]
    if m.has_loads and m.contacts.loop:
        own = &people.infection[event.who]
        kept *= on_triangle(run.now, own.opens, own.peaks, own.closes)
    if theirs & 1:
        kept *= m.layer_leak[layer]
    if old & 1:
        kept *= m.layer_leak[layer]
    if m.infectiousness is not None:
        kept *= m.infectiousness.at(run.now - people.infected_at[event.who])
    if kept * run.rates.along_edge[k, state] < run.rates.reach[state]:
        if kept == 0:
            return
        x = addressed(run.key, TRANSMISSION, event.detail, event.who, event.stamp) * run.rates.reach[state] / kept
        while x >= run.rates.along_edge[k, state]:
            x -= run.rates.along_edge[k, state]
            k += 1
            if k == last:
                return
    place = place_of(m, people, event.what)
    infect(m, run, people, event.what, old, place, run.rates.caught_target[k], ALONG_EDGE, id_of(people, event.who))


cdef inline void fetch_ahead(Model m, Run run, People people) noexcept nogil:
    """Ask the processor for the rows of the events to come: first the person, and later their neighbours."""
    cdef Py_ssize_t k = run.queue.taken + 12
    cdef int row
    cdef int64_t entry
    if k < run.queue.ready.size and not m.measuring:
        row = run.queue.ready.at[k].who
        prefetch(&people.stamps[row])
        prefetch(&people.classes[row])
        row = min(max(run.queue.ready.at[k].what, 0), people.population)
        prefetch(&people.classes[0] + row)
        prefetch(&people.stamps[0] + row)
        prefetch(&m.contacts.first[row])
        entry = m.contacts.first[max(run.queue.ready.at[k - 6].what, 0)]
        if entry < m.contacts.neighbour.shape[0]:
            prefetch(&m.contacts.neighbour[entry])
            prefetch(&m.contacts.neighbour[entry] + 12)
            if m.contacts.weights.shape[0]:
                prefetch(&m.contacts.running[entry])
                prefetch(&m.contacts.running[entry] + 8)
