// A channel matrix of its own for each sample: y[r, k] = sum_t h[r, t, k] x[t, k].
#include <utility>

#include "kernel.h"
#include "normal.h"

namespace {

constexpr int64_t PRODUCTS_PER_JOB = 1 << 13;

// Vectors hold complex numbers as pairs. This gives entry `first` of each pair, and then `second`.
template <int first, int second, int... i>
Floats of_pairs(Floats x, std::integer_sequence<int, i...>) {
    return Floats{x[i / 2 * 2 + (i % 2 ? second : first)]...};
}

// One receive antenna's `y` [size], from `h` and `x` [tx, size]. The size counts both parts.
void receive(const float* h, const float* x, int64_t tx, int64_t size, float* y) {
    constexpr auto lanes = std::make_integer_sequence<int, LANES>{};
    Floats signs;
    for (int lane = 0; lane < LANES; ++lane) signs[lane] = lane % 2 ? 1 : -1;
    int64_t k = 0;
    for (; k + LANES <= size; k += LANES) {
        Floats by_real{}, by_imag{};
        for (int64_t at = k; at < tx * size; at += size) {
            const Floats gain = load(h + at), sent = load(x + at);
            by_real += gain * of_pairs<0, 0>(sent, lanes);
            by_imag += gain * of_pairs<1, 1>(sent, lanes);
        }
        store(y + k, by_real + signs * of_pairs<1, 0>(by_imag, lanes));
    }
    for (; k < size; k += 2) {
        y[k] = y[k + 1] = 0;
        for (int64_t at = k; at < tx * size; at += size) {
            y[k] += h[at] * x[at] - h[at + 1] * x[at + 1];
            y[k + 1] += h[at] * x[at + 1] + h[at + 1] * x[at];
        }
    }
}

// `receive` for each row of y. `prepare(first, end)` comes before the gains with those numbers are
// read.
template <class Prepare>
Status receive_all(const float* h, const float* x, int64_t examples, int64_t rx, int64_t tx,
                   int64_t n, int64_t threads, float* y, Prepare prepare) {
    if (examples < 0 || rx < 1 || tx < 1 || n < 0) return BAD_SIZE;
    const int64_t rows = examples * rx, per_job = 1 + PRODUCTS_PER_JOB / (1 + tx * n);
    const int64_t job_count = (rows + per_job - 1) / per_job, size = 2 * n;
    Jobs jobs(job_count);
    return run_threads(std::min(threads, job_count), [&] {
        for (int64_t job; jobs.take(job);) {
            const int64_t first = job * per_job, end = std::min(rows, first + per_job);
            prepare(first * tx * n, end * tx * n);
            for (int64_t row = first; row < end; ++row)
                receive(h + row * tx * size, x + row / rx * tx * size, tx, size, y + row * size);
        }
    });
}

}  // namespace

// Complex h [examples, rx, tx, n] and x [examples, tx, n] -> y [examples, rx, n]
KERNEL Status matrix_product(const float* h, const float* x, int64_t examples, int64_t rx,
                             int64_t tx, int64_t n, int64_t threads, float* y) {
    return receive_all(h, x, examples, rx, tx, n, threads, y, [](int64_t, int64_t) {});
}

// The same for an `h` that is drawn, as `add_noise` would, and used while it is still in the cache.
KERNEL Status white_product(const uint64_t* key, const uint64_t* counter, const float* x,
                            int64_t examples, int64_t rx, int64_t tx, int64_t n, int64_t threads,
                            float* h, float* y) {
    if (counter[0]) return BAD_INDEX;
    const int64_t count = examples * rx * tx * n;
    return receive_all(h, x, examples, rx, tx, n, threads, y, [=](int64_t first, int64_t end) {
        for (Draws draws[2]; first < end; first += TILE) {
            const int size = std::min(TILE, end - first);
            const float* const real = draws[0].from(*key, counter[1], first, size);
            const float* const imag = draws[1].from(*key, counter[1], count + first, size);
            float* const gains = h + 2 * first;
            for (int i = 0; i < size; ++i) gains[2 * i] = real[i], gains[2 * i + 1] = imag[i];
        }
    });
}
