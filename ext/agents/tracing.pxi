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

    def prepare(self):
        self.traced_on, self.traced_from = np.zeros((2, self.groups), np.int32)


cdef void clear_tracing(Tracing t) noexcept nogil:
    cdef int group
    for group in range(t.groups):
        t.traced_on[group] = -1


cdef inline void plan_tracing(Run run, People people, Tracing t, int row, int programme) noexcept nogil:
    if t.start <= run.day <= t.end:
        plan(run, people, run.day + t.delay, TRACE, row, t.number << 8 | programme)


cdef void trace(Model m, Run run, People people, Tracing t, Programme p, int row) noexcept nogil:
    cdef int64_t k
    cdef int group, other
    if row >= people.population and (t.contacts or t.labels.shape[0]):
        return
    if t.contacts:
        for k in range(m.network.first[row], m.network.first[row + 1]):
            if t.layers[m.network.layer_of(k)] and m.network.weight(k) >= t.min_weight:
                reach_person(m, run, people, t, p, m.network.neighbour[k], row + 1)
        return
    group = t.labels[row] if t.labels.shape[0] else group_of(m, people, row)
    if group < 0:
        return
    if t.traced_on[group] == run.day:
        if t.traced_from[group] != row:
            reach_person(m, run, people, t, p, t.traced_from[group], 0)
        return
    t.traced_on[group], t.traced_from[group] = run.day, row
    if t.labels.shape[0]:
        for k in range(t.member_first[group], t.member_first[group + 1]):
            if t.members[k] != row:
                reach_person(m, run, people, t, p, t.members[k], 0)
    else:
        for other in range(people.rows):
            if other != row and group_of(m, people, other) == group:
                reach_person(m, run, people, t, p, other, 0)


cdef void reach_person(
    Model m, Run run, People people, Tracing t, Programme p, int row, uint64_t through
) noexcept nogil:
    cdef int c = people.classes[row]
    if not m.in_contact[c >> 1]:
        return
    if not happens(t.chance, run.key, REACHING, through << 8 | t.number, id_of(people, row), run.day):
        return
    if t.test and not c & 1:
        if not p.queued[row]:
            p.waiting.add(row)
        p.queued[row] = TRACED
    if t.quarantine_days:
        isolate(m, run, people, row, t.quarantine_days)
