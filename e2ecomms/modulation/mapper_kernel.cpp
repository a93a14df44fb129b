// Looks up the point that each group of m bits labels. `mapper.py` defines the results.
#include <cstring>

#include "kernel.h"

namespace {

constexpr int64_t TILE = 512;  // Symbols.

// With m known to the compiler (`M`, or else 0), this becomes vector code or is unrolled.
template <int M>
void spell(const int32_t* bits, int m, int count, int32_t* labels) {
    if (M) m = M;
    for (int i = 0; i < count; ++i) {
        int32_t label = 0;
        for (int j = 0; j < m; ++j) label = 2 * label + bits[i * m + j];
        labels[i] = label;
    }
}

template <int PARTS>
void look_up(const float* points, int m, const int32_t* labels, int count, float* __restrict x) {
    if (m == 1 && PARTS == 1) {
        const float zero = points[0], one = points[1];
        for (int i = 0; i < count; ++i) x[i] = labels[i] ? one : zero;
        return;
    }
    for (int i = 0; i < count; ++i)
        std::memcpy(x + PARTS * i, points + PARTS * labels[i], PARTS * sizeof(float));
}

}  // namespace

// points [2^m, parts], bits [symbols, m] -> x [symbols, parts]
KERNEL Status map_bits(const float* points, int64_t m, int64_t parts, const float* bits,
                       int64_t symbols, float* x) {
    if (m < 1 || m > 16 || parts < 1 || parts > 2 || symbols < 0) return BAD_SIZE;
    const auto spelling = m == 2 ? spell<2> : m == 4 ? spell<4> : m == 6 ? spell<6> : spell<0>;
    int32_t ones[16 * TILE], labels[TILE], strange = 0;
    for (int64_t first = 0; first < symbols; first += TILE) {
        const int count = std::min(TILE, symbols - first);
        const float* const given = bits + first * m;
        for (int i = 0; i < count * m; ++i) {
            ones[i] = given[i] == 1;
            strange |= (given[i] != 0) ^ ones[i];
        }
        if (m > 1) spelling(ones, m, count, labels);
        const auto find = parts == 1 ? look_up<1> : look_up<2>;
        find(points, m, m > 1 ? labels : ones, count, x + first * parts);
    }
    return strange ? BAD_VALUE : OK;
}
