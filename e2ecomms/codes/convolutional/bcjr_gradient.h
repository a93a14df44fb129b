// The gradient of exact BCJR to its branch metrics, for a trellis that is not tail-biting.
//
// The derivative of max*(x_1, ..., x_n) to x_i is the share e^{x_i} / sum_j e^{x_j}. So the
// gradient of each LLR is shared out among the branches of its step, and from there it runs through
// both recursions against their direction.
#pragma once

#include "bcjr.h"

class BcjrGradient : Bcjr<true> {
    std::vector<Floats> betas, to_alpha, to_later_alpha, to_betas, shares;

    // e^-|x| for the first `count` of `shares`.
    void exponentiate(int64_t count) {
        for (int64_t i = 0; i < count; i += AT_ONCE) {
            Floats some[AT_ONCE];
            std::copy_n(&shares[i], AT_ONCE, some);
            exp_minus(some);
            std::copy_n(some, AT_ONCE, &shares[i]);
        }
    }

    // `advance` from the state metrics `from` in reverse: adds to `to_from` and `to_metric`.
    void share_out(const Neighbours& neighbours, const Floats* from, const Floats* to_result,
                   Floats* to_from, Floats* to_metric) {
        const int64_t degree = neighbours.degree, size = trellis.states * degree;
        const auto* const branches = neighbours.branches.data();
        for (int64_t first = 0; first < size; first += degree) {
            Floats top = splat(4 * IMPOSSIBLE);
            for (int64_t i = first; i < first + degree; ++i) {
                shares[i] = from[branches[i].other_state] + metric[branches[i].label];
                top = vmax(top, shares[i]);
            }
            for (int64_t i = first; i < first + degree; ++i) shares[i] -= top;
        }
        exponentiate(size);
        for (int64_t s = 0, first = 0; first < size; ++s, first += degree) {
            Floats total{};
            for (int64_t i = first; i < first + degree; ++i) total += shares[i];
            const Floats unit = to_result[s] / total;
            for (int64_t i = first; i < first + degree; ++i) {
                if (branches[i].label == trellis.labels) continue;  // Padding.
                to_from[branches[i].other_state] += unit * shares[i];
                to_metric[branches[i].label] += unit * shares[i];
            }
        }
    }

    // From the LLR of the mark `q` at step `t` to the three terms of each entry of `path`.
    void share_out_llr(int64_t t, int64_t q, Floats to_llr, Floats* to_metric) {
        const int64_t branches = trellis.branches();
        const int32_t* const order = &by_mark[q * branches];
        const int64_t ends[] = {0, zeros[q], branches};
        Floats top[] = {splat(IMPOSSIBLE), splat(IMPOSSIBLE)};
        for (int bit : {0, 1}) {
            for (int64_t i = ends[bit]; i < ends[bit + 1]; ++i)
                top[bit] = vmax(top[bit], path[order[i]]);
            for (int64_t i = ends[bit]; i < ends[bit + 1]; ++i)
                shares[i] = path[order[i]] - top[bit];
        }
        exponentiate(branches);
        to_llr = vabs(top[1] - top[0]) <= LLR_LIMIT ? to_llr : Floats{};
        for (int bit : {0, 1}) {
            Floats total{};
            for (int64_t i = ends[bit]; i < ends[bit + 1]; ++i) total += shares[i];
            const Floats unit = (bit ? to_llr : -to_llr) / vmax(total, splat(1));
            for (int64_t i = ends[bit]; i < ends[bit + 1]; ++i) {
                const int32_t b = order[i];
                to_alpha[b / int32_t(trellis.inputs)] += unit * shares[i];
                to_metric[trellis.label[b]] += unit * shares[i];
                to_betas[(t + 1) * trellis.states + trellis.next_state[b]] += unit * shares[i];
            }
        }
    }

public:
    explicit BcjrGradient(const Trellis& trellis)
        : Bcjr(trellis, -1),
          betas(alpha.size()),
          to_alpha(trellis.states),
          to_later_alpha(trellis.states),
          to_betas(alpha.size()),
          shares(trellis.states * std::max(incoming.degree, outgoing.degree) + AT_ONCE) {}

    // From the features `[steps, features]` and the gradient `[steps, marks]` of their LLRs, to
    // that of the metrics, `[steps, labels]`.
    void run(const Floats* x, const Floats* to_llr, Floats* to_metrics) {
        const int64_t states = trellis.states, steps = trellis.steps;
        std::fill_n(to_metrics, steps * trellis.labels, Floats{});
        for (auto* sums : {&to_alpha, &to_betas}) std::fill(sums->begin(), sums->end(), Floats{});
        start_in(0, alpha.data());
        start_in(trellis.termination == TERMINATED ? 0 : ANY_STATE, &betas[steps * states]);
        forward(x);
        for (int64_t t = steps - 1; t >= 0; --t) {
            Floats* const to_metric = to_metrics + t * trellis.labels;
            to_alpha.swap(to_later_alpha);
            std::fill(to_alpha.begin(), to_alpha.end(), Floats{});
            trellis.metrics(x, t, metric.data());
            find_paths(t, &betas[(t + 1) * states]);
            for (int64_t q = 0; q < trellis.marks; ++q)
                share_out_llr(t, q, to_llr[t * trellis.marks + q], to_metric);
            share_out(incoming, &alpha[t * states], to_later_alpha.data(), to_alpha.data(),
                      to_metric);
            advance(outgoing, &betas[(t + 1) * states], &betas[t * states]);
        }
        for (int64_t t = 1; t < steps; ++t) {
            trellis.metrics(x, t, metric.data());
            share_out(outgoing, &betas[(t + 1) * states], &to_betas[t * states],
                      &to_betas[(t + 1) * states], to_metrics + t * trellis.labels);
        }
    }
};
