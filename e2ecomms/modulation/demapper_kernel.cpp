// `Demapper`, and the gradient of its exact method. `demapper.h` has the equations.
#include <numeric>

#include "demapper.h"

namespace {

constexpr int64_t METRICS_PER_JOB = 1 << 17;
// A log-probability below this stands for a point that is never sent: see `distributions.py`.
constexpr float NEVER = -5e3f;

// Up to `LANES` symbols, from number `first` on. Arrays have a row per symbol, and may be null.
struct Symbols {
    int64_t first, count;

    Symbols(int64_t first, int64_t end)
        : first(first), count(std::min<int64_t>(LANES, end - first)) {}

    void read(const float* rows, int width, Floats* to) const {
        for (int i = 0; rows && i < width; ++i) {
            float column[LANES] = {};
            for (int lane = 0; lane < count; ++lane)
                column[lane] = rows[(first + lane) * width + i];
            to[i] = load(column);
        }
    }

    void write(const Floats* from, int width, float* rows) const {
        for (int i = 0; rows && i < width; ++i) {
            float column[LANES];
            store(column, from[i]);
            for (int lane = 0; lane < count; ++lane)
                rows[(first + lane) * width + i] = column[lane];
        }
    }
};

// Some of a label's bits, which can be demapped without the others.
struct Part {
    std::vector<int> bits, labels;  // In the `labels`, all other bits are 0.
    std::vector<float> points, log_p;
};

// The bits that move a point along `axis` (0 or 1) and never across it, with their coordinates.
Part along(int axis, const float* points, int m) {
    Part part;
    std::vector<int>& labels = part.labels = {0};
    for (int bit = m - 1; bit >= 0; --bit) {
        const int flip = 1 << (m - 1 - bit);
        bool straight = points[axis] != points[2 * flip + axis];
        for (int i = 0; straight && i < 1 << m; ++i)
            straight = points[2 * i + 1 - axis] == points[2 * (i ^ flip) + 1 - axis];
        if (!straight) continue;
        part.bits.insert(part.bits.begin(), bit);
        for (size_t i = 0, size = labels.size(); i < size; ++i) labels.push_back(labels[i] | flip);
    }
    part.points.resize(2 * labels.size());
    for (size_t i = 0; i < labels.size(); ++i)
        part.points[2 * i + axis] = points[2 * labels[i] + axis];
    return part;
}

// Gives each part its log-probabilities. False unless the two are independent, up to rounding.
bool factorize(const float* log_p, int m, Part& real, Part& imag) {
    const int top = std::max_element(log_p, log_p + (1 << m)) - log_p;
    for (int label : real.labels) real.log_p.push_back(log_p[label | (top & imag.labels.back())]);
    for (int label : imag.labels) imag.log_p.push_back(log_p[label | (top & real.labels.back())]);
    for (size_t i = 0; i < real.labels.size(); ++i)
        for (size_t j = 0; j < imag.labels.size(); ++j) {
            const float given = log_p[real.labels[i] | imag.labels[j]];
            const float product = real.log_p[i] + imag.log_p[j] - log_p[top];
            if (std::max(given, product) > NEVER && std::abs(given - product) > 1e-6f * (4 - given))
                return false;
        }
    return true;
}

// QAM falls into two PAMs, which have far fewer points. Anything else stays whole.
std::vector<Part> parts_of(const float* points, const float* log_p, int m) {
    Part real = along(0, points, m), imag = along(1, points, m);
    if (!real.bits.empty() && !imag.bits.empty() && int(real.bits.size() + imag.bits.size()) == m &&
        (!log_p || factorize(log_p, m, real, imag)))
        return {real, imag};
    Part whole{std::vector<int>(m), {}, {points, points + (2 << m)}, {}};
    if (log_p) whole.log_p.assign(log_p, log_p + (1 << m));
    std::iota(whole.bits.begin(), whole.bits.end(), 0);
    return {whole};
}

}  // namespace

// points [2^m, 2], log_p [2^m] or null, y [symbols, 2], precision [symbols],
// prior [symbols, m] or null -> llr [symbols, m]
KERNEL Status demap(const float* points, const float* log_p, int64_t m, const float* y,
                    const float* precision, const float* prior, int64_t symbols, int64_t exact,
                    int64_t threads, float* llr) try {
    if (m < 1 || m > MAX_BITS || symbols < 0) return BAD_SIZE;
    // Points that training has turned into NaN must not come out as confident LLRs.
    if (!std::all_of(points, points + (2 << m), [](float x) { return std::isfinite(x); })) {
        std::fill(llr, llr + symbols * m, NAN);
        return OK;
    }
    const std::vector<Part> parts = parts_of(points, log_p, m);
    const int64_t per_job = std::max<int64_t>(LANES, METRICS_PER_JOB >> m);
    const int64_t job_count = (symbols + per_job - 1) / per_job;
    Jobs jobs(job_count);
    return run_threads(std::min(threads, job_count), [&] {
        std::vector<Demapper> demappers;
        for (const Part& part : parts)
            demappers.emplace_back(part.points.data(), log_p ? part.log_p.data() : nullptr,
                                   part.bits.size());
        for (int64_t job; jobs.take(job);) {
            const int64_t end = std::min(symbols, (job + 1) * per_job);
            for (int64_t first = job * per_job; first < end; first += LANES) {
                const Symbols some(first, end);
                Floats received[2], weight, llrs[MAX_BITS];
                some.read(y, 2, received);
                some.read(precision, 1, &weight);
                some.read(prior, m, llrs);
                for (size_t i = 0; i < parts.size(); ++i) {
                    const std::vector<int>& bits = parts[i].bits;
                    Floats known[MAX_BITS], found[MAX_BITS];
                    for (size_t j = 0; prior && j < bits.size(); ++j) known[j] = llrs[bits[j]];
                    demappers[i].run(received[0], received[1], weight, prior ? known : nullptr,
                                     exact, found);
                    for (size_t j = 0; j < bits.size(); ++j) llrs[bits[j]] = found[j];
                }
                some.write(llrs, m, llr);
            }
        }
    });
} catch (const std::exception&) {
    return NO_MEMORY;
}

// The gradient of each input of the exact `demap`, from `to_llr`. The symbols are cut into `shares`
// that each sum their own `to_table` [shares, 2^m, 3], so the result does not depend on the
// threads.
KERNEL Status demap_gradient(const float* points, const float* log_p, int64_t m, const float* y,
                             const float* precision, const float* prior, const float* to_llr,
                             int64_t symbols, int64_t shares, int64_t threads, float* to_table,
                             float* to_y, float* to_precision, float* to_prior) {
    if (m < 1 || m > MAX_BITS || symbols < 0 || shares < 1) return BAD_SIZE;
    const int64_t per_share = (symbols + shares * LANES - 1) / (shares * LANES) * LANES;
    Jobs jobs(shares);
    return run_threads(std::min(threads, shares), [&] {
        Demapper demapper(points, log_p, m);
        for (int64_t share; jobs.take(share);) {
            Gradients found(m);
            const int64_t end = std::min(symbols, (share + 1) * per_share);
            for (int64_t first = share * per_share; first < end; first += LANES) {
                const Symbols some(first, end);
                Floats received[2], weight, priors[MAX_BITS], upstream[MAX_BITS];
                some.read(y, 2, received);
                some.read(precision, 1, &weight);
                some.read(prior, m, priors);
                some.read(to_llr, m, upstream);
                demapper.pull_back(received[0], received[1], weight, prior ? priors : nullptr,
                                   upstream, found);
                some.write(found.y, 2, to_y);
                some.write(&found.precision, 1, to_precision);
                some.write(found.prior, m, to_prior);
            }
            float* total = to_table + share * (3 << m);
            for (int i = 0; i < 3 << m; ++i) {
                total[i] = 0;
                for (int lane = 0; lane < LANES; ++lane) total[i] += found.table[i][lane];
            }
        }
    });
}
