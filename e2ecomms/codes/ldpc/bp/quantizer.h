// Moving between rows of float LLRs and vectors of whole steps, with one codeword in each lane.
//
// Two or four rows are first packed into one row of 32-bit words, which then moves as floats do. So
// only the rows that come or go are converted. Inside, the sign is turned: a 1 is negative, and so
// the hard decision is the sign bit.
#pragma once

#include <vector>

#include "integers.h"
#include "lanes.h"

template <class Number>
class Quantizer {
    using Vector = typename Integers<Number>::Vector;
    static constexpr int BITS = Integers<Number>::BITS, PER_WORD = 32 / BITS;

    static constexpr int AHEAD = 512;  // A row is too short for the processor's own prefetching.

    const float step, per_step;
    const int64_t stride;
    std::vector<float> words;

    // `visit(i, count)` for each vector of a row. Only the last may have fewer than `LANES`.
    template <class Visit>
    [[gnu::always_inline]] static void for_each_vector(int64_t size, Visit visit) {
        int64_t i = 0;
        for (; i + LANES <= size; i += LANES) visit(i, LANES);
        if (i < size) visit(i, size - i);
    }

    // Rounds a row into the bits of `packed` from `shift` on. False if it has a NaN.
    [[gnu::flatten]] bool pack(const float* row, int64_t size, float limit, int shift, bool first,
                               float* packed) const {
        const Floats factor = splat(-per_step), high = splat(limit), low = -high;
        const Words kept = Words{} + (first ? 0 : ~0u);
        Ints nan{};
        for_each_vector(size, [&](int64_t i, int64_t count) {
            __builtin_prefetch(row + i + AHEAD);
            Floats llr{};
            std::memcpy(&llr, row + i, count * sizeof(float));
            nan |= llr != llr;
            const Words steps = (Words)(vmin(vmax(llr * factor, low), high) + ROUNDER);
            const Words others = (Words)load(packed + i) & kept;
            store(packed + i, (Floats)(others | (steps & ((1 << BITS) - 1)) << shift));
        });
        return !any(nan);
    }

    [[gnu::flatten]] void unpack(const float* packed, int64_t size, int shift, float* row) const {
        const Floats factor = splat(step);
        for_each_vector(size, [&](int64_t i, int64_t count) {
            __builtin_prefetch(row + i + AHEAD, 1);
            const Ints steps =
                (Ints)((Words)load(packed + i) << (32 - BITS - shift)) >> (32 - BITS);
            const Floats llr = __builtin_convertvector(-steps, Floats) * factor;
            std::memcpy(row + i, &llr, count * sizeof(float));
        });
    }

public:
    static constexpr int WIDTH = LANES * PER_WORD;

    // For rows of up to `longest` LLRs.
    Quantizer(double step, int64_t longest)
        : step(step),
          per_step(1 / step),
          stride((longest / LANES + 1) * LANES),
          words(LANES * stride) {}

    // As `from_rows`, with the LLRs rounded and saturated at `limit`. False if there was a NaN.
    template <class Put>
    bool from(const float* const (&rows)[WIDTH], int64_t size, int limit, Put put) {
        const float* packed[LANES] = {};
        bool valid = true;
        for (int lane = 0; lane < WIDTH; ++lane) {
            if (!rows[lane]) continue;
            const int word = lane / PER_WORD;
            float* const to = words.data() + word * stride;
            valid &= pack(rows[lane], size, limit, lane % PER_WORD * BITS, !packed[word], to);
            packed[word] = to;
        }
        from_rows(packed, size, [=](int64_t i, Floats x) { put(i, (Vector)x); });
        return valid;
    }

    // As `to_rows`.
    template <class Get>
    void to(Get get, int64_t size, float* const (&rows)[WIDTH]) {
        float* packed[LANES] = {};
        for (int lane = 0; lane < WIDTH; ++lane)
            if (rows[lane]) packed[lane / PER_WORD] = words.data() + lane / PER_WORD * stride;
        to_rows([=](int64_t i) { return (Floats)get(i); }, size, packed);
        for (int lane = 0; lane < WIDTH; ++lane)
            if (rows[lane])
                unpack(packed[lane / PER_WORD], size, lane % PER_WORD * BITS, rows[lane]);
    }
};
