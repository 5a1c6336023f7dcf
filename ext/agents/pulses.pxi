# Moves on set days: imports, doses and the like.

@cython.final
cdef class Pulse(Timed):
    cdef public const uint8_t[::1] eligible  # by class
    cdef public const int32_t[::1] target, failed_target
    cdef public double count, share, failure  # `count` is negative where there is a share
    cdef public bint is_dose, covers_newcomers
    cdef public const int32_t[::1] rank  # by row or by group; empty where nobody goes first
    cdef public bint rank_of_groups
    cdef public int ranks


cdef inline bint covers(Engine e, Pulse pulse, int64_t home) noexcept nogil:
    if home >= e.people:
        return pulse.covers_newcomers
    return pulse.rank_of_groups or not pulse.rank.shape[0] or pulse.rank[home] >= 0


cdef void run_pulse(Engine e, Pulse pulse) noexcept nogil:
    cdef Stream s
    cdef Py_ssize_t k
    cdef int row, c
    cdef double chance = pulse.share
    open_stream(&s, e.key, PULSING, pulse.number, 0, e.day)
    for c in range(e.gone + 1):
        e.accepted[c] = pulse.eligible[c] and c >> 1 < e.first_case
    if pulse.count >= 0:
        chance = pulse.count and pulse.count / count_accepted(e)
    if e.held_still:
        e.chosen.size = 0
    elif pulse.count < 0:
        choose_share(e, pulse.share, &s, by_class(e))
    elif pulse.rank.shape[0]:
        choose_by_rank(e, pulse, rounded(&s, pulse.count), &s)
    else:
        choose_count(e, rounded(&s, pulse.count), &s, by_class(e))
    for row in range(e.people, e.rows if e.measuring else 0):
        c = e.classes[row]
        if c >> 1 >= e.first_case and pulse.eligible[c]:
            if happens(chance, e.key, PULSING, pulse.number, id_of(e, row), e.day):
                e.chosen.add(row)
    for k in range(e.chosen.size):
        if k + 24 < e.chosen.size:
            fetch_rows(e, e.chosen.at[k + 24], e.chosen.at[k + 12])
        row = e.chosen.at[k]
        if covers(e, pulse, home_of(e, row)):
            e.totals[DOSES] += pulse.is_dose
            if happens(pulse.failure, e.key, DOSE_FAILURE, pulse.number, id_of(e, row), e.day):
                move(e, row, pulse.failed_target[e.classes[row] >> 1], BY_PULSE, pulse.number)
            else:
                move(e, row, pulse.target[e.classes[row] >> 1], BY_PULSE, pulse.number)


cdef inline int rank_of(Engine e, Pulse pulse, int row) noexcept nogil:
    """-1 for someone who cannot be chosen. Newcomers go last, unless their group places them."""
    if not e.accepted[e.classes[row]]:
        return -1
    if pulse.rank_of_groups:
        return pulse.rank[group_of(e, row)]
    if row < e.people:
        return pulse.rank[row]
    return pulse.ranks if pulse.covers_newcomers else -1


cdef void choose_by_rank(Engine e, Pulse pulse, int64_t wanted, Stream *s) noexcept nogil:
    """Whole ranks while the count lasts, and a random part of the rank in which it runs out."""
    cdef int row, rank, last = 0
    cdef int64_t left
    e.chosen.size = 0
    if not (wanted and count_accepted(e) and has_room(e.tally, pulse.ranks + 1)):
        return
    for rank in range(pulse.ranks + 1):
        e.tally.at[rank] = 0
    for row in range(e.rows):
        rank = rank_of(e, pulse, row)
        if rank >= 0:
            e.tally.at[rank] += 1
    while last < pulse.ranks and wanted > e.tally.at[last]:
        wanted -= e.tally.at[last]
        last += 1
    left = e.tally.at[last]
    for row in range(e.rows):
        rank = rank_of(e, pulse, row)
        if rank == last and wanted:
            if below(s, left) < wanted:
                e.chosen.add(row)
                wanted -= 1
            left -= 1
        elif 0 <= rank < last:
            e.chosen.add(row)
