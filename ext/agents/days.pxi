# The clock: each day's measures at its start, and then every event up to and including its end.

cdef bint advance_day(Engine e) noexcept nogil:
    """Do a bounded piece of work, and say whether that finished the day."""
    cdef double end = e.day + 1, time
    cdef int work = WORK
    cdef bint has_channels
    if not e.day_begun:
        begin_day(e)
        e.day_begun = True
    has_channels = e.rates.channels.shape[0] and not e.daily
    if has_channels and not (e.logged or e.has_ages or e.has_clocks):
        work = fire_pool_ahead(e, end, work)
    while True:
        time = e.queue.first_time(end)
        while e.pool_time <= min(time, end) and work > 0:
            fire_pool(e)
            work -= 1
            if e.has_clocks:
                time = e.queue.first_time(end)
        work -= 1
        if work < 0:
            return False
        if time > end:
            break
        e.now = time
        if e.on_network and e.has_clocks:
            fetch_ahead(e)
        fire(e, e.queue.pop())
        if has_channels:
            retime_pool(e)
    e.now = end
    e.day += 1
    e.day_begun = False
    return True


cdef void begin_day(Engine e) noexcept nogil:
    cdef int k, row
    if e.epoch + 1 < e.epoch_days.shape[0] and e.epoch_days[e.epoch + 1] == e.day:
        enter_epoch(e, e.epoch + 1)
        for row in range(e.rows if e.on_network and e.has_clocks else 0):
            restart_clocks(e, row, e.classes[row] >> 1, False)
    if e.daily:
        open_day(e)
    for k in range(e.programme_count if e.population_varies else 0):
        strike_off_the_gone(e, <Programme>e.programmes[k])
    work_through_agenda(e)
    for k in range(e.pulse_count):
        if turn_on(<Pulse>e.pulses[k], e.day) == 0:
            run_pulse(e, <Pulse>e.pulses[k])
    for k in range(e.programme_count):
        run_programme(e, <Programme>e.programmes[k])
    while work_through_agenda(e):  # tracing with no delay, and the tests that it brings
        for k in range(e.programme_count):
            if turn_on(<Programme>e.programmes[k], e.day) >= 0:
                serve(e, <Programme>e.programmes[k])
    e.totals[ISOLATION_DAYS] += e.totals[NOW_ISOLATED]
    e.totals[NEEDLESS_DAYS] += e.needless
    if e.daily:
        close_day(e)
    retime_pool(e)


cdef void enter_epoch(Engine e, int epoch) noexcept with gil:
    e.epoch = epoch
    e.rates = e.epochs[epoch]
    e.bounds, e.pool_slack = np.zeros(e.rates.channels.shape[0], BOUND), -1
    e.pressures = np.zeros((2, e.rates.by_mixing.shape[0]))
    if not e.rates.channels.shape[0]:
        e.pool_hazard, e.pool_time = 0, INFINITY


cdef bint work_through_agenda(Engine e) noexcept nogil:
    """Carry out what is due today, and say whether there was anything."""
    cdef Event item
    cdef bint here, busy = False
    while e.agenda.first_time() < e.day + 1:
        item, busy = e.agenda.pop(), True
        here = e.classes[item.who] != e.gone and <uint32_t>id_of(e, item.who) == item.stamp
        if item.what == RESULT:
            act_on_positive(e, <Programme>e.programmes[item.detail & 255], item.who, item.detail, here)
        elif here and item.what == TRACE:
            trace(e, <Tracing>e.tracings[item.detail >> 8], <Programme>e.programmes[item.detail & 255], item.who)
        elif here and e.classes[item.who] & 1 and e.release_day[item.who] == e.day:
            release(e, item.who)
    return busy


cdef void write_row(Engine e, int64_t *out) noexcept nogil:
    cdef int k
    for k in range(e.columns):
        out[k] = 0
    for k in range(e.states):
        out[e.column[k]] += <int64_t>(e.count[2 * k] + e.count[2 * k + 1])
    for k in range(e.totals.shape[0]):
        out[e.columns + k] = e.totals[k]
