// Vectors of 8-bit or 16-bit integers, as wide as `Floats`.
#pragma once

#include <cstdint>
#include <limits>
#include <type_traits>

#include "simd.h"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "Low bits are taken for the first lanes.");

#if defined(__AVX512BW__)
#define INTRINSIC(name) _mm512_##name
typedef __m512i Register;
#elif defined(__AVX2__)
#define INTRINSIC(name) _mm256_##name
typedef __m256i Register;
#endif

template <class Number>
struct VectorOf {
    typedef Number Type __attribute__((vector_size(sizeof(Floats))));
};

template <class Number>
struct Integers {
    static constexpr int BITS = 8 * sizeof(Number), LARGEST = std::numeric_limits<Number>::max();
    using Twice = std::conditional_t<BITS == 8, int16_t, int32_t>;
    using Vector = typename VectorOf<Number>::Type;
    using Unsigned = typename VectorOf<std::make_unsigned_t<Number>>::Type;
    // Each lane of these spans an even and an odd lane of a `Vector`.
    using Wide = typename VectorOf<Twice>::Type;
    using WideUnsigned = typename VectorOf<std::make_unsigned_t<Twice>>::Type;

    static Vector all(int x) { return Vector{} + Number(x); }

    template <class Any>
    static Any min(Any a, Any b) {
        return a < b ? a : b;
    }
    template <class Any>
    static Any max(Any a, Any b) {
        return a > b ? a : b;
    }
    template <class Any>
    static Any clamp(Any x, Any limit) {
        return max(min(x, limit), -limit);
    }

    // Keeps a chain of operations in its order. GCC would regroup it, and run out of registers.
    template <class Any>
    static void settle([[maybe_unused]] Any& x) {
#if defined(INTRINSIC)
        asm("" : "+v"(x));
#endif
    }

    // a + b and a - b, which stop at the ends of the range.
    static Vector add(Vector a, Vector b) {
#if defined(INTRINSIC)
        return (Vector)(BITS == 8 ? INTRINSIC(adds_epi8)((Register)a, (Register)b)
                                  : INTRINSIC(adds_epi16)((Register)a, (Register)b));
#else
        const Vector room_above = all(LARGEST) - max(b, Vector{});
        return min(max(a, ~all(LARGEST) - min(b, Vector{})), room_above) + b;
#endif
    }
    static Vector subtract(Vector a, Vector b) {
#if defined(INTRINSIC)
        return (Vector)(BITS == 8 ? INTRINSIC(subs_epi8)((Register)a, (Register)b)
                                  : INTRINSIC(subs_epi16)((Register)a, (Register)b));
#else
        return add(a, -b);  // No message is the most negative number.
#endif
    }

    // a - b, or 0 if that is negative.
    static Unsigned excess(Unsigned a, Unsigned b) {
#if defined(INTRINSIC)
        return (Unsigned)(BITS == 8 ? INTRINSIC(subs_epu8)((Register)a, (Register)b)
                                    : INTRINSIC(subs_epu16)((Register)a, (Register)b));
#else
        return max(a, b) - b;
#endif
    }

    static Unsigned abs(Vector x) {
#if defined(INTRINSIC)
        return (Unsigned)(BITS == 8 ? INTRINSIC(abs_epi8)((Register)x)
                                    : INTRINSIC(abs_epi16)((Register)x));
#else
        return min((Unsigned)x, -(Unsigned)x);
#endif
    }

    // -x where `sign` is negative, and x elsewhere.
    static Vector flip(Vector x, Vector sign) {
#if defined(__AVX2__) && !defined(__AVX512BW__)
        const Register nonzero = (Register)(sign | 1);
        return (Vector)(BITS == 8 ? _mm256_sign_epi8((Register)x, nonzero)
                                  : _mm256_sign_epi16((Register)x, nonzero));
#else
        return sign < 0 ? -x : x;
#endif
    }

    // `min(round(x * factor / 128), limit)`, with halves rounded up, for a factor of 0 to 512.
    static Vector scaled(Unsigned x, int factor, Vector limit) {
        if (factor == 128) return min((Vector)x, limit);
        const WideUnsigned both = (WideUnsigned)x;
#if defined(INTRINSIC)
        if (factor < 128) {
            const auto times = [=](WideUnsigned half) {
                const Register fraction = INTRINSIC(set1_epi16)(factor << 8);
                return (WideUnsigned)INTRINSIC(mulhrs_epi16)((Register)half, fraction);
            };
            if (BITS == 16) return min((Vector)times(both), limit);
            return min((Vector)(times(both & LARGEST) | times(both >> BITS) << BITS), limit);
        }
#endif
        const WideUnsigned most = (WideUnsigned)limit >> BITS;
        const auto times = [=](WideUnsigned half) {
            return min((half * std::make_unsigned_t<Twice>(factor) + 64) >> 7, most);
        };
        return (Vector)(times(both & LARGEST) | times(both >> BITS) << BITS);
    }

    // A sum that is exact for up to `MOST_TERMS`, and saturates only at the end.
    static constexpr int MOST_TERMS = 1 << BITS;
    struct Sum {
        Wide even{}, odd{};

        void operator+=(Vector x) {
            even += (Wide)((WideUnsigned)x << BITS) >> BITS;
            odd += (Wide)x >> BITS;
        }

        Vector within(Vector limit) const {
            const Wide most = (Wide)limit >> BITS;
            return (Vector)(((WideUnsigned)clamp(even, most) & (2 * LARGEST + 1)) |
                            (WideUnsigned)clamp(odd, most) << BITS);
        }
    };
};

#undef INTRINSIC
