// Demapping with one symbol per vector lane. `marginals.py` defines the results.
//
//     L_j = log sum_{x: b_j(x) = 1} e^M(x) - log sum_{x: b_j(x) = 0} e^M(x),
//     M(x) = -|y - x|^2 / no + log P(x) + sum_i b_i(x) A_i,
//
// over the points x with the label bits b, for the a-priori LLRs A. Max-log keeps the largest term
// of each sum. The `precision` is 1 / no. `log_p` is null if the points are equally likely.
#pragma once

#include <cmath>
#include <functional>

#include "kernel.h"
#include "simd.h"

namespace {

constexpr int MAX_BITS = 16;

// The largest term is scaled to e^75, so that 2^16 of them still fit a float and LLRs up to about
// 135 need one exponential per point. Below e^-62 the terms that `vexp2` clamps would show.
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

// The real part, the imaginary part and the energy of each point.
std::vector<float> with_energies(const float* points, int m) {
    std::vector<float> table;
    for (const float* p = points; p < points + (2 << m); p += 2)
        table.insert(table.end(), {p[0], p[1], p[0] * p[0] + p[1] * p[1]});
    return table;
}

// With respect to each input of `Demapper::run`. That of the `table` [2^m, 3] adds up over calls:
// its columns are a point's two parts and its log-probability.
struct Gradients {
    Floats y[2], precision, prior[MAX_BITS];
    std::vector<Floats> table;

    explicit Gradients(int m) : table(3 << m) {}
};

class Demapper {
    const std::vector<float> points;
    const float* const log_p;
    const int m, count;
    std::vector<Floats> metrics, work, to_metrics;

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

    // Sets the log-probability of each label, up to a constant, and returns the largest.
    Floats measure(Floats real, Floats imag, Floats precision, const Floats* prior) {
        if (prior) start_from_priors(prior);
        for (int i = 0; log_p && i < count; ++i)
            metrics[i] = prior ? metrics[i] + log_p[i] : splat(log_p[i]);
        const bool has_start = prior || log_p;
        real *= 2.0f * precision;
        imag *= 2.0f * precision;
        Floats best = splat(-INFINITY), *metric = metrics.data();
        for (const float *point = points.data(), *end = point + 3 * count; point < end;
             point += 3) {
            Floats x = point[0] * real + point[1] * imag - point[2] * precision;
            if (has_start) x += *metric;
            best = vmax(best, *metric++ = x);
        }
        return best;
    }

    // One bit's two sums, each scaled by its own largest term: slower, but they never underflow.
    // The terms are left in `work`.
    void careful_sums(int bit, const Floats* largest, Floats* sums) {
        const int run = 1 << (m - 1 - bit);
        const Floats* const metric = metrics.data();
        Floats *const term = work.data(), zero{}, one{};
        for (int first = 0; first < count; first += 2 * run)
            for (int i = first; i < first + run; ++i) {
                zero += term[i] = vexp2((metric[i] - largest[0]) * LOG2_E);
                one += term[run + i] = vexp2((metric[run + i] - largest[1]) * LOG2_E);
            }
        sums[0] = zero;
        sums[1] = one;
    }

    // Sets `to_metrics` with one exponential for each point. False if a sum is too small for that.
    bool share_out(Floats best, const Floats* to_llr) {
        // Less headroom than in `run`, since a small gradient is divided by these sums.
        for (int i = 0; i < count; ++i) to_metrics[i] = vexp2((metrics[i] - best) * LOG2_E + 40.0f);
        Floats sums[MAX_BITS][2];
        fold(to_metrics.data(), work.data(), m, sums, std::plus{});
        work[0] = Floats{};
        for (int bit = m - 1, size = 1; bit >= 0; --bit, size *= 2) {
            if (any(vmin(sums[bit][0], sums[bit][1]) < 1e-24f)) return false;
            const Floats zero = -to_llr[bit] / sums[bit][0], one = to_llr[bit] / sums[bit][1];
            for (int i = 0; i < size; ++i) {
                work[size + i] = work[i] + one;
                work[i] += zero;
            }
        }
        for (int i = 0; i < count; ++i) to_metrics[i] *= work[i];
        return true;
    }

    // The same with one exponential for each point and bit.
    void share_out_carefully(const Floats* to_llr) {
        Floats largest[MAX_BITS][2], sums[2];
        fold(metrics.data(), work.data(), m, largest, vmax);
        to_metrics.assign(count, Floats{});
        for (int bit = 0; bit < m; ++bit) {
            careful_sums(bit, largest[bit], sums);
            const Floats per_term[2] = {-to_llr[bit] / sums[0], to_llr[bit] / sums[1]};
            for (int i = 0; i < count; ++i)
                to_metrics[i] += work[i] * per_term[i >> (m - 1 - bit) & 1];
        }
    }

public:
    // `log_p` has to outlive it.
    Demapper(const float* points, const float* log_p, int m)
        : points(with_energies(points, m)),
          log_p(log_p),
          m(m),
          count(1 << m),
          metrics(count),
          work(count) {}

    void run(Floats real, Floats imag, Floats precision, const Floats* prior, bool exact,
             Floats* llr) {
        const Floats best = measure(real, imag, precision, prior);
        Floats sums[MAX_BITS][2], largest[MAX_BITS][2];
        bool underflows[MAX_BITS] = {}, needs_largest = !exact;
        if (exact) {
            std::transform(metrics.begin(), metrics.end(), work.begin(), [=](Floats x) {
                return vexp2((x - best) * LOG2_E + HEADROOM * LOG2_E);
            });
            fold(work.data(), work.data(), m, sums, std::plus{});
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
            if (!underflows[bit]) continue;
            // Lane by lane, so that a symbol's result does not depend on its neighbours.
            const Ints lost = vmin(sums[bit][0], sums[bit][1]) < SMALLEST_SUM;
            careful_sums(bit, largest[bit], sums[bit]);
            llr[bit] =
                lost ? largest[bit][1] - largest[bit][0] + log_ratio(sums[bit][1], sums[bit][0])
                     : llr[bit];
        }
    }

    // The exact method backwards. A metric moves each LLR by its share of the sum that it is in.
    void pull_back(Floats real, Floats imag, Floats precision, const Floats* prior,
                   const Floats* to_llr, Gradients& found) {
        to_metrics.resize(count);
        if (!share_out(measure(real, imag, precision, prior), to_llr)) share_out_carefully(to_llr);

        // As the `to_metrics` add up to 0, a metric may be taken as -precision |y - point|^2.
        Floats to_real{}, to_imag{}, to_precision{}, *to_table = found.table.data();
        const float* point = points.data();
        for (const Floats to_metric : to_metrics) {
            const Floats a = real - point[0], b = imag - point[1];
            const Floats pull = 2.0f * precision * to_metric;
            to_table[0] += pull * a;
            to_table[1] += pull * b;
            to_table[2] += to_metric;
            to_real -= pull * a;
            to_imag -= pull * b;
            to_precision -= to_metric * (a * a + b * b);
            point += 3;
            to_table += 3;
        }
        found.y[0] = to_real;
        found.y[1] = to_imag;
        found.precision = to_precision;
        if (!prior) return;
        Floats sums[MAX_BITS][2];
        fold(to_metrics.data(), work.data(), m, sums, std::plus{});
        for (int bit = 0; bit < m; ++bit) found.prior[bit] = sums[bit][1];
    }
};

}  // namespace
