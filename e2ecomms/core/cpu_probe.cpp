// What all kernels need of the processors: which build they can run, and threads.
#include "pool.h"

KERNEL void run_in_pool(int64_t threads, ThreadTask task) { pool->run(threads, task); }

// 0: portable, 1: AVX2, 2: AVX-512. The features are those that `setup.py` compiles for.
KERNEL int instruction_level() {
#if defined(__x86_64__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                   __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")
               ? 2
               : 1;
#else
    return 0;
#endif
}
