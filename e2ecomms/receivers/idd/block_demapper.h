// Demapping one codeword again and again with new priors, one symbol in each vector lane.
// The equation is that of `demapper.h`.
#pragma once

#include "../../codes/ldpc/bp/engines.h"
#include "../../modulation/demapper.h"

namespace {

// The likelihoods of the points form a matrix, with a row for each first half of a label and a
// column for each second half. It meets the priors in two products of matrix and vector, and is
// worked out on the way: reading it back from memory would be slower.
class BlockDemapper {
    static constexpr int MOST_HALVES = 1 << MAX_BITS / 2;
    // Beyond this, the rounding of a metric could make a likelihood overflow.
    static constexpr float LARGEST_METRIC = 1e6f;

    const float* const points;  // From `with_energies`.
    const float* const log_p;
    const int m, first_bits, rows, columns;
    const bool exact;
    const int64_t symbols, groups;
    std::vector<Floats> real, imag, precision, best;

    // Returns the least of them.
    static Floats label_priors(const Floats* prior, int bits, Floats* to) {
        Floats least = to[0] = splat(1);
        for (int bit = bits - 1, size = 1; bit >= 0; --bit, size *= 2) {
            const Floats odds = vexp2(-LOG2_E * vabs(prior[bit]));
            const Floats zero = prior[bit] > 0 ? odds : splat(1),
                         one = prior[bit] > 0 ? splat(1) : odds;
            for (int i = 0; i < size; ++i) {
                to[size + i] = to[i] * one;
                to[i] *= zero;
            }
            least *= odds;
        }
        return least;
    }

    // The base-2 logarithm of a point's likelihood, times its probability if `shaped`, plus
    // `offset`.
    template <bool shaped>
    auto metric(int64_t group, Floats offset) const {
        const Floats scale = LOG2_E * precision[group];
        const Floats x = 2.0f * scale * real[group], y = 2.0f * scale * imag[group];
        return [=, points = points, log_p = log_p](int64_t label) {
            const float* const point = points + 3 * label;
            const Floats start = shaped ? offset + LOG2_E * log_p[label] : offset;
            return start + point[0] * x + point[1] * y - point[2] * scale;
        };
    }

    template <bool shaped>
    Floats largest_metric(int64_t group) const {
        const auto of = metric<shaped>(group, Floats{});
        Floats largest = of(0);
        for (int i = 1; i < 1 << m; ++i) largest = vmax(largest, of(i));
        return largest;
    }

    // False if a float cannot hold the terms.
    template <bool shaped>
    bool by_matrix(int64_t group, const Floats* prior, Floats* llr) const {
        Floats row_prior[MOST_HALVES], column_prior[MOST_HALVES], row_sum[MOST_HALVES],
            column_sum[MOST_HALVES];
        const Floats least_prior =
            vmin(label_priors(prior, first_bits, row_prior),
                 label_priors(prior + first_bits, m - first_bits, column_prior));
        if (any(least_prior < 1e-37f) ||
            any(~(vabs(best[group]) + precision[group] < LARGEST_METRIC)))
            return false;

        const auto of = metric<shaped>(group, HEADROOM * LOG2_E - best[group]);
        std::fill_n(column_sum, columns, Floats{});
        for (int row = 0; row < rows; row += 2) {
            const int64_t upper = row * columns, lower = upper + columns;
            Floats upper_sum{}, lower_sum{};
            for (int i = 0; i < columns; ++i) {
                const Floats a = vexp2(of(upper + i)), b = vexp2(of(lower + i));
                upper_sum += a * column_prior[i];
                lower_sum += b * column_prior[i];
                column_sum[i] = column_sum[i] + a * row_prior[row] + b * row_prior[row + 1];
            }
            row_sum[row] = upper_sum * row_prior[row];
            row_sum[row + 1] = lower_sum * row_prior[row + 1];
        }
        for (int i = 0; i < columns; ++i) column_sum[i] *= column_prior[i];

        const auto add = [](Floats a, Floats b) { return a + b; };
        Floats sums[MAX_BITS][2], least_sum = splat(1);
        fold(row_sum, row_sum, first_bits, sums, add);
        fold(column_sum, column_sum, m - first_bits, sums + first_bits, add);
        for (int bit = 0; bit < m; ++bit) {
            llr[bit] = log_ratio(sums[bit][1], sums[bit][0]);
            least_sum = vmin(least_sum, vmin(sums[bit][0], sums[bit][1]));
        }
        return !any(least_sum < SMALLEST_SUM);
    }

public:
    BlockDemapper(const float* points, const float* log_p, int m, bool exact, int64_t symbols)
        : points(points),
          log_p(log_p),
          m(m),
          first_bits(m / 2),
          rows(1 << m / 2),
          columns(1 << (m - m / 2)),
          exact(exact),
          symbols(symbols),
          groups(padded(symbols) / LANES),
          real(groups),
          imag(groups),
          precision(groups),
          best(groups) {}

    // y [symbols, 2], and 1 / no [symbols].
    void start(const float* y, const float* weight) {
        for (int64_t i = 0; i < symbols; ++i) {
            real[i / LANES][i % LANES] = y[2 * i];
            imag[i / LANES][i % LANES] = y[2 * i + 1];
            precision[i / LANES][i % LANES] = weight[i];
        }
        for (int64_t group = 0; group < groups; ++group)
            best[group] = log_p ? largest_metric<true>(group) : largest_metric<false>(group);
    }

    // Turns priors [m, padded(symbols)] into extrinsic LLRs. `plain` does what the matrix cannot.
    void run(float* llrs, Demapper& plain) const {
        for (int64_t group = 0; group < groups; ++group) {
            const auto place = [=](int bit) { return llrs + (bit * groups + group) * LANES; };
            Floats prior[MAX_BITS], llr[MAX_BITS];
            for (int bit = 0; bit < m; ++bit) prior[bit] = load(place(bit));
            if (!exact || m == 1 ||
                !(log_p ? by_matrix<true>(group, prior, llr) : by_matrix<false>(group, prior, llr)))
                plain.run(real[group], imag[group], precision[group], prior, exact, llr);
            for (int bit = 0; bit < m; ++bit) store(place(bit), llr[bit] - prior[bit]);
        }
    }
};

}  // namespace
