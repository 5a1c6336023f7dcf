# What is drawn for each infection: its viral load, its infectiousness, and the onset of symptoms.
#
# Draws are addressed by the person and the number of their infection, so paired runs give someone the same curve.
# Contacts are a Poisson process in "spent infectiousness", the integral of a person's infectiousness over time.

cdef struct Law:  # see epispec.model.distributions
    int64_t kind
    double low, high, a, b

cdef Law a_law
LAW = np.asarray(<Law[:1]>&a_law).dtype


@cython.final
cdef class Course(Table):
    """How infections run."""

    cdef public const Law[::1] laws  # latent, rise, peak, fall and onset; empty with no viral load
    cdef public double floor, threshold, mean_total
    cdef public double superspreading  # 0 for none
    cdef public double symptomatic, stay_home
    cdef public int days_at_home       # 0 for as long as they are infected
    cdef public const uint8_t[::1] onset_in  # by state; empty where the viral load gives the onset
    cdef public bint onset_matters     # to more than the log


cdef inline double drawn(Stream *s, const Law *law) noexcept nogil:
    cdef double x
    if law.kind == FIXED:
        return law.low
    if law.kind == UNIFORM:
        return law.low + (law.high - law.low) * uniform(s)
    while True:
        if law.kind == GAMMA:
            x = law.b * gamma(s, law.a)
        else:
            x = law.a + law.b * quick_normal(s)
            x = exp(x) if law.kind == LOGNORMAL else x
        if law.low <= x <= law.high:
            return x


cdef void draw_infection(Model m, Run run, People people, int row) noexcept nogil:
    cdef Stream s
    cdef Infection *own
    cdef double latent = 0, rise = 0, fall = 0, above
    people.infections[row] += 1
    if not m.personal:
        return
    own = &people.infection[row]
    own.total, own.peak = 1, 0
    open_stream(&s, run.key, INFECTING, 0, id_of(people, row), people.infections[row])
    if m.has_loads:
        latent = drawn(&s, &m.course.laws[0])
        rise = drawn(&s, &m.course.laws[1])
        own.peak = drawn(&s, &m.course.laws[2])
        fall = drawn(&s, &m.course.laws[3])
        own.rises = run.now + latent
        own.peaks = own.rises + rise
        own.clears = own.peaks + fall
        above = (own.peak - m.course.threshold) / (own.peak - m.course.floor) if own.peak > m.course.threshold else 0
        own.opens, own.closes = own.peaks - above * rise, own.peaks + above * fall
        own.total = (own.closes - own.opens) * max(own.peak - m.course.threshold, 0.0) / (2 * m.course.mean_total)
    if m.course.superspreading:
        own.total *= gamma(&s, m.course.superspreading) / m.course.superspreading
    if run.logged >> CURVE & 1:
        note_number(run, people, row, latent)
        note_number(run, people, row, rise)
        note_number(run, people, row, own.peak)
        note_number(run, people, row, fall)
        note_number(run, people, row, own.total)


cdef void note_number(Run run, People people, int row, double number) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &number, 8)
    note(run, people, row, CURVE, bits)


cdef inline double load_of(Model m, Run run, People people, int row) noexcept nogil:
    """In log10 copies a ml, and -INFINITY for none."""
    cdef Infection *own = &people.infection[row]
    if not (m.infected[people.classes[row] >> 1] and own.rises < run.now < own.clears):
        return -INFINITY
    return m.course.floor + (own.peak - m.course.floor) * on_triangle(run.now, own.rises, own.peaks, own.clears)


cdef inline double on_triangle(double time, double first, double top, double last) noexcept nogil:
    if not first < time < last:
        return 0
    return (time - first) / (top - first) if time < top else (last - time) / (last - top)


cdef inline double highest_level(Model m, const Infection *own) noexcept nogil:
    return 2 * own.total / (own.closes - own.opens) if m.has_loads and own.total else own.total


cdef inline double spent_by(Model m, const Infection *own, double time) noexcept nogil:
    if not m.has_loads:
        return own.total * time
    if time <= own.opens:
        return 0
    if time >= own.closes:
        return own.total
    if time < own.peaks:
        return own.total * (time - own.opens) ** 2 / ((own.closes - own.opens) * (own.peaks - own.opens))
    return own.total * (1 - (own.closes - time) ** 2 / ((own.closes - own.opens) * (own.closes - own.peaks)))


cdef inline double time_spending(Model m, const Infection *own, double spent) noexcept nogil:
    """The inverse of `spent_by`, and INFINITY beyond the total."""
    cdef double width, part
    if not m.has_loads:
        return spent / own.total if own.total else INFINITY
    if spent >= own.total:
        return INFINITY
    width = own.closes - own.opens
    part = spent / own.total * width
    if part < own.peaks - own.opens:
        return own.opens + sqrt(part * (own.peaks - own.opens))
    return own.closes - sqrt((width - part) * (own.closes - own.peaks))


cdef void watch_for_onset(Model m, Run run, People people, int row, bint newly_infected) noexcept nogil:
    """After someone who is infected has entered a compartment."""
    cdef Stream s
    cdef double time = run.now
    cdef bint at_home
    cdef uint32_t detail
    if people.marks[row] & HAD_ONSET:
        return
    if not (m.course.onset_in[people.classes[row] >> 1] != 0 if m.course.onset_in.shape[0] else newly_infected):
        return
    people.marks[row] |= HAD_ONSET
    open_stream(&s, run.key, INFECTING, 1, id_of(people, row), people.infections[row])
    if uniform(&s) >= m.course.symptomatic:
        return
    at_home = uniform(&s) < m.course.stay_home
    if not m.course.onset_in.shape[0]:
        time = people.infection[row].peaks + drawn(&s, &m.course.laws[4])
    if time <= run.now:
        fall_ill(m, run, people, row, at_home)
    else:
        detail = people.infections[row] << 1 | at_home
        run.queue.push(Event(time, row, <uint32_t>id_of(people, row), FALLING_ILL, detail))


cdef void fall_ill(Model m, Run run, People people, int row, bint at_home) noexcept nogil:
    cdef int k, morning = max(<int>ceil(run.now), run.day + run.day_begun)
    cdef void *p
    note(run, people, row, ONSET, -1)
    if at_home and m.course.days_at_home:
        isolate(m, run, people, row, morning + m.course.days_at_home - run.day)
    elif at_home and m.infected[people.classes[row] >> 1]:
        isolate(m, run, people, row, morning - run.day)
        people.marks[row] |= AT_HOME
    for k in range(people.measures.programme_count):
        p = people.measures.programmes[k]
        if (<Programme>p).onset_tests:
            plan(run, people, morning + (<Programme>p).onset_wait, ONSET_TEST, row, (<Programme>p).onset_tests << 8 | k)
