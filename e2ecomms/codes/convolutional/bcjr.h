// `posteriors` of `bcjr.py`, with one block in each lane.
#pragma once

#include "trellis.h"

// `exact` adds probabilities, and otherwise the largest stands for their sum.
template <bool exact>
class Bcjr {
    static constexpr int64_t ANY_STATE = -1;

    const Trellis& trellis;
    const int64_t warmup;  // Negative for none: then a tail-biting trellis is decoded exactly.
    const Neighbours incoming, outgoing;
    std::vector<int32_t> by_mark, zeros;  // For each mark: the branches, its `zeros` first.
    std::vector<Floats> alpha, beta, spare, metric, path, evidence;

    static Floats add(Floats a, Floats b) { return exact ? vmax(a, b) + log1p_exp_minus(a - b) : vmax(a, b); }

    // The sum of `path` over some branches.
    Floats sum(const int32_t* first, const int32_t* end) const {
        Floats top = splat(IMPOSSIBLE), total{};
        for (auto b = first; b != end; ++b) top = vmax(top, path[*b]);
        if (!exact) return top;
        for (auto b = first; b != end; ++b) total += vexp(path[*b] - top);
        return top + vlog(vmax(total, splat(1)));
    }

    // One step of a recursion. The best state is left at zero, and what that took is returned.
    Floats advance(const Neighbours& neighbours, const Floats* from, Floats* to) const {
        const Floats* const metrics = metric.data();
        const auto* branch = neighbours.branches.data();
        const int64_t states = trellis.states, degree = neighbours.degree;
        Floats top = splat(IMPOSSIBLE);
        for (int64_t s = 0; s < states; ++s, branch += degree) {
            Floats total = from[branch->other_state] + metrics[branch->label];
            for (int64_t i = 1; i < degree; ++i)
                total = add(total, from[branch[i].other_state] + metrics[branch[i].label]);
            top = vmax(top, to[s] = total);
        }
        for (int64_t s = 0; s < states; ++s) to[s] -= top;
        return top;
    }

    void start_in(int64_t state, Floats* metrics) const {
        for (int64_t s = 0; s < trellis.states; ++s)
            metrics[s] = splat(state == ANY_STATE || s == state ? 0 : IMPOSSIBLE);
    }

    // Sets `beta` to what the steps round the circle say about the state at the seam.
    void warm_up(const Floats* x, bool forwards) {
        start_in(ANY_STATE, beta.data());
        for (int64_t i = warmup - 1; i >= 0; --i) {
            const int64_t t = i % trellis.steps;
            trellis.metrics(x, forwards ? trellis.steps - 1 - t : t, metric.data());
            advance(forwards ? incoming : outgoing, beta.data(), spare.data());
            beta.swap(spare);
        }
    }

    // Fills `alpha` from its first entries. Returns the sum of what `advance` took.
    Floats forward(const Floats* x) {
        Floats taken{};
        for (int64_t t = 0; t < trellis.steps; ++t) {
            trellis.metrics(x, t, metric.data());
            taken += advance(incoming, &alpha[t * trellis.states], &alpha[(t + 1) * trellis.states]);
        }
        return taken;
    }

    // Goes back from `beta`, with `found(t * marks + mark, metric of 0, metric of 1)` on the way.
    template <class Found>
    void backward(const Floats* x, int64_t marks, Found found) {
        const int64_t states = trellis.states, inputs = trellis.inputs, branches = trellis.branches();
        for (int64_t t = trellis.steps - 1; t >= 0; --t) {
            trellis.metrics(x, t, metric.data());
            for (int64_t s = 0, b = 0; s < states; ++s)
                for (int64_t u = 0; u < inputs; ++u, ++b)
                    path[b] = alpha[t * states + s] + metric[trellis.label[b]] + beta[trellis.next_state[b]];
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
            const Floats taken = forward(x), weight = taken + alpha[trellis.steps * trellis.states + state];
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
        : trellis(trellis), warmup(warmup), incoming(trellis, true), outgoing(trellis, false),
          alpha((trellis.steps + 1) * trellis.states), beta(trellis.states), spare(trellis.states),
          metric(trellis.labels + 1, splat(IMPOSSIBLE)), path(trellis.branches()) {
        for (int64_t q = 0; q < trellis.marks; ++q)
            for (int bit : {0, 1}) {
                if (bit) zeros.push_back(by_mark.size() - q * trellis.branches());
                for (int32_t b = 0; b < trellis.branches(); ++b)
                    if (trellis.mark[b * trellis.marks + q] == bit) by_mark.push_back(b);
            }
    }

    // Features `[steps, features]` to LLRs `[steps, trellis.marks]`, of which the first `marks` count.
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
