// The forward pass of `Demapper`, with one symbol per vector lane. `marginals.py` defines it.
#include <cmath>

#include "kernel.h"
#include "simd.h"

namespace {

constexpr int MAX_BITS = 16;
constexpr int64_t METRICS_PER_JOB = 1 << 17;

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

// points [2^m, 2], y [symbols, 2], precision [symbols], prior [symbols, m] or null -> llr [symbols, m]
KERNEL Status demap(const float* points, int64_t m, const float* y, const float* precision,
                    const float* prior, int64_t symbols, int64_t exact, int64_t threads, float* llr) {
    if (m < 1 || m > MAX_BITS || symbols < 0) return BAD_SIZE;
    // Points that training has turned into NaN must not come out as confident LLRs.
    if (!std::all_of(points, points + (2 << m), [](float x) { return std::isfinite(x); })) {
        std::fill(llr, llr + symbols * m, NAN);
        return OK;
    }
    const int64_t per_job = std::max<int64_t>(LANES, METRICS_PER_JOB >> m);
    const int64_t job_count = (symbols + per_job - 1) / per_job;
    Jobs jobs(job_count);
    return run_threads(std::min(threads, job_count), [&] {
        Demapper demapper(points, m);
        for (int64_t job; jobs.take(job);) {
            const int64_t end = std::min(symbols, (job + 1) * per_job);
            for (int64_t first = job * per_job; first < end; first += LANES) {
                const int lanes = std::min<int64_t>(LANES, end - first);
                Floats real{}, imag{}, weight{}, priors[MAX_BITS], result[MAX_BITS];
                if (prior) std::fill(priors, priors + m, Floats{});
                for (int lane = 0; lane < lanes; ++lane) {
                    const int64_t symbol = first + lane;
                    real[lane] = y[2 * symbol];
                    imag[lane] = y[2 * symbol + 1];
                    weight[lane] = precision[symbol];
                    for (int bit = 0; prior && bit < m; ++bit) priors[bit][lane] = prior[symbol * m + bit];
                }
                demapper.run(real, imag, weight, prior ? priors : nullptr, exact, result);
                for (int lane = 0; lane < lanes; ++lane)
                    for (int bit = 0; bit < m; ++bit) llr[(first + lane) * m + bit] = result[bit][lane];
            }
        }
    });
}
