"""The compiled loops that touch atoms."""

import numpy as np

from ..compiled import kernel

BLOCK = 512  # atoms; a block's slots stay in the first-level cache
FAR, FOREIGN, SKIPPED = (
    -1,
    -2,
    -3,
)  # in place of a slot: not close to a site, on another rank's site, not a lattice type


@kernel(fastmath={"contract", "reassoc", "nsz"})  # not "nnan": a lost atom's NaN must fail every comparison
def _find_slots(x: np.ndarray, wanted: np.ndarray, p: np.ndarray, slots: np.ndarray, sums: np.ndarray) -> None:
    """The slot of each atom that is close to a site. One loop without branches, which LLVM vectorises.

    Close to a site, rounding in primitive cells finds it, so no candidates are compared. ``p`` is from ``seat_plan``.
    """
    f00, f01, f02, f10, f11, f12 = p[0, 0], p[0, 1], p[0, 2], p[1, 0], p[1, 1], p[1, 2]
    f20, f21, f22, o0, o1, o2 = p[2, 0], p[2, 1], p[2, 2], p[3, 0], p[3, 1], p[3, 2]
    c00, c01, c02, c11, c12, c22 = p[4, 0], p[4, 1], p[4, 2], p[5, 1], p[5, 2], p[6, 2]
    t00, t01, t02, t10, t11, t12 = p[7, 0], p[7, 1], p[7, 2], p[8, 0], p[8, 1], p[8, 2]
    t20, t21, t22, s0, s1, s2 = p[9, 0], p[9, 1], p[9, 2], p[10, 0], p[10, 1], p[10, 2]
    m0, m1, m2, w0, w1, w2 = p[11, 0], p[11, 1], p[11, 2], p[12, 0], p[12, 1], p[12, 2]
    b0, b1, layers, radius2 = p[13, 0], p[13, 1], p[13, 2], p[14, 0]
    per_layer = 1 / layers
    sum0 = sum1 = sum2 = count = 0.0
    for i in range(len(slots)):
        x0, x1, x2 = x[3 * i], x[3 * i + 1], x[3 * i + 2]
        d2 = x0 * f02 + (x1 * f12 + (x2 * f22 + o2))
        layer = np.rint(d2)
        n2 = np.floor(layer * per_layer)
        basis = layer - n2 * layers
        d0 = x0 * f00 + (x1 * f10 + (x2 * f20 + o0)) - basis * b0
        d1 = x0 * f01 + (x1 * f11 + (x2 * f21 + o1)) - basis * b1
        n0, n1 = np.rint(d0), np.rint(d1)
        d0, d1, d2 = d0 - n0, d1 - n1, d2 - layer
        r0, r1, r2 = d0 * c00 + d1 * c01 + d2 * c02, d1 * c11 + d2 * c12, d2 * c22
        close = (r0 * r0 + r1 * r1 + r2 * r2 < radius2) & wanted[i]
        sum0 += d0 if close else 0.0
        sum1 += d1 if close else 0.0
        sum2 += d2 if close else 0.0
        count += 1.0 if close else 0.0
        u = n0 * t00 + (n1 * t10 + (n2 * t20 + s0))
        v = n0 * t01 + (n1 * t11 + (n2 * t21 + s1))
        w = n0 * t02 + (n1 * t12 + (n2 * t22 + s2))
        u, v, w = np.floor((u - np.floor(u)) * m0), np.floor((v - np.floor(v)) * m1), np.floor((w - np.floor(w)) * m2)
        slot = ((w * w1 + v) * w0 + u) * layers + basis if (u < w0) & (v < w1) & (w < w2) else FOREIGN
        slots[i] = np.int32(slot if close else FAR)
    sums[0] += sum0
    sums[1] += sum1
    sums[2] += sum2 * per_layer
    sums[3] += count


@kernel
def seat_atoms(
    x: np.ndarray,
    first_row: int,
    types: np.ndarray,
    is_lattice_type: np.ndarray,
    plan: np.ndarray,
    seats: np.ndarray,
    standing: np.ndarray,
    sums: np.ndarray,
) -> tuple[int, int]:
    """Put row + 1 of each atom that is close to a free site of this rank into ``seats``.

    The other rows go into ``standing``, as ~row if far from any site. ``x`` holds the flat coordinates from
    ``first_row`` on. ``sums`` gains the close atoms' offsets in cells, their count, and the count of other types.
    Stops early when ``standing`` is full, and returns the atoms done and the rows in ``standing``.
    """
    slots = np.empty(BLOCK, np.int32)
    wanted = np.ones(BLOCK, np.bool_)
    atoms, done, used = len(x) // 3, 0, 0
    while done < atoms and used + BLOCK <= len(standing):
        size, row = min(BLOCK, atoms - done), first_row + done
        if len(types):
            for i in range(size):
                wanted[i] = is_lattice_type[min(max(types[row + i], 0), len(is_lattice_type) - 1)]
        _find_slots(x[3 * done : 3 * (done + size)], wanted, plan, slots[:size], sums)
        for i in range(size):
            slot = np.uint32(slots[i])
            if slot < len(seats) and seats[slot] == 0:
                seats[slot] = row + i + 1
            elif wanted[i]:
                standing[used] = ~(row + i) if slots[i] == FAR else row + i
                used += 1
            else:
                sums[4] += 1
        done += size
    return done, used


@kernel
def nearest_sites(
    fractions: np.ndarray, vectors: np.ndarray, basis: np.ndarray, steps: np.ndarray, inner: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cells (N, 3), basis indices (N,) and offsets (N, 3) in Å of the sites nearest to points given in cells.

    ``steps`` (B, K, 6) holds each basis site's Voronoi neighbours, in cells and in Å. Within ``inner`` Å of a site,
    no other is nearer.
    """
    count, layers = len(fractions), len(basis)
    cells, kinds, offsets = np.empty((count, 3)), np.empty(count, np.uint8), np.empty((count, 3))
    for i in range(count):
        layer = np.rint(fractions[i, 2] * layers)
        kind = int(layer) % layers
        s0 = np.rint(fractions[i, 0] - basis[kind, 0]) + basis[kind, 0]
        s1 = np.rint(fractions[i, 1] - basis[kind, 1]) + basis[kind, 1]
        s2 = layer / layers
        d0, d1, d2 = fractions[i, 0] - s0, fractions[i, 1] - s1, fractions[i, 2] - s2
        x = d0 * vectors[0, 0] + d1 * vectors[1, 0] + d2 * vectors[2, 0]
        y = d0 * vectors[0, 1] + d1 * vectors[1, 1] + d2 * vectors[2, 1]
        z = d0 * vectors[0, 2] + d1 * vectors[1, 2] + d2 * vectors[2, 2]
        while x * x + y * y + z * z > inner * inner:
            least, best = x * x + y * y + z * z - 1e-12, -1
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
