# The clock: each day's measures at its start, and then every event up to and including its end.

cdef enum:
    WORK = 1 << 18  # events between two looks at Ctrl-C


cdef bint advance_day(Engine e) noexcept nogil:
    """Do a bounded piece of work, and say whether that finished the day."""
    cdef double end = e.run.day + 1, time
    cdef int work = WORK
    cdef bint has_channels
    if not e.run.day_begun:
        begin_day(e)
        e.run.day_begun = True
    has_channels = e.run.rates.channels.shape[0] and not e.model.daily
    if has_channels and not (e.run.logged or e.model.has_ages or e.model.has_clocks):
        work = fire_pool_ahead(e.model, e.run, e.people, e.pool, end, work)
    while True:
        time = e.run.queue.first_time(end)
        while e.pool.time <= min(time, end) and work > 0:
            fire_pool(e.model, e.run, e.people, e.pool)
            work -= 1
            if e.model.has_clocks:
                time = e.run.queue.first_time(end)
        work -= 1
        if work < 0:
            return False
        if time > end:
            break
        e.run.now = time
        if e.model.on_network and e.model.has_clocks:
            fetch_ahead(e.model, e.run, e.people)
        fire(e.model, e.run, e.people, e.cases, e.run.queue.pop())
        if has_channels:
            retime_pool(e.model, e.run, e.people, e.pool)
    e.run.now = end
    e.run.day += 1
    e.run.day_begun = False
    return True


cdef void begin_day(Engine e) noexcept nogil:
    cdef int k, row
    if e.run.epoch + 1 < e.model.epoch_days.shape[0] and e.model.epoch_days[e.run.epoch + 1] == e.run.day:
        enter_epoch(e.model, e.run, e.people, e.pool, e.daily, e.run.epoch + 1)
        for row in range(e.people.rows if e.model.on_network and e.model.has_clocks else 0):
            restart_clocks(e.model, e.run, e.people, row, e.people.classes[row] >> 1, False)
    if e.model.daily:
        open_day(e.model, e.run, e.people, e.daily)
    for k in range(e.measures.programme_count if e.model.population_varies else 0):
        strike_off_the_gone(e.model, e.people, <Programme>e.measures.programmes[k])
    work_through_agenda(e.model, e.run, e.people, e.measures)
    for k in range(e.measures.pulse_count):
        if turn_on(<Pulse>e.measures.pulses[k], e.run.day) == 0:
            run_pulse(e.model, e.run, e.people, <Pulse>e.measures.pulses[k])
    for k in range(e.measures.programme_count):
        run_programme(e.model, e.run, e.people, <Programme>e.measures.programmes[k])
    # Tracing with no delay, and the tests that it brings.
    while work_through_agenda(e.model, e.run, e.people, e.measures):
        for k in range(e.measures.programme_count):
            if turn_on(<Programme>e.measures.programmes[k], e.run.day) >= 0:
                serve(e.model, e.run, e.people, <Programme>e.measures.programmes[k])
    e.run.totals[ISOLATION_DAYS] += e.run.totals[NOW_ISOLATED]
    e.run.totals[NEEDLESS_DAYS] += e.people.needless
    if e.model.daily:
        close_day(e.model, e.run, e.people, e.daily)
    retime_pool(e.model, e.run, e.people, e.pool)


cdef void enter_epoch(Model m, Run run, People people, Pool pool, Daily daily, int epoch) noexcept with gil:
    run.epoch = epoch
    run.rates = m.epochs[epoch]
    pool.bounds, people.slack = np.zeros(run.rates.channels.shape[0], BOUND), -1
    daily.pressures = np.zeros((2, run.rates.by_mixing.shape[0]))
    if not run.rates.channels.shape[0]:
        pool.hazard, pool.time = 0, INFINITY


cdef bint work_through_agenda(Model m, Run run, People people, Measures measures) noexcept nogil:
    """Carry out what is due today, and say whether there was anything."""
    cdef Event item
    cdef void *programme
    cdef bint here, busy = False
    while run.agenda.first_time() < run.day + 1:
        item, busy = run.agenda.pop(), True
        here = people.classes[item.who] != m.gone and <uint32_t>id_of(people, item.who) == item.stamp
        programme = measures.programmes[item.detail & 255]
        if item.what == RESULT:
            act_on_positive(m, run, people, <Programme>programme, item.who, item.detail, here)
        elif here and item.what == TRACE:
            trace(m, run, people, <Tracing>measures.tracings[item.detail >> 8], <Programme>programme, item.who)
        elif here and people.classes[item.who] & 1 and people.release_day[item.who] == run.day:
            release(m, run, people, item.who)
    return busy


cdef void write_row(Model m, Run run, People people, int64_t *out) noexcept nogil:
    cdef int k
    for k in range(m.columns):
        out[k] = 0
    for k in range(m.states):
        out[m.column[k]] += <int64_t>(people.count[2 * k] + people.count[2 * k + 1])
    for k in range(run.totals.shape[0]):
        out[m.columns + k] = run.totals[k]
