# Reaching the contacts or the group of someone who has tested positive.

@cython.final
cdef class Tracing(Table):
    cdef public int number, start, end, delay, quarantine_days, groups, cases, within
    cdef public bint contacts, test
    cdef public double chance, min_weight
    cdef public const uint8_t[::1] layers, after  # by layer, and by programme
    cdef public const int32_t[::1] labels         # by row; empty where the groups are the model's
    cdef public const uint8_t[::1] exempt         # by state; empty for nobody
    cdef public const int32_t[::1] members, member_first
    cdef int32_t[::1] traced_on, traced_from  # by group: several positives on one day reach a group once
    cdef int64_t[:, ::1] case_day, case_person  # [group, case]: the latest positives of different people

    def prepare(self):
        self.case_day, self.case_person = np.zeros((2, self.groups, self.cases if self.cases > 1 else 0), np.int64)
        self.traced_on, self.traced_from = np.zeros((2, self.groups), np.int32)


cdef void clear_tracing(Tracing t) noexcept nogil:
    cdef int group, k
    for group in range(t.groups):
        t.traced_on[group] = -1
        for k in range(t.case_day.shape[1]):
            t.case_day[group, k], t.case_person[group, k] = -t.within, -1


cdef void plan_tracing(Run run, People people, Tracing t, int row, uint32_t result, bint here) noexcept nogil:
    """Tracing goes ahead even if the positive has left by then."""
    cdef int group = result >> GROUP_SHIFT
    cdef uint32_t detail = group << GROUP_SHIFT | t.number << 8 | (result & 255)
    if not t.start <= run.day <= t.end or (row >= people.population and (t.contacts or t.labels.shape[0])):
        return
    if not here and row >= people.population:
        row = -1
    if t.labels.shape[0]:
        group = t.labels[row]
    if t.cases == 1 or (group >= 0 and has_enough_cases(t, group, id_of(people, row), run.day)):
        plan(run, people, run.day + t.delay, TRACE, row, detail)


cdef bint has_enough_cases(Tracing t, int group, int64_t person, int day) noexcept nogil:
    cdef int k, place = 0
    for k in range(t.cases):
        if t.case_person[group, k] == person and person >= 0:
            place = k
            break
        if t.case_day[group, k] < t.case_day[group, place]:
            place = k
    t.case_day[group, place], t.case_person[group, place] = day, person
    for k in range(t.cases):
        if t.case_day[group, k] <= day - t.within:
            return False
    return True


cdef void trace(Model m, Run run, People people, Tracing t, Programme p, int row, int group) noexcept nogil:
    """`row` is -1 for a newcomer who has left."""
    cdef int64_t k
    cdef int other
    if t.contacts:
        for k in range(m.network.first[row], m.network.first[row + 1]):
            if t.layers[m.network.layer_of(k)] and m.network.weight(k) >= t.min_weight:
                reach_person(m, run, people, t, p, m.network.neighbour[k], row + 1)
        return
    if t.labels.shape[0]:
        group = t.labels[row]
    if group < 0:
        return
    if t.traced_on[group] == run.day:
        if t.traced_from[group] != row and t.traced_from[group] >= 0:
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
    if not m.in_contact[c >> 1] or (t.exempt.shape[0] and t.exempt[c >> 1]):
        return
    if not happens(t.chance, run.key, REACHING, through << 8 | t.number, id_of(people, row), run.day):
        return
    if t.test and not c & 1:
        if not p.queued[row]:
            p.waiting.add(row)
        p.queued[row] = TRACED
    if t.quarantine_days:
        isolate(m, run, people, row, t.quarantine_days)
