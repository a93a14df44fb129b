// The check-node updates. `rules.py` has the same in TensorFlow.
//
// From the variable-to-check messages x_j of a check of degree d, its check-to-variable messages
// are
//
//     sum-product:  m_i = (-1)^d 2 artanh(prod_{j != i} tanh(x_j / 2)),
//     min-sum:      m_i = (-1)^d prod_{j != i} sign(x_j) scale max(min_{j != i} |x_j| - offset, 0).
//
// A rule gets the degree and `in(i)`, which gives x_i. It leaves x_i and m_i in `edges[i]`.
#pragma once

#include "simd.h"

// Keep these in step with `rules.py`.
constexpr float CHANNEL_LIMIT = 1e9f;
constexpr float MIN_SUM_LIMIT = 1e6f;
constexpr float LEAST_COMPLEMENT = 4.12230724e-9f;  // 1 - tanh(x/2) at the limit x = 20.

constexpr int32_t SIGN = INT32_MIN;

// The variable-to-check message x on an edge, 1 - |tanh(x/2)|, and the check-to-variable message.
struct Edge {
    Floats v2c, complement, c2v;
};

// A positive LLR means 1, so an outgoing sign bit is that of the other edges and of the degree.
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

// The product of tanh(x/2), carried out on the complement 1 - |tanh(x/2)|, which stays exact where
// the tanh would round to 1. `in(i, edge)` sets the edge's complement, and a `v2c` with the sign of
// x. `out(i, complement, sign)` takes the product over the other edges.
template <class Degree, class In, class Out>
[[gnu::always_inline]] inline void tanh_rule(Degree degree, Edge* edges, In in, Out out) {
    Ints parity = parity_of(degree);
    Floats before{}, after{};
#pragma GCC unroll 8
    for (int i = 0, end = degree; i < end; ++i) {
        Edge& edge = edges[i];
        in(i, edge);
        parity ^= (Ints)edge.v2c;
        edge.c2v = before;
        before = before * (1.0f - edge.complement) + edge.complement;
    }
#pragma GCC unroll 8
    for (int i = degree - 1; i >= 0; --i) {
        const Edge& edge = edges[i];
        const Floats complement = edge.c2v * (1.0f - after) + after;
        out(i, vmax(complement, splat(LEAST_COMPLEMENT)), parity ^ (Ints)edge.v2c);
        after = after * (1.0f - edge.complement) + edge.complement;
    }
}

struct SumProduct {
    template <class Degree, class In>
    [[gnu::always_inline]] void operator()(Degree degree, Edge* edges, In in) const {
        tanh_rule(
            degree, edges,
            [&](int i, Edge& edge) {
                edge.v2c = in(i);
                const Floats odds = vexp(-vabs(edge.v2c));
                edge.complement = (odds + odds) / (1.0f + odds);
            },
            [&](int i, Floats complement, Ints sign) {
                edges[i].c2v = with_sign(log_ratio(2.0f - complement, complement), sign);
            });
    }
};

struct MinSum {
    float scale, offset;

    template <class Degree, class In>
    [[gnu::always_inline]] void operator()(Degree degree, Edge* edges, In in) const {
        Ints parity = parity_of(degree);
        Floats before = splat(MIN_SUM_LIMIT), after = before;
#pragma GCC unroll 8
        for (int i = 0, end = degree; i < end; ++i) {
            const Floats v2c = edges[i].v2c = in(i);
            parity ^= (Ints)v2c;
            edges[i].c2v = before;
            before = vmin(vabs(v2c), before);
        }
#pragma GCC unroll 8
        for (int i = degree - 1; i >= 0; --i) {
            edges[i].c2v = vmin(edges[i].c2v, after);
            after = vmin(vabs(edges[i].v2c), after);
        }
        if (offset) {
#pragma GCC unroll 8
            for (int i = 0, end = degree; i < end; ++i)
                edges[i].c2v = vmax(edges[i].c2v - offset, Floats{});
        }
        const Floats factor = with_sign(splat(scale), parity);
#pragma GCC unroll 8
        for (int i = 0, end = degree; i < end; ++i)
            edges[i].c2v *= with_sign(factor, (Ints)edges[i].v2c);
    }
};
