// The random words behind `tf.random.stateless_*`, with one block of four in each lane.
#pragma once

#include "simd.h"

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

namespace {

typedef uint64_t Pairs __attribute__((vector_size(4 * LANES)));
constexpr uint64_t LOWER = 0xffffffff;
constexpr int GROUP = 4 * LANES;  // The draws from one block in each lane.

// The products of the lower halves. Compilers would multiply all 64 bits, in three steps.
Pairs multiply(Pairs x, uint32_t factor) {
#if defined(__AVX512F__)
    return (Pairs)_mm512_mul_epu32((__m512i)x, _mm512_set1_epi64(factor));
#elif defined(__AVX2__)
    return (Pairs)_mm256_mul_epu32((__m256i)x, _mm256_set1_epi64x(factor));
#elif defined(__SSE2__)
    return (Pairs)_mm_mul_epu32((__m128i)x, _mm_set1_epi64x(factor));
#else
    return (x & LOWER) * factor;
#endif
}

// Philox 4x32-10, of Salmon et al., "Parallel random numbers: as easy as 1, 2, 3", for the `LANES`
// blocks from `block` on. Even and odd blocks are worked out apart, each word in the lower half of
// a pair, so that nothing is shuffled between the rounds.
void philox(uint64_t key, uint64_t stream, uint64_t block, Words (&words)[4]) {
    Pairs x[2][4];
    for (int odd = 0; odd < 2; ++odd) {
        for (int i = 0; i < LANES / 2; ++i) x[odd][0][i] = 2 * i + odd;
        x[odd][0] += block;
        x[odd][1] = x[odd][0] >> 32;
        x[odd][2] = Pairs{} + stream;
        x[odd][3] = x[odd][2] >> 32;
    }
    Words first = Words{} + uint32_t(key), second = Words{} + uint32_t(key >> 32);
#pragma GCC unroll 10
    for (int round = 0; round < 10; ++round, first += 0x9e3779b9, second += 0xbb67ae85)
        for (auto& [a, b, c, d] : x) {
            const Pairs left = multiply(a, 0xd2511f53), right = multiply(c, 0xcd9e8d57);
            a = (right >> 32) ^ b ^ (Pairs)first;
            b = right;
            c = (left >> 32) ^ d ^ (Pairs)second;
            d = left;
        }
    for (int i = 0; i < 4; ++i) words[i] = (Words)((x[0][i] & LOWER) | x[1][i] << 32);
}

}  // namespace
