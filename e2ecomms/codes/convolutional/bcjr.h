// The BCJR algorithm in the log domain, with one block in each lane. `bcjr.py` defines it.
//
// For the branches b from state s to state s' at step t, with the branch metrics gamma:
//
//     alpha_{t+1}(s') = max*_{b into s'} (alpha_t(s) + gamma_t(b)),
//     beta_t(s) = max*_{b out of s} (gamma_t(b) + beta_{t+1}(s')),
//     L = max*_{b: bit = 1} (alpha + gamma + beta) - max*_{b: bit = 0} (alpha + gamma + beta),
//
// where max*(x, y) = log(e^x + e^y).
#pragma once

#include "trellis.h"

// `exact` adds probabilities, and otherwise the largest stands for their sum.
template <bool exact>
class Bcjr {
protected:
    static constexpr int64_t ANY_STATE = -1;
    static constexpr int AT_ONCE = 4;  // Enough to hide the latency. Eight are no quicker.

    const Trellis& trellis;
    const int64_t warmup;  // Negative for none: then a tail-biting trellis is decoded exactly.
    const Neighbours incoming, outgoing;
    std::vector<int32_t> by_mark, zeros;  // For each mark: the branches, its `zeros` first.
    std::vector<Floats> alpha, beta, spare, metric, path, evidence;

    static Floats add(Floats a, Floats b) {
        return exact ? vmax(a, b) + log1p_exp_minus(a - b) : vmax(a, b);
    }

    // The sum of `path` over some branches.
    Floats sum(const int32_t* first, const int32_t* end) const {
        Floats top = splat(IMPOSSIBLE), total{};
        for (auto b = first; b != end; ++b) top = vmax(top, path[*b]);
        if (!exact) return top;
        for (; end - first >= AT_ONCE; first += AT_ONCE) total += sum_exp<AT_ONCE>(first, top);
        for (; first != end; ++first) total += sum_exp<1>(first, top);
        return top + vlog(vmax(total, splat(1)));
    }

    template <int count>
    Floats sum_exp(const int32_t* branches, Floats top) const {
        Floats terms[count];
        for (int j = 0; j < count; ++j) terms[j] = top - path[branches[j]];
        exp_minus(terms);
        for (int j = 1; j < count; ++j) terms[0] += terms[j];
        return terms[0];
    }

    // `advance` for `count` states from `first` on. Returns the best of them.
    template <int count>
    Floats advance_some(const Neighbours& neighbours, int64_t first, const Floats* from,
                        Floats* to) const {
        const int64_t degree = neighbours.degree;
        const auto* const branches = &neighbours.branches[first * degree];
        auto by = [&](const auto& branch) {
            return from[branch.other_state] + metric[branch.label];
        };
        Floats total[count], gap[count];
        for (int j = 0; j < count; ++j) total[j] = by(branches[j * degree]);
        for (int64_t i = 1; i < degree; ++i) {
            for (int j = 0; j < count; ++j) {
                const Floats other = by(branches[j * degree + i]);
                gap[j] = total[j] - other;
                total[j] = vmax(total[j], other);
            }
            if (!exact) continue;
            log1p_exp_minus(gap);
            for (int j = 0; j < count; ++j) total[j] += gap[j];
        }
        Floats top = total[0];
        for (int j = 0; j < count; ++j) top = vmax(top, to[first + j] = total[j]);
        return top;
    }

    // One step of a recursion. The best state is left at zero, and what was subtracted is returned.
    Floats advance(const Neighbours& neighbours, const Floats* from, Floats* to) const {
        const int64_t states = trellis.states;
        Floats top = splat(IMPOSSIBLE);
        int64_t s = 0;
        for (; s + AT_ONCE <= states; s += AT_ONCE)
            top = vmax(top, advance_some<AT_ONCE>(neighbours, s, from, to));
        for (; s < states; ++s) top = vmax(top, advance_some<1>(neighbours, s, from, to));
        for (s = 0; s < states; ++s) to[s] -= top;
        return top;
    }

    void start_in(int64_t state, Floats* metrics) const {
        for (int64_t s = 0; s < trellis.states; ++s)
            metrics[s] = splat(state == ANY_STATE || s == state ? 0 : IMPOSSIBLE);
    }

    // Sets `beta` to the state metrics at the end of a tail-biting block, by a wrap-around
    // recursion.
    void warm_up(const Floats* x, bool forwards) {
        start_in(ANY_STATE, beta.data());
        for (int64_t i = warmup - 1; i >= 0; --i) {
            const int64_t t = i % trellis.steps;
            trellis.metrics(x, forwards ? trellis.steps - 1 - t : t, metric.data());
            advance(forwards ? incoming : outgoing, beta.data(), spare.data());
            beta.swap(spare);
        }
    }

    // Fills `alpha` from its first entries. Returns the sum of what `advance` subtracted.
    Floats forward(const Floats* x) {
        Floats normaliser{};
        for (int64_t t = 0; t < trellis.steps; ++t) {
            trellis.metrics(x, t, metric.data());
            normaliser +=
                advance(incoming, &alpha[t * trellis.states], &alpha[(t + 1) * trellis.states]);
        }
        return normaliser;
    }

    // Sets `path` to alpha + gamma + beta for each branch of step t.
    void find_paths(int64_t t, const Floats* later_beta) {
        const int64_t states = trellis.states, inputs = trellis.inputs;
        for (int64_t s = 0, b = 0; s < states; ++s)
            for (int64_t u = 0; u < inputs; ++u, ++b)
                path[b] = alpha[t * states + s] + metric[trellis.label[b]] +
                          later_beta[trellis.next_state[b]];
    }

    // Goes back from `beta`, with `found(t * marks + mark, metric of 0, metric of 1)` on the way.
    template <class Found>
    void backward(const Floats* x, int64_t marks, Found found) {
        const int64_t branches = trellis.branches();
        for (int64_t t = trellis.steps - 1; t >= 0; --t) {
            trellis.metrics(x, t, metric.data());
            find_paths(t, beta.data());
            for (int64_t q = 0; q < marks; ++q) {
                const int32_t *first = &by_mark[q * branches], *ones = first + zeros[q];
                found(t * trellis.marks + q, sum(first, ones), sum(ones, first + branches));
            }
            advance(outgoing, beta.data(), spare.data());
            beta.swap(spare);
        }
    }

    // One pass for each state that a path may start and end in, weighted by its probability.
    void run_each_start(const Floats* x, int64_t marks, Floats* llr) {
        const int64_t size = trellis.steps * trellis.marks;
        evidence.assign(2 * size, splat(IMPOSSIBLE));
        for (int64_t state = 0; state < trellis.states; ++state) {
            start_in(state, alpha.data());
            const Floats normaliser = forward(x),
                         weight = normaliser + alpha[trellis.steps * trellis.states + state];
            start_in(state, beta.data());
            backward(x, marks, [&](int64_t i, Floats zero, Floats one) {
                const Floats both = add(zero, one);
                evidence[2 * i] = add(evidence[2 * i], (zero - both) + weight);
                evidence[2 * i + 1] = add(evidence[2 * i + 1], (one - both) + weight);
            });
        }
        for (int64_t i = 0; i < size; ++i) llr[i] = evidence[2 * i + 1] - evidence[2 * i];
    }

public:
    Bcjr(const Trellis& trellis, int64_t warmup)
        : trellis(trellis),
          warmup(warmup),
          incoming(trellis, true),
          outgoing(trellis, false),
          alpha((trellis.steps + 1) * trellis.states),
          beta(trellis.states),
          spare(trellis.states),
          metric(trellis.labels + 1, splat(IMPOSSIBLE)),
          path(trellis.branches()) {
        for (int64_t q = 0; q < trellis.marks; ++q)
            for (int bit : {0, 1}) {
                if (bit) zeros.push_back(by_mark.size() - q * trellis.branches());
                for (int32_t b = 0; b < trellis.branches(); ++b)
                    if (trellis.mark[b * trellis.marks + q] == bit) by_mark.push_back(b);
            }
    }

    // Features `[steps, features]` to LLRs `[steps, trellis.marks]`, of which the first `marks`
    // count.
    void run(const Floats* x, int64_t marks, Floats* llr) {
        if (trellis.termination != TAIL_BITING) {
            start_in(0, alpha.data());
            start_in(trellis.termination == TERMINATED ? 0 : ANY_STATE, beta.data());
        } else if (warmup >= 0) {
            warm_up(x, true);
            std::copy(beta.begin(), beta.end(), alpha.begin());
            warm_up(x, false);
        } else {
            return run_each_start(x, marks, llr);
        }
        forward(x);
        backward(x, marks, [&](int64_t i, Floats zero, Floats one) { llr[i] = one - zero; });
    }
};
