// Reorders each row. TensorFlow's gather along the last axis costs a quarter of a BP decoder.
#include "kernel.h"

namespace {

// Several rows share each index. Jumps within a row hide from the processor which rows come next,
// so it is told.
template <int ROWS>
void permute_rows(const float* x, const int32_t* order, int64_t n, const float* next, float* y) {
    constexpr int64_t LINE = 16;  // The floats in a cache line.
    for (int64_t first = 0; first < n; first += LINE) {
        for (int row = 0; row < ROWS; ++row) __builtin_prefetch(next + row * n + first);
        for (int64_t i = first; i < std::min(first + LINE, n); ++i) {
            const float* const from = x + order[i];
            for (int row = 0; row < ROWS; ++row) y[row * n + i] = from[row * n];
        }
    }
}

}  // namespace

// x [rows, n], order [n] -> y [rows, n], with y[row, i] = x[row, order[i]]
KERNEL Status permute(const float* x, const int32_t* order, int64_t rows, int64_t n, float* y) {
    if (rows < 0 || n < 1) return BAD_SIZE;
    if (!std::all_of(order, order + n, [n](int32_t i) { return 0 <= i && i < n; }))
        return BAD_INDEX;
    for (; rows >= 2; rows -= 2, x += 2 * n, y += 2 * n)
        permute_rows<2>(x, order, n, rows >= 4 ? x + 2 * n : x, y);
    if (rows) permute_rows<1>(x, order, n, x, y);
    return OK;
}
