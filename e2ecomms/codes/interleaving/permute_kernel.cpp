// Reorders each row. TensorFlow's gather along the last axis costs a quarter of a BP decoder.
#include "kernel.h"
#include "lanes.h"

namespace {

constexpr int64_t LONGEST_IN_CACHE = 1 << 13;

// With one row in each lane, an index moves a whole vector, and memory is read in its order.
void permute_lanes(const float* x, const int32_t* order, int64_t n, Floats* columns, float* y) {
    const float* from[LANES];
    float* to[LANES];
    for (int lane = 0; lane < LANES; ++lane) {
        from[lane] = x + lane * n;
        to[lane] = y + lane * n;
    }
    from_rows(from, n, [=](int64_t i, Floats column) { columns[i] = column; });
    to_rows([=](int64_t i) { return columns[order[i]]; }, n, to);
}

}  // namespace

// x [rows, n], order [n] -> y [rows, n], with y[row, i] = x[row, order[i]]
KERNEL Status permute(const float* x, const int32_t* order, int64_t rows, int64_t n, float* y) try {
    if (rows < 0 || n < 1) return BAD_SIZE;
    if (!std::all_of(order, order + n, [n](int32_t i) { return 0 <= i && i < n; }))
        return BAD_INDEX;
    std::vector<Floats> columns(rows >= LANES && n <= LONGEST_IN_CACHE ? n : 0);
    for (; rows >= LANES && !columns.empty(); rows -= LANES, x += LANES * n, y += LANES * n)
        permute_lanes(x, order, n, columns.data(), y);
    for (; rows; --rows, x += n, y += n)
        for (int64_t i = 0; i < n; ++i) y[i] = x[order[i]];
    return OK;
} catch (const std::exception&) {
    return NO_MEMORY;
}
