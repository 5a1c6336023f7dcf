# Bounds on the pooled hazards, which hold for the next `span` moves whatever those are.
#
# Events come at the sum of the upper bounds, and each is kept with the chance hazard / upper bound. That is exact,
# and below the lower bound the hazard itself need not be worked out. The span follows the counts so that the
# bounds stay close. Among few people it is 0, and this is Gillespie's direct method.
#
# Empty classes are left out, and a move into one voids the bounds. So a measure that has not begun changes no draw.

cdef enum:
    DRAWS = 32

cdef struct Bound:  # of a channel's hazard
    double start    # the sum of the upper bounds before it
    double low
    double per_low
    int64_t fired   # moves that are not yet in the totals

cdef Bound a_bound
BOUND = np.asarray(<Bound[:1]>&a_bound).dtype


@cython.final
cdef class Pool:
    """The hazards that are pooled over states."""

    cdef Stream stream
    cdef double draws[2 * DRAWS]  # a uniform and an exponential for each of the events to come
    cdef uint64_t events
    cdef double time, hazard, gap  # the next event, the sum of the upper bounds, and its inverse
    cdef int64_t span              # moves that the next bounds are to hold for
    cdef Bound[::1] bounds         # by channel

    def __init__(self, Rates rates):
        self.bounds = np.zeros(rates.channels.shape[0], BOUND)


cdef inline double pressure(Run run, People people, int first, int last) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(first, last):
        total += run.rates.terms[k].weight * people.count[run.rates.terms[k].source]
    return total


cdef inline double heaviest(Run run, People people, const Channel *channel) noexcept nogil:
    """The most that one move can change a channel's pressure."""
    cdef double weight = 0
    cdef int k
    for k in range(channel.first, channel.last):
        if people.count[run.rates.terms[k].source] > 0:
            weight = max(weight, run.rates.terms[k].weight)
    return weight


cdef inline void count_change(People people, int old, int new) noexcept nogil:
    people.slack -= 1
    if people.count[new] == 0:
        people.slack = -1
    people.count[old] -= 1
    people.count[new] += 1


cdef inline double exposed(People people, const Channel *channel) noexcept nogil:
    return people.count[channel.source] + channel.shield * people.count[channel.source + 1]


cdef double hazard_of(Run run, People people, const Channel *channel) noexcept nogil:
    cdef double hazard = channel.rate * exposed(people, channel)
    return hazard * (pressure(run, people, channel.first, channel.last) * people.per_head) if channel.last else hazard


cdef double set_bounds(Model m, Run run, People people, Pool pool) noexcept nogil:
    """Returns the sum of the lower bounds."""
    cdef double span = pool.span, total = 0, sure = 0, at_risk, force, leeway, low, high
    cdef double least_per_head = people.per_head, most_per_head = people.per_head
    cdef const Channel *channel
    cdef Py_ssize_t k
    if span and not m.mass_action:
        least_per_head, most_per_head = 1 / (people.present + span), 1 / max(people.present - span, 1.0)
    for k in range(run.rates.channels.shape[0]):
        channel = &run.rates.channels[k]
        at_risk = exposed(people, channel)
        leeway = span if channel.source < m.gone and at_risk > 0 else 0
        low, high = channel.rate * max(at_risk - leeway, 0.0), channel.rate * (at_risk + leeway)
        if channel.last:
            force, leeway = pressure(run, people, channel.first, channel.last), span * heaviest(run, people, channel)
            low *= max(force - leeway, 0.0) * least_per_head
            high *= (force + leeway) * most_per_head
        pool.bounds[k].start, pool.bounds[k].low, pool.bounds[k].per_low = total, low, 1 / low
        total += high
        sure += low
    pool.hazard, pool.gap, people.slack = total, 1 / total, pool.span
    return sure


cdef void renew_bounds(Model m, Run run, People people, Pool pool) noexcept nogil:
    cdef double sure = set_bounds(m, run, people, pool)
    while sure < 0.5 * pool.hazard and pool.span:
        pool.span //= 4
        sure = set_bounds(m, run, people, pool)
    if not pool.span:
        pool.span = pool.events % 16 == 15
    elif sure < 0.88 * pool.hazard:
        pool.span = pool.span * 3 // 4
    elif sure > 0.92 * pool.hazard and pool.span < 1024:
        pool.span += 1 + pool.span // 4


cdef inline void retime_pool(Model m, Run run, People people, Pool pool) noexcept nogil:
    """After moves from elsewhere have voided the bounds, spend what is left of the wait at the new hazard."""
    cdef double before = pool.hazard
    if people.slack >= 0 or m.daily or not run.rates.channels.shape[0]:
        return
    renew_bounds(m, run, people, pool)
    if pool.hazard == 0:
        pool.time = INFINITY
    elif before == 0 or pool.time == INFINITY:
        pool.time = run.now + exponential(&pool.stream) * pool.gap
    elif before != pool.hazard:
        pool.time = run.now + (pool.time - run.now) * (before * pool.gap)
