# Reaching the contacts or the group of someone who has tested positive.

@cython.final
cdef class Tracing(Table):
    cdef public int number, start, end, delay, quarantine_days, groups
    cdef public bint contacts, test
    cdef public double chance, min_weight
    cdef public const uint8_t[::1] layers, after  # by layer, and by programme
    cdef public const int32_t[::1] labels         # by row; empty where the groups are the model's
    cdef public const int32_t[::1] members, member_first
    cdef int32_t[::1] traced_on, traced_from  # by group: several positives on one day reach a group once

    def prepare(self, Engine e):
        self.traced_on, self.traced_from = np.zeros((2, self.groups), np.int32)


cdef void clear_tracing(Tracing t) noexcept nogil:
    cdef int group
    for group in range(t.groups):
        t.traced_on[group] = -1


cdef inline void plan_tracing(Engine e, Tracing t, int row, int programme) noexcept nogil:
    if t.after[programme] and t.start <= e.day <= t.end:
        plan(e, e.day + t.delay, TRACE, row, t.number << 8 | programme)


cdef void trace(Engine e, Tracing t, Programme p, int row) noexcept nogil:
    cdef int64_t k
    cdef int group, other
    if row >= e.people and (t.contacts or t.labels.shape[0]):
        return
    if t.contacts:
        for k in range(e.network.first[row], e.network.first[row + 1]):
            if t.layers[e.network.layer_of(k)] and e.network.weight(k) >= t.min_weight:
                reach_person(e, t, p, e.network.neighbour[k], row + 1)
        return
    group = t.labels[row] if t.labels.shape[0] else group_of(e, row)
    if group < 0:
        return
    if t.traced_on[group] == e.day:
        if t.traced_from[group] != row:
            reach_person(e, t, p, t.traced_from[group], 0)
        return
    t.traced_on[group], t.traced_from[group] = e.day, row
    if t.labels.shape[0]:
        for k in range(t.member_first[group], t.member_first[group + 1]):
            if t.members[k] != row:
                reach_person(e, t, p, t.members[k], 0)
    else:
        for other in range(e.rows):
            if other != row and group_of(e, other) == group:
                reach_person(e, t, p, other, 0)


cdef void reach_person(Engine e, Tracing t, Programme p, int row, uint64_t through) noexcept nogil:
    cdef int c = e.classes[row]
    if not e.in_contact[c >> 1]:
        return
    if not happens(t.chance, e.key, REACHING, through << 8 | t.number, id_of(e, row), e.day):
        return
    if t.test and not c & 1:
        if not p.queued[row]:
            p.waiting.add(row)
        p.queued[row] = TRACED
    if t.quarantine_days:
        isolate(e, row, t.quarantine_days)
