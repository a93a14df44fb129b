// A tile of symbols, turned from a row for each symbol into a column for each of its numbers.
#pragma once

#include <algorithm>
#include <type_traits>

#include "simd.h"

constexpr int TILE = 256;  // Symbols. All their columns stay in the first-level cache.

// Calls `work(width)`, with a constant for the usual widths so that its loops become vector code.
template <class Work>
void with_width(int width, Work work) {
    if (width == 1) return work(std::integral_constant<int, 1>{});
    if (width == 2) return work(std::integral_constant<int, 2>{});
    if (width == 4) return work(std::integral_constant<int, 4>{});
    if (width == 6) return work(std::integral_constant<int, 6>{});
    work(width);
}

// Columns start as zeros. Past the end of a short tile they keep what they held.
template <int MOST>
struct Columns {
    alignas(Floats) float at[MOST][TILE] = {};

    Floats get(int column, int first) const { return load(at[column] + first); }
    void put(int column, int first, Floats x) { store(at[column] + first, x); }

    [[gnu::noinline]] void read(const float* __restrict rows, int width, int count) {
        with_width(width, [&](auto columns) {
            for (int i = 0; i < count && columns <= MOST; ++i)
                for (int j = 0; j < columns; ++j) at[j][i] = rows[i * columns + j];
        });
    }

    [[gnu::noinline]] void write(float* __restrict rows, int width, int count) const {
        with_width(width, [&](auto columns) {
            for (int i = 0; i < count && columns <= MOST; ++i)
                for (int j = 0; j < columns; ++j) rows[i * columns + j] = at[j][i];
        });
    }
};
