// The draws of `tf.random.stateless_normal`, to within rounding, with one Philox block in each
// lane. Uniform u and v become Gaussian by the Box-Muller transform:
//
//     w = sqrt(-log u) (sin 2 pi v, cos 2 pi v), each of variance 1/2.
#pragma once

#include "lanes.h"
#include "philox.h"

namespace {

constexpr int64_t TILE = 1024;

Floats vsqrt(Floats x) {
#if defined(__AVX512F__)
    return _mm512_sqrt_ps(x);
#elif defined(__AVX2__)
    return _mm256_sqrt_ps(x);
#else
    for (int lane = 0; lane < LANES; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
    return x;
#endif
}

// In [0, 1), from the lowest 23 bits.
Floats uniform(Words x) { return (Floats)((x & 0x007fffff) | 0x3f800000) - 1.0f; }

// Two Gaussian numbers from a radius and an angle, which is cut to an eighth of a turn for the
// series.
[[gnu::always_inline]] inline void rotate(Floats radius, Floats turns, Floats& first,
                                          Floats& second) {
    const Floats shifted = 4.0f * turns + ROUNDER;
    const Floats r = (4.0f * turns - (shifted - ROUNDER)) * 1.57079633f, r2 = r * r;
    const Floats sine =
        r + r * r2 * (-1.0f / 6 + r2 * (1.0f / 120 + r2 * (-1.0f / 5040 + r2 * (1.0f / 362880))));
    const Floats cosine =
        1.0f + r2 * (-0.5f + r2 * (1.0f / 24 + r2 * (-1.0f / 720 + r2 * (1.0f / 40320))));
    const Ints quarters = (Ints)shifted;
    radius = (quarters & 2) != 0 ? -radius : radius;
    first = radius * ((quarters & 1) != 0 ? cosine : sine);
    second = radius * ((quarters & 1) != 0 ? -sine : cosine);
}

// Up to `TILE` draws for `no` = 1. Each step has a loop of its own: in one long chain, the
// processor would mostly wait for results.
class Draws {
    static constexpr int MOST = TILE / GROUP + 1;
    Words words[MOST][4];
    Floats radii[MOST][2];
    float values[MOST * GROUP];

public:
    // The `count` draws from the number `first` on.
    const float* from(uint64_t key, uint64_t stream, int64_t first, int count) {
        const int skipped = first % GROUP, groups = (skipped + count + GROUP - 1) / GROUP;
        for (int g = 0; g < groups; ++g) philox(key, stream, (first / GROUP + g) * LANES, words[g]);
        for (int g = 0; g < groups; ++g)
            for (int i = 0; i < 2; ++i)
                radii[g][i] = -vlog(vmax(uniform(words[g][2 * i]), splat(1e-7f)));
        for (int g = 0; g < groups; ++g) {
            Floats draws[4];
            rotate(vsqrt(radii[g][0]), uniform(words[g][1]), draws[0], draws[1]);
            rotate(vsqrt(radii[g][1]), uniform(words[g][3]), draws[2], draws[3]);
            interleave(draws);
            interleave(draws);
            for (int i = 0; i < 4; ++i) store(values + g * GROUP + i * LANES, draws[i]);
        }
        return values + skipped;
    }
};

}  // namespace
