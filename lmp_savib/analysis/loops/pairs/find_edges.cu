// This is the pair kernel for CUDA. problem.py states the rule, and describes the arrays. One thread serves one point.

enum { NEAR = 1, RING = 2, PARALLEL = 4, COLLINEAR = 8 };

// Returns, along a periodic axis of `size` bins, the same bin (step 0), the next (1), or the one before (2).
__device__ long long beside(long long place, int step, long long size) {
    return (place + (step == 2 ? size - 1 : step)) % size;
}

// Counts every edge in *found, and stores those for which there is room.
extern "C" __global__ void find_edges(
    const double* fractions, const double* axes, const long long* groups, const long long* bins,
    const long long* starts, const long long* shape, const double* period, const double* rule,
    long long points, long long buckets, long long room,
    int* pairs, unsigned char* kinds, double* gaps, unsigned long long* found) {
    const long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= points) return;
    const double near = rule[0], ring = rule[1], ring_cosine = rule[2];
    const double axial = rule[3], across = rule[4], merge = rule[5];
    const long long nx = shape[0], ny = shape[1], nz = shape[2];
    const long long bx = bins[i] % nx, by = bins[i] / nx % ny, bz = bins[i] / nx / ny;

    for (int step = 0; step < 27; ++step) {
        const int sx = step % 3, sy = step / 3 % 3, sz = step / 9;
        if (sx >= nx || sy >= ny || sz >= nz) continue;
        const long long other = (beside(bz, sz, nz) * ny + beside(by, sy, ny)) * nx + beside(bx, sx, nx);
        const long long bucket = other & (buckets - 1);
        for (long long j = starts[bucket]; j < starts[bucket + 1]; ++j) {
            if (j <= i || bins[j] != other || groups[j] != groups[i]) continue;
            double r[3] = {0, 0, 0};
            for (int k = 0; k < 3; ++k) {
                double fraction = fractions[3 * j + k] - fractions[3 * i + k];
                fraction -= rint(fraction);
                for (int c = 0; c < 3; ++c) r[c] += fraction * period[3 * k + c];
            }
            double gap = 0, along = 0, cosine = 0;
            for (int c = 0; c < 3; ++c) {
                gap += r[c] * r[c];
                along += r[c] * axes[3 * i + c];
                cosine += axes[3 * i + c] * axes[3 * j + c];
            }
            int kind = 0;
            if (groups[i] >= 0) {
                gap -= along * along;
                if (fabs(along) < axial && gap < across * across) kind = gap < merge * merge ? COLLINEAR : PARALLEL;
            } else {
                if (gap < near * near) kind |= NEAR;
                if (gap < ring * ring && fabs(cosine) < ring_cosine) kind |= RING;
            }
            if (!kind) continue;
            const long long slot = (long long)atomicAdd(found, 1ULL);
            if (slot >= room) continue;
            pairs[2 * slot] = (int)i;
            pairs[2 * slot + 1] = (int)j;
            kinds[slot] = (unsigned char)kind;
            gaps[slot] = gap;
        }
    }
}
