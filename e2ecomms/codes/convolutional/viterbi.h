// `Viterbi` of `viterbi.py`, with one block in each lane.
#pragma once

#include "trellis.h"

// For a trellis in which two branches end in each state.
class Viterbi {
    const Trellis& trellis;
    const Neighbours incoming;
    const int64_t words;  // The choices of 32 states fit in one.
    std::vector<Ints> choices;
    std::vector<Floats> score, spare, metric, bound;

    // The largest of `scores`, and the first state that has it.
    static std::pair<Floats, Ints> best_of(const std::vector<Floats>& scores) {
        Floats top = scores[0];
        Ints state{};
        for (size_t s = 1; s < scores.size(); ++s) {
            state = scores[s] > top ? splat_int(s) : state;
            top = vmax(top, scores[s]);
        }
        return {top, state};
    }

    // Leaves in `score` the metric of the best path to each state from `start`, or from any state
    // where that is negative. The scores are relative to the value returned.
    Floats forward(const Floats* x, Ints start) {
        const int64_t states = trellis.states;
        for (int64_t s = 0; s < states; ++s)
            score[s] = (start == splat_int(s)) | (start < 0) ? Floats{} : splat(IMPOSSIBLE);
        Floats taken{}, top{};
        for (int64_t t = 0; t < trellis.steps; ++t) {
            trellis.metrics(x, t, metric.data());
            // Taking the last step's best from each branch keeps the scores near zero.
            for (int64_t i = 0; i < trellis.labels; ++i) metric[i] -= top;
            taken += top;
            top = splat(IMPOSSIBLE);
            const Floats *const from = score.data(), *const metrics = metric.data();
            Floats* const to = spare.data();
            const auto* branch = incoming.branches.data();
            for (int64_t word = 0, s = 0; word < words; ++word) {
                Ints chosen{};
                for (const int64_t end = std::min(states, s + 32); s < end; ++s, branch += 2) {
                    const Floats first = from[branch[0].other_state] + metrics[branch[0].label];
                    const Floats second = from[branch[1].other_state] + metrics[branch[1].label];
                    chosen |= (second > first) & int32_t(1u << (s & 31));
                    top = vmax(top, to[s] = vmax(first, second));
                }
                choices[t * words + word] = chosen;
            }
            score.swap(spare);
        }
        return taken;
    }

    // The state that the best tail-biting path starts and ends in, with `choices` left for it.
    // No such path beats the best path from anywhere to its end, so few states need a pass.
    Ints search_circle(const Floats* x) {
        const Floats taken = forward(x, splat_int(-1));
        for (int64_t s = 0; s < trellis.states; ++s) bound[s] = score[s] + taken;
        Floats best = splat(IMPOSSIBLE / 2);
        Ints winner{}, tried = splat_int(-1);
        for (;;) {
            const auto [hope, candidate] = best_of(bound);
            const Ints open = (hope > best) | ((hope == best) & (candidate < winner));
            if (!any(open | (tried != winner))) return winner;
            tried = open != 0 ? candidate : winner;
            Floats found = forward(x, tried);
            for (int lane = 0; lane < LANES; ++lane) {
                found[lane] += score[tried[lane]][lane];
                bound[tried[lane]][lane] = IMPOSSIBLE;
            }
            const Ints wins = (found > best) | ((found == best) & (tried < winner));
            best = wins != 0 ? found : best;
            winner = wins != 0 ? tried : winner;
        }
    }

public:
    explicit Viterbi(const Trellis& trellis)
        : trellis(trellis), incoming(trellis, true), words((trellis.states + 31) / 32),
          choices(trellis.steps * words), score(trellis.states), spare(trellis.states),
          metric(trellis.labels), bound(trellis.states) {}

    static bool suits(const Trellis& trellis) {
        // A shift register: the branches from two neighbouring states meet in pairs.
        for (int64_t b = 0; b < trellis.branches(); ++b)
            if (trellis.next_state[b] % std::max<int64_t>(1, trellis.states / 2) != b / 4 ||
                trellis.next_state[b] == trellis.next_state[b ^ 1])
                return false;
        return trellis.inputs == 2 && trellis.states % 2 == 0;
    }

    // Features `[steps, features]` to the marks `[steps, marks]` of the best path, as masks.
    void run(const Floats* x, Ints* bits) {
        Ints state{};
        if (trellis.termination == TAIL_BITING) state = search_circle(x);
        else forward(x, state);
        if (trellis.termination == TRUNCATED) state = best_of(score).second;

        const int64_t marks = trellis.marks;
        int32_t states[LANES];
        std::memcpy(states, &state, sizeof state);
        for (int64_t t = trellis.steps - 1; t >= 0; --t)
            for (int lane = 0; lane < LANES; ++lane) {
                const int32_t s = states[lane], choice = choices[t * words + (s >> 5)][lane] >> (s & 31) & 1;
                const auto& branch = incoming.branches[2 * s + choice];
                for (int64_t q = 0; q < marks; ++q) bits[t * marks + q][lane] = -trellis.mark[branch.number * marks + q];
                states[lane] = branch.other_state;
            }
    }
};
