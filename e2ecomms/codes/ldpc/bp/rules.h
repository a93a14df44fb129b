// What a check sends to its bits. `rules.py` has the same in TensorFlow.
//
// A rule gets the degree and `in(i)`, which gives what bit i tells the check. It leaves that `input`
// and its `answer` in the bit's note.
#pragma once

#include "simd.h"

// Keep these in step with `task.py`.
constexpr float CHANNEL_LIMIT = 1e9f;
constexpr float MIN_SUM_LIMIT = 1e6f;
constexpr float LEAST_DOUBT = 4.12230724e-9f;  // That of an LLR of 20, the sum-product limit.

constexpr int32_t SIGN = INT32_MIN;

// What a check knows of one bit.
struct Note {
    Floats input, doubt, answer;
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

// The product of tanh(L/2), carried out on the doubt 1 - |tanh(L/2)|, which stays exact where the
// tanh would round to 1. `in(i, note)` sets the note's doubt, and an input that has the LLR's sign.
// `out(i, doubt, sign)` takes the answer.
template <class Degree, class In, class Out>
[[gnu::always_inline]] inline void combine_doubts(Degree degree, Note* notes, In in, Out out) {
    Ints parity = parity_of(degree);
    Floats before{}, after{};
#pragma GCC unroll 8
    for (int i = 0, end = degree; i < end; ++i) {
        Note& note = notes[i];
        in(i, note);
        parity ^= (Ints)note.input;
        note.answer = before;
        before = before * (1.0f - note.doubt) + note.doubt;
    }
#pragma GCC unroll 8
    for (int i = degree - 1; i >= 0; --i) {
        const Note& note = notes[i];
        const Floats doubt = note.answer * (1.0f - after) + after;
        out(i, vmax(doubt, splat(LEAST_DOUBT)), parity ^ (Ints)note.input);
        after = after * (1.0f - note.doubt) + note.doubt;
    }
}

struct SumProduct {
    template <class Degree, class In>
    [[gnu::always_inline]] void operator()(Degree degree, Note* notes, In in) const {
        combine_doubts(
            degree, notes,
            [&](int i, Note& note) {
                note.input = in(i);
                const Floats odds = vexp(-vabs(note.input));
                note.doubt = (odds + odds) / (1.0f + odds);
            },
            [&](int i, Floats doubt, Ints sign) { notes[i].answer = with_sign(log_ratio(2.0f - doubt, doubt), sign); });
    }
};

struct MinSum {
    float scale, offset;

    template <class Degree, class In>
    [[gnu::always_inline]] void operator()(Degree degree, Note* notes, In in) const {
        Ints parity = parity_of(degree);
        Floats before = splat(MIN_SUM_LIMIT), after = before;
#pragma GCC unroll 8
        for (int i = 0, end = degree; i < end; ++i) {
            const Floats input = notes[i].input = in(i);
            parity ^= (Ints)input;
            notes[i].answer = before;
            before = vmin(vabs(input), before);
        }
#pragma GCC unroll 8
        for (int i = degree - 1; i >= 0; --i) {
            notes[i].answer = vmin(notes[i].answer, after);
            after = vmin(vabs(notes[i].input), after);
        }
        if (offset) {
#pragma GCC unroll 8
            for (int i = 0, end = degree; i < end; ++i) notes[i].answer = vmax(notes[i].answer - offset, Floats{});
        }
        const Floats factor = with_sign(splat(scale), parity);
#pragma GCC unroll 8
        for (int i = 0, end = degree; i < end; ++i) notes[i].answer *= with_sign(factor, (Ints)notes[i].input);
    }
};
