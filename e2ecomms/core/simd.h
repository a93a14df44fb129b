// Vectors of floats as wide as the instruction set that a kernel is compiled for.
#pragma once

#include <cstdint>
#include <cstring>
#include <initializer_list>

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
constexpr int LANES = 16;
#elif defined(__AVX2__)
constexpr int LANES = 8;
#else
constexpr int LANES = 4;
#endif

typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef int32_t Ints __attribute__((vector_size(4 * LANES)));  // Comparisons give 0 or -1 in these.

inline Floats splat(float x) { return x - Floats{}; }

inline Floats load(const float* from) {
    Floats x;
    std::memcpy(&x, from, sizeof x);
    return x;
}

inline void store(float* to, Floats x) { std::memcpy(to, &x, sizeof x); }

// Both return `b` if either argument is NaN.
#if defined(__AVX512F__)
inline Floats vmin(Floats a, Floats b) { return _mm512_min_ps(a, b); }
inline Floats vmax(Floats a, Floats b) { return _mm512_max_ps(a, b); }
#elif defined(__AVX2__)
inline Floats vmin(Floats a, Floats b) { return _mm256_min_ps(a, b); }
inline Floats vmax(Floats a, Floats b) { return _mm256_max_ps(a, b); }
#else
inline Floats vmin(Floats a, Floats b) { return a < b ? a : b; }
inline Floats vmax(Floats a, Floats b) { return a > b ? a : b; }
#endif

inline Floats vabs(Floats x) { return (Floats)((Ints)x & 0x7fffffff); }
inline Floats vclamp(Floats x, float low, float high) { return vmin(splat(high), vmax(splat(low), x)); }

inline bool any(Ints mask) {
#if defined(__AVX512F__)
    return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask);
#elif defined(__AVX2__)
    return !_mm256_testz_si256((__m256i)mask, (__m256i)mask);
#else
    return mask[0] | mask[1] | mask[2] | mask[3];
#endif
}

// exp(x) = 2^k exp(r) with |r| <= ln(2)/2, to about 3e-7 relative. x is clamped to [-87, 88].
inline Floats vexp(Floats x) {
    x = vclamp(x, -87.0f, 88.0f);
    const float round = 12582912.0f;  // Adding 1.5 * 2^23 leaves the nearest integer in the low bits.
    const Floats shifted = x * 1.44269504f + round, k = shifted - round;
    const Floats r = x - k * 0.693359375f + k * 2.12194440e-4f;  // ln 2 in two parts.
    Floats series = splat(1.0f / 720);
    for (float coefficient : {1.0f / 120, 1.0f / 24, 1.0f / 6, 0.5f, 1.0f, 1.0f})
        series = series * r + coefficient;
    return series * (Floats)((((Ints)shifted + 127) & 0xff) << 23);
}

// log(x) = k ln 2 + 2 atanh((f - 1)/(f + 1)) with x = 2^k f, for positive, finite, normal x.
inline Floats vlog(Floats x) {
    const Ints k = ((Ints)x - 0x3f3504f3) >> 23;  // Puts f between sqrt(1/2) and sqrt(2).
    const Floats f = (Floats)((Ints)x - k * (1 << 23));
    const Floats s = (f - 1.0f) / (f + 1.0f), s2 = s * s;
    const Floats series = 2.0f + s2 * (2.0f / 3 + s2 * (2.0f / 5 + s2 * (2.0f / 7 + s2 * (2.0f / 9))));
    return __builtin_convertvector(k, Floats) * 0.69314718f + s * series;
}
