# Bounds on the pooled hazards, which hold for the next `pool_span` moves whatever those are.
#
# Events come at the sum of the upper bounds, and each is kept with the chance hazard / upper bound. That is exact,
# and below the lower bound the hazard itself need not be worked out. The span follows the counts so that the
# bounds stay close. Among few people it is 0, and this is Gillespie's direct method.
#
# Empty classes are left out, and a move into one voids the bounds. So a measure that has not begun changes no draw.

cdef inline double pressure(Engine e, int first, int last) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(first, last):
        total += e.rates.terms[k].weight * e.count[e.rates.terms[k].source]
    return total


cdef inline double heaviest(Engine e, const Channel *channel) noexcept nogil:
    """The most that one move can change a channel's pressure."""
    cdef double weight = 0
    cdef int k
    for k in range(channel.first, channel.last):
        if e.count[e.rates.terms[k].source] > 0:
            weight = max(weight, e.rates.terms[k].weight)
    return weight


cdef inline void count_change(Engine e, int old, int new) noexcept nogil:
    e.pool_slack -= 1
    if e.count[new] == 0:
        e.pool_slack = -1
    e.count[old] -= 1
    e.count[new] += 1


cdef inline double exposed(Engine e, const Channel *channel) noexcept nogil:
    return e.count[channel.source] + channel.shield * e.count[channel.source + 1]


cdef double hazard_of(Engine e, const Channel *channel) noexcept nogil:
    cdef double hazard = channel.rate * exposed(e, channel)
    return hazard * (pressure(e, channel.first, channel.last) * e.per_head) if channel.last else hazard


cdef double set_bounds(Engine e) noexcept nogil:
    """Returns the sum of the lower bounds."""
    cdef double span = e.pool_span, total = 0, sure = 0, people, force, leeway, low, high
    cdef double least_per_head = e.per_head, most_per_head = e.per_head
    cdef const Channel *channel
    cdef Py_ssize_t k
    if span and not e.mass_action:
        least_per_head, most_per_head = 1 / (e.present + span), 1 / max(e.present - span, 1.0)
    for k in range(e.rates.channels.shape[0]):
        channel = &e.rates.channels[k]
        people, leeway = exposed(e, channel), span if channel.source < e.gone and exposed(e, channel) > 0 else 0
        low, high = channel.rate * max(people - leeway, 0.0), channel.rate * (people + leeway)
        if channel.last:
            force, leeway = pressure(e, channel.first, channel.last), span * heaviest(e, channel)
            low *= max(force - leeway, 0.0) * least_per_head
            high *= (force + leeway) * most_per_head
        e.bounds[k].start, e.bounds[k].low, e.bounds[k].per_low = total, low, 1 / low
        total += high
        sure += low
    e.pool_hazard, e.pool_gap, e.pool_slack = total, 1 / total, e.pool_span
    return sure


cdef void renew_bounds(Engine e) noexcept nogil:
    cdef double sure = set_bounds(e)
    while sure < 0.5 * e.pool_hazard and e.pool_span:
        e.pool_span //= 4
        sure = set_bounds(e)
    if not e.pool_span:
        e.pool_span = e.pool_events % 16 == 15
    elif sure < 0.88 * e.pool_hazard:
        e.pool_span = e.pool_span * 3 // 4
    elif sure > 0.92 * e.pool_hazard and e.pool_span < 1024:
        e.pool_span += 1 + e.pool_span // 4


cdef inline void retime_pool(Engine e) noexcept nogil:
    """After moves from elsewhere have voided the bounds, spend what is left of the wait at the new hazard."""
    cdef double before = e.pool_hazard
    if e.pool_slack >= 0 or e.daily or not e.rates.channels.shape[0]:
        return
    renew_bounds(e)
    if e.pool_hazard == 0:
        e.pool_time = INFINITY
    elif before == 0 or e.pool_time == INFINITY:
        e.pool_time = e.now + exponential(&e.pool_stream) * e.pool_gap
    elif before != e.pool_hazard:
        e.pool_time = e.now + (e.pool_time - e.now) * (before * e.pool_gap)
