# What a clinic can believe about each person, from the results that have come.
#
# A person is a Markov chain over phases, a step a day. Over the last WINDOW days, a forward and a backward pass
# give the chance that they were infectious on each day, and the slope of their likelihood in the force of infection
# on that day. Neighbours pass these on: the first as force, the second as evidence on who infected whom. This is
# belief propagation, to first order in each edge, with at most one round a day.
#
# Arrays are [day, ..., person], so that the passes run over people in the processor's vector units.

cdef enum:
    WINDOW = 12          # days, of which the last is today
    TODAY = WINDOW - 1
    LANES = 2 * WINDOW   # what one person tells a neighbour: by day their infectiousness, and then their slope
    SUSCEPTIBLE = TODAY  # the lane that has today's susceptibility instead

cdef extern from *:  # Cython would write a plain 1 as a double, and so halve the speed of a loop
    const float ONE "1.0f"
    const float HALF "0.5f"

cdef struct Link:  # a step of the chain
    int32_t source
    int32_t target
    float chance

cdef Link a_link
LINK = np.asarray(<Link[:1]>&a_link).dtype


@cython.final
cdef class Chain(Table):
    """Arrays are by phase unless they say otherwise."""

    cdef public const Link[::1] steps
    cdef public const float[::1] start, entry, susceptible
    cdef public const float[::1] infectious    # over a day; the highest is 1
    cdef public const float[:, ::1] positive   # [programme, phase]: the chance of a positive result
    cdef public const int32_t[:, ::1] after    # [programme, phase]: where a positive result puts someone


@cython.final
cdef class Beliefs:
    cdef Chain chain
    cdef int people, phases, programmes
    cdef float[:, :, ::1] results        # [day, programme]: 1 if positive, -1 if negative or pending, else 0
    cdef Records moves                   # by positive results: when, who, and by which programme
    cdef float[:, ::1] force, evidence   # from neighbours. Evidence is the likelihood ratio of being infectious - 1.
    cdef float[:, ::1] infectious, slope
    cdef float[:, :, ::1] chances        # [day, phase], given what is known of that day and those before
    cdef float[:, ::1] later, earlier    # [phase]: the likelihood of what follows
    cdef float[::1] total, caught, hazard

    def __init__(self, Chain chain, int people, Records moves):
        self.chain, self.people, self.moves = chain, people, moves
        self.phases, self.programmes = chain.start.shape[0], chain.after.shape[0]
        self.results = np.zeros((WINDOW, self.programmes, people), np.float32)
        self.force, self.evidence, self.infectious, self.slope = np.zeros((4, WINDOW, people), np.float32)
        self.chances = np.zeros((WINDOW, self.phases, people), np.float32)
        self.later, self.earlier = np.zeros((2, self.phases, people), np.float32)
        self.total, self.caught, self.hazard = np.zeros((3, people), np.float32)


cdef inline void fill(float *out, float value, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = value


cdef inline void add_scaled(float *out, const float *values, float scale, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size if scale else 0):
        out[i] += scale * values[i]


cdef inline void slide(float *by_day, Py_ssize_t size) noexcept nogil:
    memmove(by_day, by_day + size, TODAY * size * sizeof(float))
    fill(by_day + TODAY * size, 0, size)


cdef void start_beliefs(Beliefs b) noexcept nogil:
    b.moves.size = 0
    fill(&b.results[0, 0, 0], 0, <Py_ssize_t>WINDOW * b.programmes * b.people)
    fill(&b.force[0, 0], 0, <Py_ssize_t>WINDOW * b.people)
    fill(&b.evidence[0, 0], 0, <Py_ssize_t>WINDOW * b.people)
    fill(&b.infectious[0, 0], 0, <Py_ssize_t>WINDOW * b.people)
    fill(&b.slope[0, 0], 0, <Py_ssize_t>WINDOW * b.people)


cdef void next_day(Beliefs b, int day) noexcept nogil:
    """Move the window on, so that it ends with `day`. The chances of its first day are not worked out again."""
    cdef Py_ssize_t i, kept = 0
    slide(&b.chances[0, 0, 0], <Py_ssize_t>b.phases * b.people)
    slide(&b.results[0, 0, 0], <Py_ssize_t>b.programmes * b.people)
    slide(&b.force[0, 0], b.people)
    slide(&b.evidence[0, 0], b.people)
    for i in range(b.moves.size):
        if b.moves.at[i].time >= day - TODAY:
            b.moves.at[kept] = b.moves.at[i]
            kept += 1
    b.moves.size = kept


cdef void weigh_results(Beliefs b, float *by_phase, int t) noexcept nogil:
    cdef Py_ssize_t i, n = b.people
    cdef int programme, k
    cdef float chance
    cdef float *out
    cdef const float *result
    for programme in range(b.programmes):
        result = &b.results[t, programme, 0]
        for k in range(b.phases):
            out, chance = by_phase + k * n, b.chain.positive[programme, k]
            for i in range(n):  # 1 for no result, `chance` for a positive, and 1 - `chance` for a negative
                out[i] *= ONE + result[i] * (chance - HALF - HALF * result[i])


cdef void weigh_evidence(Beliefs b, float *by_phase, int t) noexcept nogil:
    cdef Py_ssize_t i, n = b.people
    cdef int k
    cdef float level
    cdef float *out
    cdef const float *evidence = &b.evidence[t, 0]
    for k in range(b.phases):
        out, level = by_phase + k * n, b.chain.infectious[k]
        for i in range(n if level else 0):
            out[i] *= ONE + level * evidence[i]


cdef void move_positives(Beliefs b, float *by_phase, double time, bint backward) noexcept nogil:
    """Results act at the start of a day, or at half a day if they come from that day's tests."""
    cdef Py_ssize_t number, here, there
    cdef int k
    for number in range(b.moves.size):
        for k in range(b.phases if b.moves.at[number].time == time else 0):
            here = <Py_ssize_t>k * b.people + b.moves.at[number].person
            there = <Py_ssize_t>b.chain.after[b.moves.at[number].other, k] * b.people + b.moves.at[number].person
            if backward:
                by_phase[here] = by_phase[there]
            elif here != there:
                by_phase[there] += by_phase[here]
                by_phase[here] = 0


cdef inline void set_hazard(Beliefs b, int t) noexcept nogil:
    """The chance that the day's force infects someone who is fully susceptible."""
    cdef Py_ssize_t i
    cdef float *hazard = &b.hazard[0]
    cdef const float *force = &b.force[t, 0]
    for i in range(b.people):
        hazard[i] = force[i] / (ONE + force[i])


cdef void forward(Beliefs b, int day, int first) noexcept nogil:
    """Work out the chances anew from a place in the window on."""
    cdef Py_ssize_t i, n = b.people
    cdef int t, k
    cdef float *now
    cdef float *row
    cdef float *total = &b.total[0]
    for t in range(max(first, TODAY - day), WINDOW):
        now = &b.chances[t, 0, 0]
        if t == TODAY - day:
            for k in range(b.phases):
                fill(now + k * n, b.chain.start[k], n)
        else:
            pass_a_day(b, t - 1)
        move_positives(b, now, day - TODAY + t, False)
        weigh_results(b, now, t)
        move_positives(b, now, day - TODAY + t + 0.5, False)
        weigh_evidence(b, now, t)
        fill(total, 0, n)
        for k in range(b.phases):
            add_scaled(total, now + k * n, 1, n)
        for i in range(n):
            total[i] = ONE / total[i]
        for k in range(b.phases):
            row = now + k * n
            for i in range(n):
                row[i] *= total[i]


cdef void pass_a_day(Beliefs b, int t) noexcept nogil:
    cdef Py_ssize_t i, n = b.people, size = n * b.phases
    cdef int k
    cdef float level
    cdef float *row
    cdef float *caught = &b.caught[0]
    cdef float *hazard = &b.hazard[0]
    cdef float *spared = &b.later[0, 0]
    cdef float *after = &b.chances[t + 1, 0, 0]
    set_hazard(b, t)
    fill(caught, 0, n)
    memcpy(spared, &b.chances[t, 0, 0], size * sizeof(float))
    for k in range(b.phases):
        row, level = spared + k * n, b.chain.susceptible[k]
        for i in range(n if level else 0):
            caught[i] += row[i] * level * hazard[i]
            row[i] *= ONE - level * hazard[i]
    fill(after, 1e-14, size)  # Nothing is quite ruled out, and numbers next to 0 are slow.
    for k in range(b.chain.steps.shape[0]):
        row = after + b.chain.steps[k].target * n
        add_scaled(row, spared + b.chain.steps[k].source * n, b.chain.steps[k].chance, n)
    for k in range(b.phases):
        add_scaled(after + k * n, caught, b.chain.entry[k], n)


cdef void backward(Beliefs b, int day) noexcept nogil:
    """Follows `forward`, and fills in `infectious` and `slope`."""
    cdef Py_ssize_t i, n = b.people, size = n * b.phases
    cdef int t, k
    cdef float level, gain
    cdef float *row
    cdef float *slope
    cdef float *infectious
    cdef const float *chance
    cdef float *later = &b.later[0, 0]
    cdef float *earlier = &b.earlier[0, 0]
    cdef float *total = &b.total[0]
    cdef float *caught = &b.caught[0]
    cdef float *hazard = &b.hazard[0]
    fill(later, 1, size)
    for t in range(TODAY - 1, max(0, TODAY - day) - 1, -1):
        slope, infectious = &b.slope[t, 0], &b.infectious[t, 0]
        set_hazard(b, t)
        fill(earlier, 0, size)
        fill(caught, 0, n)
        fill(slope, 0, n)
        fill(infectious, 0, n)
        fill(total, 1e-35, n)
        for k in range(b.chain.steps.shape[0]):
            row = earlier + b.chain.steps[k].source * n
            add_scaled(row, later + b.chain.steps[k].target * n, b.chain.steps[k].chance, n)
        for k in range(b.phases):
            add_scaled(caught, later + k * n, b.chain.entry[k], n)
        for k in range(b.phases):
            row, chance, level = earlier + k * n, &b.chances[t, k, 0], b.chain.susceptible[k]
            for i in range(n if level else 0):
                gain = level * (caught[i] - row[i])
                slope[i] += chance[i] * gain
                row[i] += hazard[i] * gain
            level = b.chain.infectious[k]
            for i in range(n):
                total[i] += chance[i] * row[i]
            for i in range(n if level else 0):
                infectious[i] += level * chance[i] * row[i]
        for i in range(n):
            total[i] = ONE / total[i]
            infectious[i] *= total[i]
            slope[i] *= total[i] * (ONE - hazard[i]) * (ONE - hazard[i])
        for k in range(b.phases):
            row = earlier + k * n
            for i in range(n):
                row[i] *= total[i]
        weigh_evidence(b, earlier, t)
        move_positives(b, earlier, day - TODAY + t + 0.5, True)
        weigh_results(b, earlier, t)
        move_positives(b, earlier, day - TODAY + t, True)
        later, earlier = earlier, later
