// `Demapper`, and the gradient of its exact method. `demapper.h` has the equations.
#include <numeric>

#include "columns.h"
#include "demapper.h"

namespace {

constexpr int64_t METRICS_PER_JOB = 1 << 17;
// A log-probability below this stands for a point that is never sent: see `distributions.py`.
constexpr float NEVER = -5e3f;

// y [symbols, parts], precision [precisions], prior [symbols, m] or null. One precision serves all.
struct Received {
    const float *y, *precision, *prior;
    int64_t symbols, parts, precisions, m;

    bool fits() const {
        return 1 <= m && m <= MAX_BITS && symbols >= 0 && (parts == 1 || parts == 2) &&
               (precisions == 1 || precisions == symbols);
    }
};

bool all_finite(const float* x, int64_t count) {
    int32_t strange = 0;
    for (int64_t i = 0; i < count; ++i) strange |= x[i] - x[i] != 0;
    return !strange;
}

// Up to `TILE` symbols. The `llr` start as the priors, if there are any.
struct Tile {
    const Received& all;
    int count = 0;
    Columns<2> y;
    Columns<1> precision;
    Columns<MAX_BITS> llr;

    explicit Tile(const Received& all) : all(all) {
        if (all.precisions == 1) std::fill_n(precision.at[0], TILE, *all.precision);
    }

    void read(int64_t first, int64_t end) {
        count = std::min<int64_t>(TILE, end - first);
        y.read(all.y + first * all.parts, all.parts, count);
        if (all.precisions != 1) precision.read(all.precision + first, 1, count);
        if (all.prior) llr.read(all.prior + first * all.m, all.m, count);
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

// With two points, the LLR is linear in y, by either method.
void demap_one_bit(const Part& part, Tile& tile) {
    const float *zero = part.points.data(), *one = zero + 2;
    const float real = 2 * (one[0] - zero[0]), imag = 2 * (one[1] - zero[1]);
    const float offset = ((one[0] + zero[0]) * real + (one[1] + zero[1]) * imag) / 2;
    const float log_odds = part.log_p.empty() ? 0 : part.log_p[1] - part.log_p[0];
    const int bit = part.bits[0], count = tile.count;
    const bool has_prior = tile.all.prior;
    for (int i = 0; i < count; i += LANES) {
        const Floats distance = real * tile.y.get(0, i) + imag * tile.y.get(1, i) - offset;
        const Floats llr = distance * tile.precision.get(0, i) + log_odds;
        tile.llr.put(bit, i, has_prior ? llr + tile.llr.get(bit, i) : llr);
    }
}

// Any part, by either method: one vector of symbols from the number `first` on.
[[gnu::noinline]] void demap_vector(const Part& part, Demapper& demapper, bool exact,
                                    const Tile& tile, int first, Floats* llr) {
    Floats known[MAX_BITS];
    for (size_t j = 0; tile.all.prior && j < part.bits.size(); ++j)
        known[j] = tile.llr.get(part.bits[j], first);
    demapper.run(tile.y.get(0, first), tile.y.get(1, first), tile.precision.get(0, first),
                 tile.all.prior ? known : nullptr, exact, llr);
}

// The exact method for a part of `M` bits with no priors. So few points leave the processor waiting
// for each step of `Demapper::run`. Here each step is taken for the whole tile.
template <int M>
[[gnu::flatten]] void demap_few_bits(const Part& part, Demapper& demapper, Tile& tile) {
    constexpr int POINTS = 1 << M;
    float weights[POINTS][4];
    for (int p = 0; p < POINTS; ++p) {
        const float real = part.points[2 * p], imag = part.points[2 * p + 1];
        weights[p][0] = 2 * real;
        weights[p][1] = 2 * imag;
        weights[p][2] = real * real + imag * imag;
        weights[p][3] = part.log_p.empty() ? 0 : part.log_p[p];
    }
    const int vectors = (tile.count + LANES - 1) / LANES;
    Floats terms[TILE / LANES][POINTS], sums[TILE / LANES][M][2];
    for (int v = 0; v < vectors; ++v) {
        const Floats real = tile.y.get(0, v * LANES), imag = tile.y.get(1, v * LANES);
        const Floats precision = tile.precision.get(0, v * LANES);
        Floats metrics[POINTS], best = splat(-INFINITY);
        for (int p = 0; p < POINTS; ++p) {
            const float* const w = weights[p];
            metrics[p] = (w[0] * real + (w[1] * imag - w[2])) * precision + w[3];
            best = vmax(best, metrics[p]);
        }
        for (int p = 0; p < POINTS; ++p) terms[v][p] = metrics[p] - best;
    }
    for (int v = 0; v < vectors; ++v)
        for (Floats& term : terms[v]) term = vexp2(term * LOG2_E + HEADROOM * LOG2_E);
    Ints lost[TILE / LANES];
    for (int v = 0; v < vectors; ++v) {
        Floats work[POINTS / 2], least = splat(INFINITY);
        fold(terms[v], work, M, sums[v], std::plus{});
        for (const auto& sum : sums[v]) least = vmin(least, vmin(sum[0], sum[1]));
        lost[v] = least < SMALLEST_SUM;
    }
    for (int j = 0; j < M; ++j)
        for (int v = 0, bit = part.bits[j]; v < vectors; ++v)
            tile.llr.put(bit, v * LANES, log_ratio(sums[v][j][1], sums[v][j][0]));
    for (int v = 0; v < vectors; ++v) {
        if (!any(lost[v])) continue;
        Floats careful[MAX_BITS];
        demap_vector(part, demapper, true, tile, v * LANES, careful);
        // Lane by lane, so that a symbol's result does not depend on its neighbours.
        for (int j = 0; j < M; ++j)
            tile.llr.put(part.bits[j], v * LANES,
                         lost[v] ? careful[j] : tile.llr.get(part.bits[j], v * LANES));
    }
}

void demap_part(const Part& part, Demapper& demapper, bool exact, Tile& tile) {
    const int m = part.bits.size();
    if (m == 1) return demap_one_bit(part, tile);
    if (exact && !tile.all.prior) {
        if (m == 2) return demap_few_bits<2>(part, demapper, tile);
        if (m == 3) return demap_few_bits<3>(part, demapper, tile);
        if (m == 4) return demap_few_bits<4>(part, demapper, tile);
    }
    for (int first = 0; first < tile.count; first += LANES) {
        Floats llr[MAX_BITS];
        demap_vector(part, demapper, exact, tile, first, llr);
        for (int j = 0; j < m; ++j) tile.llr.put(part.bits[j], first, llr[j]);
    }
}

// Replaces each input in `tile` by its gradient.
void pull_back(Demapper& demapper, const Columns<MAX_BITS>& to_llr, Tile& tile, Gradients& found) {
    const int m = tile.all.m;
    const bool has_prior = tile.all.prior;
    for (int i = 0; i < tile.count; i += LANES) {
        Floats priors[MAX_BITS], upstream[MAX_BITS];
        for (int j = 0; j < m; ++j) {
            priors[j] = tile.llr.get(j, i);
            upstream[j] = to_llr.get(j, i);
        }
        demapper.pull_back(tile.y.get(0, i), tile.y.get(1, i), tile.precision.get(0, i),
                           has_prior ? priors : nullptr, upstream, found);
        for (int j = 0; j < 2; ++j) tile.y.put(j, i, found.y[j]);
        tile.precision.put(0, i, found.precision);
        for (int j = 0; has_prior && j < m; ++j) tile.llr.put(j, i, found.prior[j]);
    }
}

}  // namespace

// points [2^m, 2], log_p [2^m] or null, and what `Received` holds -> llr [symbols, m]
KERNEL Status demap(const float* points, const float* log_p, int64_t m, const float* y,
                    int64_t symbols, int64_t parts, const float* precision, int64_t precisions,
                    const float* prior, int64_t exact, int64_t threads, float* llr) try {
    const Received received{y, precision, prior, symbols, parts, precisions, m};
    if (!received.fits()) return BAD_SIZE;
    // Points that training has turned into NaN must not come out as confident LLRs.
    if (!all_finite(points, 2 << m)) {
        std::fill(llr, llr + symbols * m, NAN);
        return all_finite(y, symbols * parts) ? OK : BAD_VALUE;
    }
    const std::vector<Part> split = parts_of(points, log_p, m);
    const int64_t per_job = std::max<int64_t>(LANES, METRICS_PER_JOB >> m);
    const int64_t job_count = (symbols + per_job - 1) / per_job;
    Jobs jobs(job_count);
    std::atomic<bool> refused{false};
    const Status status = run_threads(std::min(threads, job_count), [&] {
        std::vector<Demapper> demappers;
        for (const Part& part : split)
            demappers.emplace_back(part.points.data(), log_p ? part.log_p.data() : nullptr,
                                   part.bits.size());
        Tile tile(received);
        for (int64_t job; jobs.take(job);) {
            const int64_t end = std::min(symbols, (job + 1) * per_job);
            for (int64_t first = job * per_job; first < end; first += TILE) {
                tile.read(first, end);
                if (!all_finite(y + first * parts, tile.count * parts)) refused = true;
                for (size_t i = 0; i < split.size(); ++i)
                    demap_part(split[i], demappers[i], exact, tile);
                tile.llr.write(llr + first * m, m, tile.count);
            }
        }
    });
    return refused ? BAD_VALUE : status;
} catch (const std::exception&) {
    return NO_MEMORY;
}

// The gradient of each input of the exact `demap`, from `to_llr`. `to_precision` has an entry for
// each symbol. The symbols are cut into `shares` that each sum their own `to_table`
// [shares, 2^m, 3], so the result does not depend on the threads.
KERNEL Status demap_gradient(const float* points, const float* log_p, int64_t m, const float* y,
                             int64_t symbols, int64_t parts, const float* precision,
                             int64_t precisions, const float* prior, const float* to_llr,
                             int64_t shares, int64_t threads, float* to_table, float* to_y,
                             float* to_precision, float* to_prior) {
    const Received received{y, precision, prior, symbols, parts, precisions, m};
    if (!received.fits() || shares < 1 || !prior != !to_prior) return BAD_SIZE;
    const int64_t per_share = (symbols + shares * LANES - 1) / (shares * LANES) * LANES;
    Jobs jobs(shares);
    return run_threads(std::min(threads, shares), [&] {
        Demapper demapper(points, log_p, m);
        for (int64_t share; jobs.take(share);) {
            Gradients found(m);
            const int64_t end = std::min(symbols, (share + 1) * per_share);
            for (int64_t first = share * per_share; first < end; first += TILE) {
                // New for each tile: lanes past the end must hold zeros, to add nothing to the
                // table.
                Tile tile(received);
                Columns<MAX_BITS> upstream;
                tile.read(first, end);
                upstream.read(to_llr + first * m, m, tile.count);
                pull_back(demapper, upstream, tile, found);
                tile.y.write(to_y + first * parts, parts, tile.count);
                tile.precision.write(to_precision + first, 1, tile.count);
                if (prior) tile.llr.write(to_prior + first * m, m, tile.count);
            }
            float* total = to_table + share * (3 << m);
            for (int i = 0; i < 3 << m; ++i) {
                total[i] = 0;
                for (int lane = 0; lane < LANES; ++lane) total[i] += found.table[i][lane];
            }
        }
    });
}
