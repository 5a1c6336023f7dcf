# The messages of the network twin. Arrays are [row, column], with a column an edge or a node, and are worked
# through in tiles of columns that stay in the processor's cache.

from libc.string cimport memcpy, memset

import numpy as np

cdef enum:
    NET_TILE = 512

cdef extern from "network.h" nogil:
    void net_combine(double*, double, const double**, const double*, Py_ssize_t, Py_ssize_t)
    void net_multiply(double*, const double*, const double*, bint, Py_ssize_t)
    void net_thin(double*, const double*, double**, const double*, Py_ssize_t, Py_ssize_t)
    void net_dose(double*, double*, double*, const double*, bint, Py_ssize_t)
    void net_chance_a_dose(double*, const double*, Py_ssize_t)


cdef bint net_is_level(const double[:, ::1] table, Py_ssize_t row, Py_ssize_t columns) noexcept nogil:
    cdef Py_ssize_t column
    for column in range(1, columns):
        if table[row, column] != table[row, 0]:
            return False
    return True


def transfer(
    double[:, ::1] values,
    const Py_ssize_t[::1] target,
    const Py_ssize_t[::1] source,
    const double[::1] weight,
    const Py_ssize_t[::1] factor,
    const double[:, ::1] factors,
    const Py_ssize_t[::1] owner,
):
    """Add weight * factors[factor, owner] * values[source] to values[target], for all entries at once.

    Entries are in order of falling target. A factor of -1 stands for 1. With no `owner`, a column is its own.
    """
    cdef Py_ssize_t entries = target.shape[0], columns = values.shape[1]
    if not entries or not columns:
        return
    # Each entry reads a row in place, or else a copy that is made before the tile is written.
    cdef Py_ssize_t[:, ::1] indices = np.empty((4, max(entries, values.shape[0], factors.shape[0])), np.intp)
    cdef Py_ssize_t[::1] copy_of = indices[0], latest = indices[1], level = indices[2], written = indices[3]
    cdef Py_ssize_t[:, ::1] copied = np.empty((entries, 2), np.intp)
    cdef double[::1] scaled = np.empty(entries), weights = np.empty(entries)
    cdef size_t[::1] pointers = np.empty(entries, np.uintp)
    cdef const double** rows = <const double**> &pointers[0]
    cdef Py_ssize_t n, i, by, at, count, size, first = 0, copies = 0
    cdef bint owned = owner is not None
    cdef double own
    cdef double* out
    cdef const double* row
    cdef const double* chances

    copy_of[:], latest[:], written[:] = -1, -1, 0
    for n in range(factors.shape[0]):
        level[n] = net_is_level(factors, n, factors.shape[1])
    for n in range(entries):
        by, scaled[n] = factor[n], weight[n]
        if by >= 0 and level[by]:
            by, scaled[n] = -1, weight[n] * factors[by, 0]
        if scaled[n] == 0:
            continue
        written[target[n]] = True
        if by >= 0 or (written[source[n]] and source[n] != target[n]):
            at = latest[source[n]]
            if at < 0 or copied[at, 1] != by:
                at = latest[source[n]] = copies
                copied[at, 0], copied[at, 1] = source[n], by
                copies += 1
            copy_of[n] = at
    cdef double[:, ::1] saved = np.empty((copies, NET_TILE))

    with nogil:
        while first < columns:
            size = min(<Py_ssize_t> NET_TILE, columns - first)
            for at in range(copies):
                out, row, by = &saved[at, 0], &values[copied[at, 0], first], copied[at, 1]
                if by < 0:
                    memcpy(out, row, size * sizeof(double))
                elif owned:
                    chances = &factors[by, 0]
                    for i in range(size):
                        out[i] = row[i] * chances[owner[first + i]]
                else:
                    net_multiply(out, row, &factors[by, first], False, size)
            own, count = 1, 0
            for n in range(entries):
                if copy_of[n] >= 0:
                    rows[count], weights[count] = &saved[copy_of[n], 0], scaled[n]
                    count += 1
                elif source[n] == target[n]:
                    own += scaled[n]
                elif scaled[n] != 0:
                    rows[count], weights[count] = &values[source[n], first], scaled[n]
                    count += 1
                if n == entries - 1 or target[n + 1] != target[n]:
                    net_combine(&values[target[n], first], own, rows, &weights[0], count, size)
                    own, count = 1, 0
            first += size


def give_doses(
    double[:, ::1] values,
    double[::1] mass,
    double[:, ::1] doses,
    const Py_ssize_t[:, ::1] senders,
    const double[:, ::1] passed,
    const double[:, ::1] split,
    const Py_ssize_t[::1] sort,
    const double[:, ::1] slot_weight,
    const Py_ssize_t[::1] sender,
    bint daily,
):
    """Thin the messages to those who pass nothing on, and add -log(the share that is left) to the doses.

    `senders` lists (row, slot or -1, group) in order of group. A group passes infection on with the chance
    `passed[group, sort[edge]]`, shared among the channels by `split[group]`. On a daily clock the dose is
    the share that is lost.
    """
    cdef Py_ssize_t edges = values.shape[1], channels = doses.shape[0], count = senders.shape[0]
    cdef double[:, ::1] by_channel = np.empty((channels, NET_TILE))
    cdef unsigned char[::1] level = np.empty(slot_weight.shape[0], np.uint8)
    cdef double chance[NET_TILE]
    cdef double of_group[NET_TILE]
    cdef double whole[NET_TILE]
    cdef double each[NET_TILE]
    cdef double* rows[16]
    cdef double weights[16]
    cdef Py_ssize_t n, i, channel, slot, group, size, first = 0, waiting = 0
    cdef bint last, several = channels > 1
    cdef double one = 1
    cdef double* row
    cdef double* lost = &of_group[0] if several else &whole[0]
    cdef const double* table
    with nogil:
        for slot in range(slot_weight.shape[0]):
            level[slot] = net_is_level(slot_weight, slot, slot_weight.shape[1])
        while first < edges:
            size = min(<Py_ssize_t> NET_TILE, edges - first)
            memset(whole, 0, sizeof(whole))
            if several:
                memset(&by_channel[0, 0], 0, channels * sizeof(whole))
            for n in range(count):
                row, slot, group = &values[senders[n, 0], first], senders[n, 1], senders[n, 2]
                last = n == count - 1 or senders[n + 1, 2] != group
                if n == 0 or senders[n - 1, 2] != group:
                    table = &passed[group, 0]
                    for i in range(size):
                        chance[i] = table[sort[first + i]]
                    if several:
                        memset(of_group, 0, sizeof(of_group))
                if slot < 0 or level[slot]:
                    rows[waiting], weights[waiting] = row, 1 if slot < 0 else slot_weight[slot, 0]
                    waiting += 1
                else:
                    table = &slot_weight[slot, 0]
                    for i in range(size):
                        lost[i] += table[sender[first + i]] * row[i] * chance[i]
                        row[i] *= 1 - chance[i]
                if last or waiting == 16:
                    net_thin(lost, chance, rows, weights, waiting, size)
                    waiting = 0
                if last and several:
                    net_combine(whole, 1, <const double**> &lost, &one, 1, size)
                    for channel in range(channels):
                        net_combine(&by_channel[channel, 0], 1, <const double**> &lost, &split[group, channel], 1, size)
            net_dose(each, chance, &mass[first], whole, daily, size)
            for channel in range(channels):
                net_multiply(&doses[channel, first], &by_channel[channel, 0] if several else lost, each, True, size)
            first += size


def sum_doses(
    const double[:, ::1] doses,
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] sender,
    const Py_ssize_t[::1] reverse,
    double[:, ::1] total,
    double[:, ::1] cavity,
):
    """What each node receives and, for j -> i, what j receives from all but i. Edges go by receiver."""
    cdef Py_ssize_t row, node, edge, end
    cdef double even, odd
    cdef const double* dose
    cdef double* sums
    cdef double* out
    with nogil:
        for row in range(doses.shape[0]):
            dose, sums, out = &doses[row, 0], &total[row, 0], &cavity[row, 0]
            for node in range(total.shape[1]):
                even, odd, edge, end = 0, 0, starts[node], starts[node + 1]
                while edge + 1 < end:
                    even += dose[edge]
                    odd += dose[edge + 1]
                    edge += 2
                sums[node] = even + odd + (dose[edge] if edge < end else 0)
            for edge in range(doses.shape[1]):
                out[edge] = sums[sender[edge]] - dose[reverse[edge]]


def saturate(double[:, :, ::1] doses):
    """Turn doses [class, channel, column] into chances: their sum x infects with the chance 1 - exp(-x)."""
    cdef Py_ssize_t kind, channel, size, first, columns = doses.shape[2]
    cdef double whole[NET_TILE]
    cdef double each[NET_TILE]
    cdef double one = 1
    cdef double* row
    with nogil:
        for kind in range(doses.shape[0]):
            first = 0
            while first < columns:
                size = min(<Py_ssize_t> NET_TILE, columns - first)
                memcpy(whole, &doses[kind, 0, first], size * sizeof(double))
                for channel in range(1, doses.shape[1]):
                    row = &doses[kind, channel, first]
                    net_combine(whole, 1, <const double**> &row, &one, 1, size)
                net_chance_a_dose(each, whole, size)
                for channel in range(doses.shape[1]):
                    row = &doses[kind, channel, first]
                    net_multiply(row, row, each, False, size)
                first += size


def next_cases(
    const double[:, ::1] cases,
    const double[:, ::1] total,
    const Py_ssize_t[::1] sender,
    const Py_ssize_t[::1] reverse,
    const Py_ssize_t[::1] receiver,
    const Py_ssize_t[::1] sort,
    const double[:, :, ::1] kernels,
    const double[:, ::1] scaled,
    const double[:, :, :, ::1] shares,
    double[:, ::1] out,
):
    """Add the next generation along each edge to `out`. Columns are (entry, slice).

    The sender's cases are `total[sender] - cases[reverse]`, or with no `reverse` the edge's own row of
    `cases`. Scaled by [edge, entry], they go through `kernels[sort, column, (channel, slice)]`, and lead to
    each entry by `shares[receiver, entry, channel, slice]`.
    """
    cdef Py_ssize_t entries = shares.shape[1], channels = shares.shape[2], slices = shares.shape[3]
    cdef Py_ssize_t edge, entry, channel, now, column, i, width = entries * slices, outputs = channels * slices
    cdef double[::1] work = np.empty(width + outputs)
    cdef double* taken = &work[0]
    cdef double* given = &work[width]
    cdef double* result
    cdef const double* kernel
    cdef const double* share
    cdef const double* whole
    cdef const double* back
    cdef bint cavity = reverse is not None
    cdef double a, b, c, d
    with nogil:
        for edge in range(out.shape[0]):
            whole = &total[sender[edge], 0] if cavity else &cases[edge, 0]
            back = &cases[reverse[edge], 0] if cavity else whole
            for entry in range(entries):
                a = scaled[edge, entry]
                b = a if cavity else 0
                for column in range(entry * slices, (entry + 1) * slices):
                    taken[column] = a * whole[column] - b * back[column]
            kernel, share, result = &kernels[sort[edge], 0, 0], &shares[receiver[edge], 0, 0, 0], &out[edge, 0]
            i = 0
            while i + 4 <= outputs:
                a = b = c = d = 0
                for column in range(width):
                    a += taken[column] * kernel[column * outputs + i]
                    b += taken[column] * kernel[column * outputs + i + 1]
                    c += taken[column] * kernel[column * outputs + i + 2]
                    d += taken[column] * kernel[column * outputs + i + 3]
                given[i], given[i + 1], given[i + 2], given[i + 3] = a, b, c, d
                i += 4
            while i < outputs:
                a = 0
                for column in range(width):
                    a += taken[column] * kernel[column * outputs + i]
                given[i] = a
                i += 1
            for entry in range(entries):
                for channel in range(channels):
                    for now in range(slices):
                        result[now] += given[channel * slices + now] * share[now]
                    share += slices
                result += slices
