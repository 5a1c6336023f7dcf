# The event queue. Events wait unsorted in coarse slices of time. A slice is sorted when its turn comes,
# which lets the engine fetch people ahead of need; what is planned into the running slice goes in a heap.

cdef enum:
    BLOCK = 32       # events in one link of a slice's chain
    WINDOW_DAYS = 64  # events beyond the window share one chain, which is dealt out when the window moves on
    CROWDED = 48     # more events than this at nearly one time are left to the heap


@cython.final
cdef class Queue:
    cdef Events store, ready, heap
    cdef Rows link, buckets
    cdef int32_t[::1] tail  # by slice: where its next event goes; a multiple of BLOCK when it needs a new link
    cdef int32_t spare      # the first free link, or 0. Link 0 is never used.
    cdef int64_t running, window, slices
    cdef Py_ssize_t taken
    cdef double per_day, horizon

    def __init__(self, Run owner, int per_day):
        self.store, self.ready, self.heap = owner.own(Events()), owner.own(Events()), owner.own(Events())
        self.link, self.buckets = owner.own(Rows()), owner.own(Rows())
        self.per_day = per_day
        self.slices = per_day * WINDOW_DAYS
        self.tail = np.zeros(self.slices + 1, np.int32)

    cdef void clear(self, double horizon) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.slices + 1):
            self.tail[k] = 0
        self.link.size = 1
        self.spare = self.heap.size = self.ready.size = self.taken = self.window = 0
        self.running = -1
        self.horizon = horizon

    cdef inline void push(self, Event event) noexcept nogil:
        cdef int64_t k
        cdef int32_t place
        if event.time > self.horizon:
            return
        k = <int64_t>(event.time * self.per_day)
        if k <= self.running:
            self.heap.push(event)
            return
        k = min(k - self.window, self.slices)
        place = self.tail[k]
        if place & (BLOCK - 1) == 0:
            place = self.new_link(place)
            if not place:
                return
        self.store.at[place] = event
        self.tail[k] = place + 1

    cdef int32_t new_link(self, int32_t before) noexcept nogil:
        """The first place of a link that leads back to the place `before`."""
        cdef int32_t block = self.spare
        if block:
            self.spare = self.link.at[block]
        else:
            block = <int32_t>self.link.size
            if block >= 0x7FFFFFFF // BLOCK:
                self.link.failed[0] = True
                return 0
            if not (has_room(self.link, block + 1) and has_room(self.store, (block + 1) * BLOCK)):
                return 0
            self.link.size += 1
        self.link.at[block] = before
        return block * BLOCK

    cdef inline int32_t free_link(self, int32_t end) noexcept nogil:
        """Give back the link that ends at `end`, and say where the one before it ends."""
        cdef int32_t block = (end - 1) // BLOCK, before = self.link.at[block]
        self.link.at[block] = self.spare
        self.spare = block
        return before

    cdef inline double first_time(self, double until) noexcept nogil:
        """The time of the next event, if that is `until` or sooner. Otherwise, some time after `until`."""
        while self.taken == self.ready.size:
            if self.heap.size or self.running + 1 > until * self.per_day:
                return self.heap.first_time()
            self.next_slice()
        return min(self.ready.at[self.taken].time, self.heap.first_time())

    cdef inline Event pop(self) noexcept nogil:
        if self.taken == self.ready.size or (self.heap.size and earlier(&self.heap.at[0], &self.ready.at[self.taken])):
            return self.heap.pop()
        self.taken += 1
        return self.ready.at[self.taken - 1]

    cdef void next_slice(self) noexcept nogil:
        cdef int32_t end, k
        if self.running + 1 == self.window + self.slices:
            self.window += self.slices
            end, self.tail[self.slices] = self.tail[self.slices], 0
            while end:
                for k in range((end - 1) & -BLOCK, end):
                    self.push(self.store.at[k])
                end = self.free_link(end)
        self.running += 1
        self.ready.size = self.taken = 0
        end = self.tail[self.running - self.window]
        if end:
            self.tail[self.running - self.window] = 0
            self.sort_chain(end)

    cdef void sort_chain(self, int32_t last) noexcept nogil:
        """Deal a slice's events into fine buckets by time, and finish with an insertion sort."""
        cdef int32_t end = last, k, size = 0, buckets, bucket, members
        cdef Event event
        while end:
            size += ((end - 1) & (BLOCK - 1)) + 1
            end = self.link.at[(end - 1) // BLOCK]
        buckets = size + min(3 * size, 4096)
        if not (has_room(self.ready, size) and has_room(self.buckets, buckets + 1)):
            return
        for k in range(buckets + 1):
            self.buckets.at[k] = 0
        end = last
        while end:
            for k in range((end - 1) & -BLOCK, end):
                self.buckets.at[self.bucket(self.store.at[k].time, buckets)] += 1
            end = self.link.at[(end - 1) // BLOCK]
        size = 0
        for k in range(buckets + 1):
            members = self.buckets.at[k]
            if members > CROWDED:
                self.buckets.at[k] = -1
            else:
                self.buckets.at[k] = size
                size += members
        end = last
        while end:
            for k in range((end - 1) & -BLOCK, end):
                bucket = self.bucket(self.store.at[k].time, buckets)
                if self.buckets.at[bucket] < 0:
                    self.heap.push(self.store.at[k])
                else:
                    self.ready.at[self.buckets.at[bucket]] = self.store.at[k]
                    self.buckets.at[bucket] += 1
            end = self.free_link(end)
        self.ready.size = size
        for end in range(1, size):
            if earlier(&self.ready.at[end], &self.ready.at[end - 1]):
                event, k = self.ready.at[end], end
                while k and earlier(&event, &self.ready.at[k - 1]):
                    self.ready.at[k] = self.ready.at[k - 1]
                    k -= 1
                self.ready.at[k] = event

    cdef inline int32_t bucket(self, double time, int32_t buckets) noexcept nogil:
        return <int32_t>((time * self.per_day - self.running) * buckets)
