# Even mixing where each infection has its own infectiousness, so that hazards cannot be pooled.
#
# An infectious person emits contacts at `mixed_reach`, which bounds the hazard on anyone, and each goes to one of
# those who are present. When its time comes it is kept with the chance true hazard / bound.

cdef enum:
    MIXED = (1 << LAYER_BITS) - 1  # in the place of a contact's layer


cdef void plan_mixing(
    Model m, Run run, People people, int row, int state, uint32_t stamp, uint32_t done, double end, Stream *s
) noexcept nogil:
    cdef const Infection *own = &people.infection[row]
    cdef double gap = 1 / (run.rates.mixed_reach[state] * people.crowd), spent = spent_by(m, own, run.now), time = 0
    cdef uint64_t word
    cdef uint32_t k
    cdef int target
    for k in range(done, done + BATCH):
        word = next_word(s)
        spent += exponential_from(s, word >> 56, half_uniform(<uint32_t>(word >> 24))) * gap
        time = max(time_spending(m, own, spent), run.now)
        if time >= end:
            return
        target = <int>among_equals(word, people.population)
        if target < 0:
            target = <int>below(s, people.population)
        if m.population_varies or not m.spent[people.classes[target] >> 1]:
            run.queue.push(Event(time, row, stamp, target, k << LAYER_BITS | MIXED))
    run.queue.push(Event(time, row, stamp, MORE_MIXING, done + BATCH))


cdef void meet_by_mixing(Model m, Run run, People people, Event event) noexcept nogil:
    cdef Stream s
    cdef int row = event.what, old, k, last, theirs = people.classes[event.who], state = theirs >> 1
    cdef double kept = 1, x
    cdef bint newcomers = people.next_serial > people.population
    if people.stamps[event.who] != event.stamp or not people.present:
        return
    if m.population_varies and (newcomers or not m.in_contact[people.classes[row] >> 1]):
        open_stream(&s, run.key, MEETING, event.detail, event.who, event.stamp)
        while True:
            row = <int>below(&s, people.rows if newcomers else people.population)
            if m.in_contact[people.classes[row] >> 1]:
                break
    old = people.classes[row]
    k, last = run.rates.caught_first[old >> 1], run.rates.caught_first[(old >> 1) + 1]
    if k == last:
        return
    if m.mass_action:
        kept = people.present / people.crowd
    if m.on_network and row < people.population and home_of(people, event.who) < people.population:
        kept *= m.kept_inside
    if theirs & 1:
        kept *= m.mixed_leak
    if old & 1:
        kept *= m.mixed_leak
    if m.infectiousness is not None:
        kept *= m.infectiousness.at(run.now - people.infected_at[event.who])
    if kept * run.rates.by_mixing[k, state] < run.rates.mixed_reach[state]:
        if kept == 0:
            return
        x = addressed(run.key, TRANSMISSION, event.detail, event.who, event.stamp) * run.rates.mixed_reach[state] / kept
        while x >= run.rates.by_mixing[k, state]:
            x -= run.rates.by_mixing[k, state]
            k += 1
            if k == last:
                return
    state = run.rates.caught_target[k]
    infect(m, run, people, row, old, place_of(m, people, row), state, BY_MIXING, id_of(people, event.who))


cdef inline void fetch_infections(Model m, Run run, People people) noexcept nogil:
    """Ask the processor for the rows that the events to come will need."""
    cdef Py_ssize_t k = run.queue.taken + 8
    cdef int row
    if k < run.queue.ready.size and not m.measuring:
        row = run.queue.ready.at[k].who
        prefetch(&people.stamps[row])
        prefetch(&people.classes[row])
        row = max(run.queue.ready.at[k].what, 0)
        prefetch(&people.stamps[row])
        prefetch(&people.classes[row])
        prefetch(&people.infections[row])
        prefetch(&people.infection[row].rises)
        prefetch(&people.infection[row].total)
