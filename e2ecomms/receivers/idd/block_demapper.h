// Demapping one codeword again and again with new priors, one symbol in each vector lane.
// The equation is that of `demapper.h`.
#pragma once

#include <memory>

#include "../../codes/ldpc/bp/engines.h"
#include "../../modulation/demapper.h"

namespace {

// The likelihoods of the points form a matrix, with a row for each first half of a label and a
// column for each second half. It meets the priors in two products of matrix and vector. It does
// not depend on them, so it can be `kept` from one iteration to the next.
class BlockDemapper {
    static constexpr int MOST_HALVES = 1 << MAX_BITS / 2;
    // Beyond this, the rounding of a metric could make a likelihood overflow.
    static constexpr float LARGEST_METRIC = 1e6f;

    // A half label whose priors add up to more has a probability too small for a float.
    static constexpr float SUREST_HALF = 85.0f;
    // The matrices of all lanes' codewords have to stay in the last cache to be worth keeping.
    static constexpr int64_t MOST_BYTES = 8 << 20;

    const float* const points;  // From `with_energies`.
    const float* const log_p;
    const int m;
    const bool exact;
    const int64_t symbols, groups;
    const bool kept;
    std::vector<Floats> real, imag, precision, best;
    std::unique_ptr<Floats[]> likelihoods;  // Unlike a vector, it is not cleared first.

    bool has_matrix() const { return exact && m > 1; }

    // The probabilities of half a label, relative to the likeliest and raised to a `power`.
    [[gnu::always_inline]] static void label_priors(const Floats* prior, int bits, float power,
                                                    Floats* to) {
        to[0] = splat(1);
#pragma GCC unroll 4
        for (int bit = bits - 1; bit >= 0; --bit) {
            const Floats odds = vexp2(-LOG2_E * power * vabs(prior[bit]));
            const Floats zero = prior[bit] > 0 ? odds : splat(1),
                         one = prior[bit] > 0 ? splat(1) : odds;
            for (int i = 0, size = 1 << (bits - 1 - bit); i < size; ++i) {
                to[size + i] = to[i] * one;
                to[i] *= zero;
            }
        }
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
        Floats even = of(0), odd = of(1);
        for (int i = 2; i < 1 << m; i += 2) {
            even = vmax(even, of(i));
            odd = vmax(odd, of(i + 1));
        }
        return vmax(even, odd);
    }

    bool fits_a_float(int64_t group) const {
        return !any(~(vabs(best[group]) + precision[group] < LARGEST_METRIC));
    }

    Floats* matrix_of(int64_t group) { return likelihoods.get() + (kept ? group << m : 0); }

    // The largest term is scaled so that the sum of all just fits into a float.
    template <bool shaped>
    void fill_matrix(int64_t group) {
        const auto of = metric<shaped>(group, float(125 - m) - best[group]);
        Floats* const matrix = matrix_of(group);
        for (int i = 0, end = 1 << m; i < end; ++i) matrix[i] = vexp2(of(i));
    }

    void fill_matrix(int64_t group) {
        log_p ? fill_matrix<true>(group) : fill_matrix<false>(group);
    }

    // The sums of the rows and of the columns, each term with both priors. If those are `rooted`,
    // they are applied twice. It takes `some` rows at a time.
    template <int some, bool rooted>
    [[gnu::always_inline]] static void marginals(const Floats* matrix, int rows, int columns,
                                                 const Floats* prior, Floats* sum) {
        const auto times = [](Floats x, Floats p) { return rooted ? x * p * p : x * p; };
        const Floats* const column_prior = prior + rows;
        Floats* const column_sum = sum + rows;
        for (int row = 0; row < rows; row += some, matrix += some * columns) {
            Floats weight[some], across[some] = {};
            for (int j = 0; j < some; ++j) weight[j] = prior[row + j];
#pragma GCC unroll 2
            for (int i = 0; i < columns; ++i) {
                Floats down = row ? column_sum[i] : Floats{};
                for (int j = 0; j < some; ++j) {
                    across[j] += times(matrix[j * columns + i], column_prior[i]);
                    down += times(matrix[j * columns + i], weight[j]);
                }
                column_sum[i] = down;
            }
            for (int j = 0; j < some; ++j) sum[row + j] = times(across[j], weight[j]);
        }
        for (int i = 0; i < columns; ++i) column_sum[i] = times(column_sum[i], column_prior[i]);
    }

    // False if a float cannot hold the terms. `M` is m, if the caller knows it.
    template <int M>
    [[gnu::flatten, gnu::noinline]] bool by_matrix(int64_t group, const Floats* prior,
                                                   Floats* llr) {
        const int m = M ? M : this->m, first_bits = m / 2;
        const int rows = 1 << first_bits, columns = 1 << (m - first_bits);
        Floats first_half{}, second_half{};
        for (int bit = 0; bit < m; ++bit)
            (bit < first_bits ? first_half : second_half) += vabs(prior[bit]);
        const Floats surest = vmax(first_half, second_half);
        if (any(surest > 2 * SUREST_HALF) || !fits_a_float(group)) return false;

        const bool rooted = any(surest > SUREST_HALF);
        Floats priors[2 * MOST_HALVES], sum[2 * MOST_HALVES];  // Of the rows, then of the columns.
        label_priors(prior, first_bits, rooted ? 0.5f : 1.0f, priors);
        label_priors(prior + first_bits, m - first_bits, rooted ? 0.5f : 1.0f, priors + rows);
        if (!kept) fill_matrix(group);
        if (rooted)
            marginals<2, true>(matrix_of(group), rows, columns, priors, sum);
        else
            marginals<M ? 4 : 2, false>(matrix_of(group), rows, columns, priors, sum);

        Floats sums[MAX_BITS][2], least_sum = splat(1);
        fold(sum, sum, first_bits, sums, std::plus{});
        fold(sum + rows, sum + rows, m - first_bits, sums + first_bits, std::plus{});
        for (int bit = 0; bit < m; ++bit) {
            llr[bit] = log_ratio(sums[bit][1], sums[bit][0]);
            least_sum = vmin(least_sum, vmin(sums[bit][0], sums[bit][1]));
        }
        // Each term may be off by 2^-125, where it leaves the range of a float.
        return !any(least_sum < 0x1p-105f * (1 << m));
    }

    bool by_matrix(int64_t group, const Floats* prior, Floats* llr) {
        if (m == 8) return by_matrix<8>(group, prior, llr);
        return m == 6 ? by_matrix<6>(group, prior, llr) : by_matrix<0>(group, prior, llr);
    }

public:
    BlockDemapper(const float* points, const float* log_p, int m, bool exact, int64_t symbols)
        : points(points),
          log_p(log_p),
          m(m),
          exact(exact),
          symbols(symbols),
          groups(padded(symbols) / LANES),
          kept((groups << m) * LANES * int64_t{sizeof(Floats)} <= MOST_BYTES),
          real(groups),
          imag(groups),
          precision(groups),
          best(groups),
          likelihoods(new Floats[has_matrix() ? (kept ? groups : 1) << m : 0]) {}

    // y [symbols, 2], and 1 / no [symbols].
    void start(const float* y, const float* weight) {
        for (int64_t i = 0; i < symbols; ++i) {
            real[i / LANES][i % LANES] = y[2 * i];
            imag[i / LANES][i % LANES] = y[2 * i + 1];
            precision[i / LANES][i % LANES] = weight[i];
        }
        for (int64_t group = 0; group < groups && has_matrix(); ++group) {
            best[group] = log_p ? largest_metric<true>(group) : largest_metric<false>(group);
            if (kept && fits_a_float(group)) fill_matrix(group);
        }
    }

    // Turns priors [m, padded(symbols)] into extrinsic LLRs. `plain` does what the matrix cannot.
    void run(float* llrs, Demapper& plain) {
        for (int64_t group = 0; group < groups; ++group) {
            const auto place = [=](int bit) { return llrs + (bit * groups + group) * LANES; };
            Floats prior[MAX_BITS], llr[MAX_BITS];
            for (int bit = 0; bit < m; ++bit) prior[bit] = load(place(bit));
            if (!has_matrix() || !by_matrix(group, prior, llr))
                plain.run(real[group], imag[group], precision[group], prior, exact, llr);
            for (int bit = 0; bit < m; ++bit) store(place(bit), llr[bit] - prior[bit]);
        }
    }
};

}  // namespace
