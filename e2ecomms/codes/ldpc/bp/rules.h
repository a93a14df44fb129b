// What a check sends to its bits. `rules.py` has the same in TensorFlow.
//
// A rule gets the degree, `in(i)`, which gives what bit i tells the check, and `out(i, ...)`, which
// takes the answer. It calls each once per bit, and every `in` before any `out`.
#pragma once

#include "simd.h"

// Keep these in step with `task.py`.
constexpr float CHANNEL_LIMIT = 1e9f;
constexpr float MIN_SUM_LIMIT = 1e6f;
constexpr float LEAST_DOUBT = 4.12230724e-9f;  // That of an LLR of 20, the sum-product limit.

constexpr int32_t SIGN = INT32_MIN;

// What a rule remembers of one bit between its two passes.
struct Note {
    Floats input, doubt, doubt_before;
};

// A positive LLR means 1, so an answer's sign bit is that of the other inputs and of the degree.
inline Ints parity_of(int degree) { return Ints{} + (degree & 1 ? SIGN : 0); }
inline Floats with_sign(Floats x, Ints sign) { return (Floats)((Ints)x ^ (sign & SIGN)); }

// a / b to within rounding, and exactly 1 if they are equal. Divisions queue for one slow unit, so
// the loops leave some of theirs to the multipliers.
inline Floats quotient(Floats a, Floats b) {
#if defined(__AVX512F__)
    const Floats inverse = _mm512_maskz_rcp14_ps(0xffff, b), guess = a * inverse;
    return _mm512_fmadd_ps(_mm512_fnmadd_ps(guess, b, a), inverse, guess);
#else
    return a / b;
#endif
}

// log(a / b) for positive, normal a and b, with one division. See `vlog`.
inline Floats log_ratio(Floats a, Floats b) {
    const Ints k = ((Ints)a - (Ints)b + (1 << 22)) >> 23;
    b = (Floats)((Ints)b + k * (1 << 23));
    const Floats s = (a - b) / (a + b), s2 = s * s;
    const Floats series = 2.0f + s2 * (2.0f / 3 + s2 * (2.0f / 5 + s2 * (2.0f / 7 + s2 * (2.0f / 9))));
    return __builtin_convertvector(k, Floats) * 0.69314718f + s * series;
}

// The product of tanh(L/2), carried out on the doubt 1 - |tanh(L/2)|, which stays exact where the
// tanh would round to 1. `in(i, note)` sets the note's doubt, and an input that has the LLR's sign.
template <class Degree, class In, class Out>
[[gnu::always_inline]] inline void combine_doubts(Degree degree, Note* notes, In in, Out out) {
    Ints parity = parity_of(degree);
    Floats before{}, after{};
#pragma GCC unroll 8
    for (int i = 0, end = degree; i < end; ++i) {
        Note& note = notes[i];
        in(i, note);
        parity ^= (Ints)note.input;
        note.doubt_before = before;
        before = before * (1.0f - note.doubt) + note.doubt;
    }
#pragma GCC unroll 8
    for (int i = degree - 1; i >= 0; --i) {
        const Note& note = notes[i];
        const Floats doubt = note.doubt_before * (1.0f - after) + after;
        out(i, note.input, vmax(doubt, splat(LEAST_DOUBT)), parity ^ (Ints)note.input);
        after = after * (1.0f - note.doubt) + note.doubt;
    }
}

struct SumProduct {
    template <class Degree, class In, class Out>
    [[gnu::always_inline]] void operator()(Degree degree, Note* notes, In in, Out out) const {
        combine_doubts(
            degree, notes,
            [&](int i, Note& note) {
                note.input = in(i);
                const Floats odds = vexp(-vabs(note.input));
                note.doubt = (odds + odds) / (1.0f + odds);
            },
            [&](int i, Floats input, Floats doubt, Ints sign) {
                out(i, input, with_sign(log_ratio(2.0f - doubt, doubt), sign));
            });
    }
};

struct MinSum {
    float scale, offset;

    template <class Degree, class In, class Out>
    [[gnu::always_inline]] void operator()(Degree degree, Note* notes, In in, Out out) const {
        Ints parity = parity_of(degree);
        Floats least = splat(MIN_SUM_LIMIT), second = least;
#pragma GCC unroll 8
        for (int i = 0, end = degree; i < end; ++i) {
            const Floats input = notes[i].input = in(i), size = vabs(input);
            parity ^= (Ints)input;
            second = vmin(second, vmax(least, size));
            least = vmin(least, size);
        }
        const Floats to_others = with_sign(scale * vmax(least - offset, Floats{}), parity);
        const Floats to_least = with_sign(scale * vmax(second - offset, Floats{}), parity);
#pragma GCC unroll 8
        for (int i = 0, end = degree; i < end; ++i) {
            const Floats input = notes[i].input;
            out(i, input, with_sign(vabs(input) == least ? to_least : to_others, (Ints)input));
        }
    }
};
