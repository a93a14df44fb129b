// The forward pass of `Demapper`.
#include "demapper.h"

constexpr int64_t METRICS_PER_JOB = 1 << 17;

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
