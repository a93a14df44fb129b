// A channel matrix of its own for each sample: y[r, k] = sum_t h[r, t, k] x[t, k].
#include "kernel.h"

constexpr int64_t PRODUCTS_PER_JOB = 1 << 15;

// Complex h [examples, rx, tx, n] and x [examples, tx, n] -> y [examples, rx, n]
KERNEL Status matrix_product(const float* h, const float* x, int64_t examples, int64_t rx,
                             int64_t tx, int64_t n, int64_t threads, float* y) {
    if (examples < 0 || rx < 1 || tx < 1 || n < 0) return BAD_SIZE;
    const int64_t rows = examples * rx, per_job = 1 + PRODUCTS_PER_JOB / (1 + tx * n);
    const int64_t job_count = (rows + per_job - 1) / per_job;
    Jobs jobs(job_count);
    return run_threads(std::min(threads, job_count), [&] {
        for (int64_t job; jobs.take(job);)
            for (int64_t row = job * per_job; row < std::min(rows, (job + 1) * per_job); ++row) {
                float* __restrict const sum = y + 2 * n * row;
                std::fill_n(sum, 2 * n, 0.0f);
                for (int64_t t = 0; t < tx; ++t) {
                    const float* const a = h + 2 * n * (row * tx + t);
                    const float* const b = x + 2 * n * (row / rx * tx + t);
                    for (int64_t k = 0; k < 2 * n; k += 2) {
                        sum[k] += a[k] * b[k] - a[k + 1] * b[k + 1];
                        sum[k + 1] += a[k] * b[k + 1] + a[k + 1] * b[k];
                    }
                }
            }
    });
}
