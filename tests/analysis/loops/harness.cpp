// Runs the CUDA kernel's own source on the CPU, one thread after another, last block first.
#include <math.h>

#define __global__
#define __device__ static

static struct { unsigned x; } blockIdx, blockDim, threadIdx;

static unsigned long long atomicAdd(unsigned long long* total, unsigned long long more) { return (*total += more) - more; }

#include "find_edges.cu"

template <class T> static T value(void* argument) { return *static_cast<T*>(argument); }

// Like CUDA's launch, this takes a pointer to each argument, and the kernel's own signature says what they are.
template <class... T> static void call(void (*kernel)(T...), void** arguments) {
    struct Ordered { Ordered(void (*kernel)(T...), T... values) { kernel(values...); } };
    Ordered{kernel, value<T>(*arguments++)...};
}

extern "C" void launch(unsigned blocks, unsigned threads, void** arguments) {
    blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x-- > 0;)
        for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) call(find_edges, arguments);
}
