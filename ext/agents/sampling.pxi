# Choosing people at random from the classes marked in `accepted`. The result is in `chosen`.
#
# Where everyone mixes evenly, `order` lets these go straight to a class. On a network they go by row, so
# that two runs with the same seed choose the same people as far as they can.

cdef inline bint by_class(Engine e) noexcept nogil:
    return e.pooled and not e.on_network


cdef int64_t count_accepted(Engine e) noexcept nogil:
    cdef int c
    cdef double total = 0
    for c in range(e.gone + 1):
        total += e.count[c] * e.accepted[c]
    return <int64_t>total


cdef inline int64_t skip(Stream *s, double hazard) noexcept nogil:
    """How many trials fail before one succeeds, where each fails with the chance exp(-hazard)."""
    return 0 if hazard == INFINITY else <int64_t>min(exponential(s) / hazard, 4e9)


cdef void add_share_of_class(Engine e, int c, double chance, Stream *s) noexcept nogil:
    cdef double hazard = INFINITY if chance >= 1 else -log1p(-chance)
    cdef int64_t place = e.class_first[c] + skip(s, hazard), end = e.class_first[c] + <int64_t>e.count[c]
    while place < end:
        prefetch(&e.order[min(place + 256, end - 1)])
        e.chosen.add(e.order[place])
        place += 1 + skip(s, hazard)


cdef void choose_share(Engine e, double chance, Stream *s, bint sorted_by_class) noexcept nogil:
    """Each person with the same chance."""
    cdef double hazard = INFINITY if chance >= 1 else -log1p(-chance)
    cdef int64_t row
    cdef int c
    e.chosen.size = 0
    if chance <= 0 or not count_accepted(e):
        return
    if sorted_by_class:
        for c in range(e.gone):
            if e.accepted[c] and e.count[c]:
                add_share_of_class(e, c, chance, s)
        return
    row = skip(s, hazard)
    while row < e.rows:
        if e.accepted[e.classes[row]]:
            e.chosen.add(<int32_t>row)
        row += 1 + skip(s, hazard)


cdef void choose_count(Engine e, int64_t wanted, Stream *s, bint sorted_by_class) noexcept nogil:
    """So many people, or all if there are fewer."""
    cdef int64_t left = count_accepted(e), among = left if sorted_by_class else e.rows, k
    cdef int row
    if wanted >= left:
        choose_share(e, 1, s, sorted_by_class)
        return
    e.chosen.size = 0
    if not has_room(e.chosen, wanted + 1):
        return
    if wanted * among <= (left - wanted) * (among // 4):
        while e.chosen.size < wanted:
            row = accepted_member(e, below(s, among)) if sorted_by_class else <int>below(s, among)
            if e.accepted[e.classes[row]] and not e.marks[row] & CHOSEN:
                e.marks[row] |= CHOSEN
                e.chosen.add(row)
        for k in range(wanted):
            e.marks[e.chosen.at[k]] ^= CHOSEN
        return
    # Too many draws would miss. Go through everyone, taking each with the chance still wanted / still left.
    k = 0
    while e.chosen.size < wanted:
        row = accepted_member(e, k) if sorted_by_class else <int>k
        k += 1
        if e.accepted[e.classes[row]]:
            e.chosen.at[e.chosen.size] = row
            e.chosen.size += below(s, left) < wanted - e.chosen.size
            left -= 1


cdef inline int accepted_member(Engine e, int64_t rank) noexcept nogil:
    cdef int c = 0
    while not e.accepted[c] or rank >= e.count[c]:
        rank -= <int64_t>e.count[c] * e.accepted[c]
        c += 1
    return e.order[e.class_first[c] + rank]


cdef void shuffle_by_label(
    Engine e, Rows people, const int32_t *labels, bint of_groups, int kinds, Stream *s
) noexcept nogil:
    """Sort by label, which is by row or by group and below `kinds`, with ties in a random order."""
    cdef Py_ssize_t k
    cdef int label, total = 0
    people.shuffle(s)
    if labels == NULL or not (has_room(e.tally, kinds) and has_room(e.spare, people.size)):
        return
    for k in range(kinds):
        e.tally.at[k] = 0
    for k in range(people.size):
        e.spare.at[k] = people.at[k]
        e.tally.at[labels[group_of(e, people.at[k]) if of_groups else people.at[k]]] += 1
    for k in range(kinds):
        e.tally.at[k], total = total, total + e.tally.at[k]
    for k in range(people.size):
        label = labels[group_of(e, e.spare.at[k]) if of_groups else e.spare.at[k]]
        people.at[e.tally.at[label]] = e.spare.at[k]
        e.tally.at[label] += 1


cdef inline int group_of(Engine e, int row) noexcept nogil:
    return (e.classes[row] >> 1) // (e.compartments * e.statuses)
