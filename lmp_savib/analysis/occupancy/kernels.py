"""Holds the compiled loops that put atoms on sites.

``assign_atoms`` touches every atom of the box, so it is written for speed: it takes the atoms in batches that fit the
processor's cache, and its main loop runs on vector instructions.
"""

import numpy as np

from lmp_savib.core.compiling.hints import prefetch, use_widest_vectors
from lmp_savib.core.compiling.kernels import inner, kernel

BATCH = 1024  # atoms; a batch's slots stay in the first-level cache
_SLOTS_AT_ONCE = 128  # that are searched for empty ones at a time
# Offsets are summed as integers, in so many steps to a cell. Their order then does not matter, so vector instructions
# can add them. The sum over a batch fits 32 bits.
FIXED_POINT = 2.0**20
_LEAST_GAIN = 1e-12  # Å²; a site must be this much nearer, or rounding errors could lead to and fro for ever
FAR = -1  # in place of a slot, for an atom that is not close to any site
FOREIGN = -2  # the same, for an atom that is close to another rank's site
CLOSE_COUNT, OTHER_COUNT = 3, 4  # places in the array ``sums``, after the three components of the summed offsets


@inner
def _load_batch(x: np.ndarray, centre: np.ndarray, batch: np.ndarray) -> None:
    """Copy the flat coordinates ``x`` into ``batch``, relative to ``centre`` and with all values of one axis together.

    This is a loop of its own, since one that also reads float64 would handle only half as many float32 at a time.
    """
    use_widest_vectors()
    x0, x1, x2 = centre[0], centre[1], centre[2]
    for i in range(len(x) // 3):
        batch[i], batch[BATCH + i], batch[2 * BATCH + i] = x[3 * i] - x0, x[3 * i + 1] - x1, x[3 * i + 2] - x2


@inner(fastmath={"contract"})  # no other flag, since a lost atom's NaN must fail every comparison
def _find_slots(batch: np.ndarray, wanted: np.ndarray, p: np.ndarray, slots: np.ndarray, sums: np.ndarray) -> None:
    """Write into ``slots`` each atom's slot, or FAR or FOREIGN. Add the close atoms' offsets and count to ``sums``.

    An atom that is not ``wanted`` counts as far. Close to a site, rounding in primitive cells finds that site, so no
    candidates are compared. ``p`` comes from ``assignment_plan``, which explains the letters, and its type sets the
    precision. The loop must stay whole and free of branches, so that the compiler vectorises it.
    """
    use_widest_vectors()
    real, whole = p.dtype.type, np.int32
    f00, f01, f02, f10, f11, f12 = p[0, 0], p[0, 1], p[0, 2], p[1, 0], p[1, 1], p[1, 2]
    f20, f21, f22, o0, o1, o2 = p[2, 0], p[2, 1], p[2, 2], p[3, 0], p[3, 1], p[3, 2]
    c00, c01, c02, c11, c12, c22 = p[4, 0], p[4, 1], p[4, 2], p[5, 1], p[5, 2], p[6, 2]
    t00, t01, t02, t10, t11, t12 = p[7, 0], p[7, 1], p[7, 2], p[8, 0], p[8, 1], p[8, 2]
    t20, t21, t22, s0, s1, s2 = p[9, 0], p[9, 1], p[9, 2], p[10, 0], p[10, 1], p[10, 2]
    m0, m1, m2, w0, w1, w2 = p[11, 0], p[11, 1], p[11, 2], p[12, 0], p[12, 1], p[12, 2]
    b0, b1, layers, radius2, farthest = p[13, 0], p[13, 1], p[13, 2], p[14, 0], p[14, 1]
    per_layer, zero, scale = real(1) / layers, real(0), real(FIXED_POINT)
    row_size, rows = whole(w0 * layers), whole(w1)
    sum0 = sum1 = sum2 = count = whole(0)
    for i in range(len(slots)):
        # Round to the site's layer, then to its cell n. That leaves the offset d.
        x0, x1, x2 = batch[i], batch[BATCH + i], batch[2 * BATCH + i]
        d2 = x0 * f02 + x1 * f12 + x2 * f22
        layer = np.rint(d2 + o2)
        n2 = np.floor(layer * per_layer)
        basis = layer - n2 * layers
        d0 = x0 * f00 + x1 * f10 + x2 * f20 - basis * b0
        d1 = x0 * f01 + x1 * f11 + x2 * f21 - basis * b1
        n0, n1 = np.rint(d0 + o0), np.rint(d1 + o1)
        d0, d1, d2 = d0 - n0, d1 - n1, d2 - layer  # without the origin, so that no guess at it affects their rounding
        # Test the offset's length, and add it to the sums if the atom is close.
        e0, e1, e2 = d0 + o0, d1 + o1, d2 + o2
        r0, r1, r2 = e0 * c00 + e1 * c01 + e2 * c02, e1 * c11 + e2 * c12, e2 * c22
        close = (r0 * r0 + r1 * r1 + r2 * r2 < radius2) & (n0 * n0 + n1 * n1 + n2 * n2 < farthest) & wanted[i]
        sum0 = whole(sum0 + whole(np.rint((d0 if close else zero) * scale)))
        sum1 = whole(sum1 + whole(np.rint((d1 if close else zero) * scale)))
        sum2 = whole(sum2 + whole(np.rint((d2 if close else zero) * scale)))
        count = whole(count + close)
        # Find the cell's bin (u, v, w), and from that the slot, as ``numbering.slot_of`` does.
        u = n0 * t00 + (n1 * t10 + (n2 * t20 + s0))
        v = n0 * t01 + (n1 * t11 + (n2 * t21 + s1))
        w = n0 * t02 + (n1 * t12 + (n2 * t22 + s2))
        u, v, w = np.floor((u - np.floor(u)) * m0), (v - np.floor(v)) * m1, (w - np.floor(w)) * m2
        slot = whole(whole(whole(w) * rows + whole(v)) * row_size + whole(u * layers + basis))
        slot = slot if (u < w0) & (v < w1) & (w < w2) else whole(FOREIGN)
        slots[i] = slot if close else whole(FAR)
    sums[0] += sum0 / FIXED_POINT
    sums[1] += sum1 / FIXED_POINT
    sums[2] += sum2 / FIXED_POINT
    sums[CLOSE_COUNT] += count


@inner
def _occupy(slots: np.ndarray, row: int, occupants: np.ndarray, coming: np.ndarray, refused: np.ndarray) -> int:
    """Give each atom of a batch its slot if that is free. List the others in ``refused``, and return their number.

    ``row`` is that of the batch's first atom. Meanwhile the ``coming`` coordinates are fetched from memory.
    """
    count, slot_count = np.uint64(0), np.uint32(len(occupants))
    for i in range(len(slots)):
        prefetch(coming, 3 * i)
        slot = np.uint32(slots[i])
        if slot < slot_count and occupants[slot] == 0:
            occupants[slot] = row + i + 1
        else:
            refused[count] = i
            count += np.uint64(1)
    return np.int64(count)  # type: ignore[return-value]


@kernel
def assign_atoms(
    x: np.ndarray,
    centre: np.ndarray,
    first_row: int,
    types: np.ndarray,
    is_lattice_type: np.ndarray,
    plan: np.ndarray,
    occupants: np.ndarray,
    unassigned: np.ndarray,
    sums: np.ndarray,
) -> tuple[int, int]:
    """Enter 1 + the row of each atom that is close to a free site of this rank in ``occupants``.

    ``x`` holds the flat coordinates of the atoms from ``first_row`` on. ``types`` and ``is_lattice_type`` come from
    ``type_filter``. The rows of the other lattice atoms go into ``unassigned``, as ~row if they are far from any site.
    ``sums`` gains the close atoms' offsets in cells, their count, and the count of atoms of other types.

    Stop early if ``unassigned`` is full. Return the number of atoms done, and that of the rows in ``unassigned``.
    """
    batch, slots, refused = np.empty(3 * BATCH, plan.dtype), np.empty(BATCH, np.int32), np.empty(BATCH, np.int32)
    wanted = np.ones(BATCH, np.bool_)
    atoms, done, used = len(x) // 3, 0, 0
    while done < atoms and used + BATCH <= len(unassigned):
        size, row = min(BATCH, atoms - done), first_row + done
        if len(types):
            for i in range(size):
                wanted[i] = is_lattice_type[min(max(types[row + i], 0), len(is_lattice_type) - 1)]
        _load_batch(x[3 * done : 3 * (done + size)], centre, batch)
        _find_slots(batch, wanted, plan, slots[:size], sums)
        for k in range(_occupy(slots[:size], row, occupants, x[3 * (done + size) :], refused)):
            i = refused[k]
            if wanted[i]:
                unassigned[used] = ~(row + i) if slots[i] == FAR else row + i
                used += 1
            else:
                sums[OTHER_COUNT] += 1
        done += size
    return done, used


@inner
def _count_empty(occupants: np.ndarray) -> int:
    """Return how many entries of ``occupants`` are 0."""
    use_widest_vectors()
    count = np.int32(0)
    for slot in range(len(occupants)):
        count = np.int32(count + (occupants[slot] == 0))
    return count  # type: ignore[return-value]


@kernel
def empty_slots(occupants: np.ndarray) -> np.ndarray:
    """Return the slots that no atom has taken, in rising order.

    Most stretches of slots have none, which vector instructions tell quickly.
    """
    found, used = np.empty(8 * _SLOTS_AT_ONCE, np.int64), 0
    for start in range(0, len(occupants), _SLOTS_AT_ONCE):
        if _count_empty(occupants[start : start + _SLOTS_AT_ONCE]):
            if used + _SLOTS_AT_ONCE > len(found):
                found = np.concatenate((found, found))
            for slot in range(start, min(start + _SLOTS_AT_ONCE, len(occupants))):
                found[used] = slot
                used += occupants[slot] == 0
    return found[:used]


@kernel
def nearest_sites(
    points: np.ndarray,
    origin: np.ndarray,
    inverse: np.ndarray,
    vectors: np.ndarray,
    basis: np.ndarray,
    steps: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sites nearest to ``points`` (N, 3), as cells (N, 3), basis indices (N,) and offsets (N, 3) in Å.

    The other arguments describe the lattice, and ``steps`` are its ``near_steps``.
    """
    count, layers = len(points), len(basis)
    cells, kinds, offsets = np.empty((count, 3)), np.empty(count, np.uint8), np.empty((count, 3))
    # Within half the shortest step of a site, no other site is nearer.
    safe_square = (steps[0, 0, 3] ** 2 + steps[0, 0, 4] ** 2 + steps[0, 0, 5] ** 2) / 4
    for i in range(count):
        # Round the point f, in cells, to a site s. That leaves the offset (x, y, z) in Å.
        x, y, z = points[i, 0] - origin[0], points[i, 1] - origin[1], points[i, 2] - origin[2]
        f0 = x * inverse[0, 0] + y * inverse[1, 0] + z * inverse[2, 0]
        f1 = x * inverse[0, 1] + y * inverse[1, 1] + z * inverse[2, 1]
        f2 = x * inverse[0, 2] + y * inverse[1, 2] + z * inverse[2, 2]
        layer = np.rint(f2 * layers)
        kind = int(layer) % layers if layers > 1 else 0
        s0, s1 = np.rint(f0 - basis[kind, 0]) + basis[kind, 0], np.rint(f1 - basis[kind, 1]) + basis[kind, 1]
        s2 = layer / layers
        d0, d1, d2 = f0 - s0, f1 - s1, f2 - s2
        x = d0 * vectors[0, 0] + d1 * vectors[1, 0] + d2 * vectors[2, 0]
        y = d0 * vectors[0, 1] + d1 * vectors[1, 1] + d2 * vectors[2, 1]
        z = d0 * vectors[0, 2] + d1 * vectors[1, 2] + d2 * vectors[2, 2]
        # Step on to the best neighbour for as long as one is nearer.
        while x * x + y * y + z * z > safe_square:
            least, best = x * x + y * y + z * z - _LEAST_GAIN, -1
            for k in range(steps.shape[1]):
                distance = (x - steps[kind, k, 3]) ** 2 + (y - steps[kind, k, 4]) ** 2 + (z - steps[kind, k, 5]) ** 2
                if distance < least:
                    least, best = distance, k
            if best < 0:
                break
            s0, s1, s2 = s0 + steps[kind, best, 0], s1 + steps[kind, best, 1], s2 + steps[kind, best, 2]
            x, y, z = x - steps[kind, best, 3], y - steps[kind, best, 4], z - steps[kind, best, 5]
            kind = int(np.rint(s2 * layers)) % layers
        kinds[i] = kind
        cells[i, 0], cells[i, 1] = np.rint(s0 - basis[kind, 0]), np.rint(s1 - basis[kind, 1])
        cells[i, 2] = np.rint(s2 - basis[kind, 2])
        offsets[i, 0], offsets[i, 1], offsets[i, 2] = x, y, z
    return cells, kinds, offsets


@kernel
def chain_atoms(occupants: np.ndarray, irregular: np.ndarray) -> None:
    """Link the ``irregular`` rows of each slot into a chain that starts in ``occupants``, and set their ``shared``."""
    for row in range(len(irregular)):
        occupants[irregular[row].slot] = 0
    for row in range(len(irregular)):
        irregular[row].next, occupants[irregular[row].slot] = occupants[irregular[row].slot], ~row
    for row in range(len(irregular)):
        irregular[row].shared = irregular[~occupants[irregular[row].slot]].next < 0
