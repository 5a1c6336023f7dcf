# Lists that grow. When memory runs out they drop the item and say so, and the run ends with an error.

cdef struct Event:
    double time
    int32_t who
    uint32_t stamp  # the person's stamp when this was planned; it is void once they have another
    int32_t what    # a contact's target, or else a Kind
    uint32_t detail

cdef struct Record:
    double time
    int64_t person
    int64_t other
    int32_t source
    int32_t target
    int64_t cause

cdef Event an_event
cdef Record a_record
EVENT = np.asarray(<Event[:1]>&an_event).dtype
RECORD = np.asarray(<Record[:1]>&a_record).dtype


cdef inline bint earlier(const Event *a, const Event *b) noexcept nogil:
    """Fixed durations make ties. They go by row, so that their order does not hang on what else is queued."""
    return a.time < b.time if a.time != b.time else a.who < b.who


cdef lengthened(view, Py_ssize_t length):
    old = np.asarray(view)
    new = np.zeros((length, *old.shape[1:]), old.dtype)
    new[: len(old)] = old
    return new


cdef class Growing:
    cdef Py_ssize_t size, room
    cdef uint8_t *failed

    cdef lengthen(self, Py_ssize_t room):
        raise NotImplementedError

    cdef bint grow(self, Py_ssize_t room) noexcept with gil:
        room = max(room, 2 * self.room, 256)
        try:
            self.lengthen(room)
        except MemoryError:
            self.failed[0] = True
            return False
        self.room = room
        return True


cdef inline bint has_room(Growing items, Py_ssize_t size) noexcept nogil:
    return size <= items.room or items.grow(size)


@cython.final
cdef class Rows(Growing):
    cdef int32_t[::1] at

    def __init__(self):
        self.at = np.empty(0, np.int32)

    cdef lengthen(self, Py_ssize_t room):
        self.at = lengthened(self.at, room)

    cdef inline void add(self, int32_t row) noexcept nogil:
        if has_room(self, self.size + 1):
            self.at[self.size] = row
            self.size += 1

    cdef void shuffle(self, Stream *s) noexcept nogil:
        cdef Py_ssize_t k, other
        for k in range(1, self.size):
            other = below(s, k + 1)
            self.at[k], self.at[other] = self.at[other], self.at[k]


@cython.final
cdef class Records(Growing):
    cdef Record[::1] at

    def __init__(self):
        self.at = np.empty(0, RECORD)

    cdef lengthen(self, Py_ssize_t room):
        self.at = lengthened(self.at, room)

    cdef void add(
        self, double time, int64_t person, int64_t other, int source, int target, int64_t cause
    ) noexcept nogil:
        if has_room(self, self.size + 1):
            self.at[self.size] = Record(time, person, other, source, target, cause)
            self.size += 1


@cython.final
cdef class Events(Growing):
    """An array of events, which `push` and `pop` keep as a binary heap by time."""

    cdef Event[::1] at

    def __init__(self):
        self.at = np.empty(0, EVENT)

    cdef lengthen(self, Py_ssize_t room):
        self.at = lengthened(self.at, room)

    cdef inline double first_time(self) noexcept nogil:
        return self.at[0].time if self.size else INFINITY

    cdef void push(self, Event event) noexcept nogil:
        cdef Py_ssize_t k = self.size
        if not has_room(self, k + 1):
            return
        self.size += 1
        while k and earlier(&event, &self.at[(k - 1) >> 1]):
            self.at[k] = self.at[(k - 1) >> 1]
            k = (k - 1) >> 1
        self.at[k] = event

    cdef Event pop(self) noexcept nogil:
        cdef Event first = self.at[0], last = self.at[self.size - 1]
        cdef Py_ssize_t k = 0, child = 1
        self.size -= 1
        while child < self.size:
            if child + 1 < self.size:
                child += earlier(&self.at[child + 1], &self.at[child])
            if not earlier(&self.at[child], &last):
                break
            self.at[k] = self.at[child]
            k, child = child, 2 * child + 1
        self.at[k] = last
        return first
