// Demapping with one symbol per vector lane. `marginals.py` defines the results.
#pragma once

#include <cmath>

#include "kernel.h"
#include "simd.h"

namespace {

constexpr int MAX_BITS = 16;

// The largest term is scaled to e^75, so that 2^16 of them still fit a float and LLRs up to about
// 135 need one exponential per point. Below e^-62 the terms that `vexp` clamps would show.
constexpr float HEADROOM = 75.0f, SMALLEST_SUM = 1e-27f;

// For each bit, combines the terms of the labels in which it is 0, and those in which it is 1.
// Folding the upper half onto the lower removes the first bit: 3 * 2^m operations for all bits.
template <class Combine>
void fold(const Floats* terms, Floats* work, int m, Floats (*sides)[2], Combine combine) {
    for (int bit = 0; bit < m; ++bit, terms = work) {
        const int half = 1 << (m - 1 - bit);
        Floats zero = terms[0], one = terms[half];
        work[0] = combine(zero, one);
        for (int i = 1; i < half; ++i) {
            const Floats low = terms[i], high = terms[half + i];
            zero = combine(zero, low);
            one = combine(one, high);
            work[i] = combine(low, high);
        }
        sides[bit][0] = zero;
        sides[bit][1] = one;
    }
}

// log(a / b), also where the quotient leaves the range of a float.
Floats log_ratio(Floats a, Floats b) {
    const Ints shift = ((Ints)a >> 23) - ((Ints)b >> 23);
    const Floats scaled = (Floats)((Ints)b + shift * (1 << 23));
    return __builtin_convertvector(shift, Floats) * 0.69314718f + vlog(a / scaled);
}

class Demapper {
    const float* const points;
    const int m, count;
    std::vector<Floats> metrics, work;

    // Log-probabilities of all labels, built up from the last bit. The likeliest label gets 0.
    void start_from_priors(const Floats* prior) {
        metrics[0] = Floats{};
        for (int bit = m - 1, size = 1; bit >= 0; --bit, size *= 2) {
            const Floats one = vmin(prior[bit], Floats{}), zero = one - prior[bit];
            for (int i = 0; i < size; ++i) {
                metrics[size + i] = metrics[i] + one;
                metrics[i] += zero;
            }
        }
    }

    // The LLR of one bit with each sum scaled by its own largest term: slower, but never underflows.
    Floats careful_llr(int bit, const Floats* largest) const {
        Floats sums[2] = {};
        for (int i = 0; i < count; ++i) {
            const int side = i >> (m - 1 - bit) & 1;
            sums[side] += vexp(metrics[i] - largest[side]);
        }
        return largest[1] - largest[0] + vlog(sums[1] / sums[0]);
    }

public:
    Demapper(const float* points, int m)
        : points(points), m(m), count(1 << m), metrics(count), work(count) {}

    void run(Floats real, Floats imag, Floats precision, const Floats* prior, bool exact, Floats* llr) {
        if (prior) start_from_priors(prior);
        real *= 2.0f * precision;
        imag *= 2.0f * precision;
        Floats best = splat(-INFINITY);
        for (int i = 0; i < count; ++i) {
            const float a = points[2 * i], b = points[2 * i + 1];
            const Floats metric = a * real + b * imag - (a * a + b * b) * precision;
            metrics[i] = prior ? metrics[i] + metric : metric;
            best = vmax(best, metrics[i]);
        }

        Floats sums[MAX_BITS][2], largest[MAX_BITS][2];
        bool underflows[MAX_BITS] = {}, needs_largest = !exact;
        if (exact) {
            for (int i = 0; i < count; ++i) work[i] = vexp(metrics[i] - best + HEADROOM);
            fold(work.data(), work.data(), m, sums, [](Floats a, Floats b) { return a + b; });
            for (int bit = 0; bit < m; ++bit) {
                llr[bit] = log_ratio(sums[bit][1], sums[bit][0]);
                underflows[bit] = any(vmin(sums[bit][0], sums[bit][1]) < SMALLEST_SUM);
                needs_largest |= underflows[bit];
            }
        }
        if (!needs_largest) return;
        fold(metrics.data(), work.data(), m, largest, vmax);
        for (int bit = 0; bit < m; ++bit) {
            if (!exact) llr[bit] = largest[bit][1] - largest[bit][0];
            // Lane by lane, so that a symbol's result does not depend on its neighbours.
            if (underflows[bit])
                llr[bit] = vmin(sums[bit][0], sums[bit][1]) < SMALLEST_SUM
                               ? careful_llr(bit, largest[bit])
                               : llr[bit];
        }
    }
};

}  // namespace
