// Moving between rows, one per codeword, and vectors that hold one codeword in each lane.
#pragma once

#include <algorithm>
#include <utility>

#include "simd.h"

// Interleaves the lower (`half` = 0) or the upper halves of two vectors, `unit` floats at a time.
// Each `span` floats count as a vector of their own.
template <int half, int unit, int span>
constexpr int zipped(int i) {
    const int units = i % span / unit;
    return i / span * span + half * span / 2 + units / 2 * unit + i % unit + units % 2 * LANES;
}

template <int half, int unit = 1, int span = LANES, int... i>
inline Floats zip(Floats a, Floats b, std::integer_sequence<int, i...>) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, zipped<half, unit, span>(i)...);
#else
    return __builtin_shuffle(a, b, Ints{zipped<half, unit, span>(i)...});
#endif
}

// Read as one row of floats, the first half goes to the even places and the second to the odd.
template <int count>
[[gnu::always_inline]] inline void interleave(Floats (&block)[count]) {
    constexpr auto lanes = std::make_integer_sequence<int, LANES>{};
    Floats next[count];
#pragma GCC unroll 8
    for (int i = 0; i < count / 2; ++i) {
        next[2 * i] = zip<0>(block[i], block[i + count / 2], lanes);
        next[2 * i + 1] = zip<1>(block[i], block[i + count / 2], lanes);
    }
#pragma GCC unroll 16
    for (int i = 0; i < count; ++i) block[i] = next[i];
}

// Transposes each square of `span` by `span` floats, as a matrix of squares of `unit` by `unit`.
template <int unit, int span>
[[gnu::always_inline]] inline void transpose_squares(Floats (&block)[LANES]) {
    constexpr auto lanes = std::make_integer_sequence<int, LANES>{};
#pragma GCC unroll 2
    for (int round = unit; round < span; round *= 2) {
        Floats next[LANES];
#pragma GCC unroll 16
        for (int i = 0; i < LANES; ++i) {
            const int from = zipped<0, unit, span>(i);
            const Floats a = block[from % LANES], b = block[from % LANES + span / 2];
            next[i] =
                from < LANES ? zip<0, unit, span>(a, b, lanes) : zip<1, unit, span>(a, b, lanes);
        }
#pragma GCC unroll 16
        for (int i = 0; i < LANES; ++i) block[i] = next[i];
    }
}

// In two steps, since shuffles within 128 bits are the cheap ones.
[[gnu::always_inline]] inline void transpose(Floats (&block)[LANES]) {
    transpose_squares<1, 4>(block);
    if constexpr (LANES > 4) transpose_squares<4, LANES>(block);
}

// `put(i, vector)` for each i below `size`, with `rows[lane][i]` in each lane that has a row.
template <class Put>
void from_rows(const float* const (&rows)[LANES], int64_t size, Put put) {
    int64_t i = 0;
    for (; i + LANES <= size; i += LANES) {
        Floats block[LANES];
#pragma GCC unroll 16
        for (int lane = 0; lane < LANES; ++lane)
            block[lane] = rows[lane] ? load(rows[lane] + i) : Floats{};
        transpose(block);
#pragma GCC unroll 16
        for (int j = 0; j < LANES; ++j) put(i + j, block[j]);
    }
    for (; i < size; ++i) {
        Floats x{};
        for (int lane = 0; lane < LANES; ++lane) x[lane] = rows[lane] ? rows[lane][i] : 0;
        put(i, x);
    }
}

// The reverse: `rows[lane][i] = get(i)[lane]` for each lane that has a row.
template <class Get>
void to_rows(Get get, int64_t size, float* const (&rows)[LANES]) {
    int64_t i = 0;
    for (; i + LANES <= size; i += LANES) {
        Floats block[LANES];
#pragma GCC unroll 16
        for (int j = 0; j < LANES; ++j) block[j] = get(i + j);
        transpose(block);
#pragma GCC unroll 16
        for (int lane = 0; lane < LANES; ++lane)
            if (rows[lane]) store(rows[lane] + i, block[lane]);
    }
    for (; i < size; ++i) {
        const Floats x = get(i);
        for (int lane = 0; lane < LANES; ++lane)
            if (rows[lane]) rows[lane][i] = x[lane];
    }
}

template <class Vector>
void to_rows(Vector* from, int64_t size, float* const (&rows)[LANES]) {
    to_rows([from](int64_t i) { return from[i]; }, size, rows);
}
