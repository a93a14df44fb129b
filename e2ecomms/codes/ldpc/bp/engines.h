// The state of `LANES` codewords, and one iteration on it.
//
// An engine has `start` (put new codewords into the `fresh` lanes), `iterate`, `read` (the posterior
// LLRs of some lanes) and `posterior`, which is above `UNDECIDED` where a bit is taken for a 1.
// Nothing passes between lanes, so a codeword's result does not depend on its neighbours.
#pragma once

#include <memory>
#include <type_traits>
#include <vector>

#include "graph.h"
#include "lanes.h"
#include "rules.h"

// Rows of column values are padded, so that whole vectors can be read and written.
inline int64_t padded(int64_t size) { return (size + LANES - 1) / LANES * LANES; }

// `update(first edge, degree, notes)` for each check in turn. Common degrees come as constants,
// which unrolls the loops and keeps the notes in registers.
template <class Update>
[[gnu::always_inline]] inline void for_each_check(const Graph& graph, Note* notes, Update update) {
    const int32_t* start = graph.check_start;
    for (const int32_t* end = start + graph.checks; start < end; ++start) {
        const auto unrolled = [&](auto degree) __attribute__((always_inline)) {
            Note local[degree];
            update(*start, degree, local);
        };
        switch (const int degree = start[1] - start[0]) {
            case 4: unrolled(std::integral_constant<int, 4>{}); break;
            case 5: unrolled(std::integral_constant<int, 5>{}); break;
            case 6: unrolled(std::integral_constant<int, 6>{}); break;
            case 7: unrolled(std::integral_constant<int, 7>{}); break;
            case 8: unrolled(std::integral_constant<int, 8>{}); break;
            default: update(*start, degree, notes);
        }
    }
}

// Any rule and schedule, on LLRs.
template <class Rule, bool layered>
class LogEngine {
    const Graph& graph;
    const Rule rule;
    const float* const weights;
    std::vector<Floats> channel, messages;
    std::vector<Note> notes;
    Ints stale{};  // Lanes whose messages count as zero: cheaper than clearing them.

    template <class Put>
    void add_messages(const Floats* base, Put put) const {
        const int32_t *start = graph.column_start.data(), *edge = graph.column_edge.data();
        const Floats* message = messages.data();
        for (int64_t v = 0, columns = graph.columns; v < columns; ++v) {
            Floats sum{};
            for (int32_t i = start[v]; i < start[v + 1]; ++i) sum += message[edge[i]];
            put(v, base[v] + sum);
        }
    }

public:
    static constexpr float UNDECIDED = 0;
    std::vector<Floats> posterior;

    LogEngine(const Graph& graph, Rule rule, const float* weights)
        : graph(graph), rule(rule), weights(weights), channel(layered ? 0 : graph.columns),
          messages(graph.edges), notes(graph.max_degree), posterior(graph.columns) {}

    void start(Ints fresh, float* const (&llr)[LANES]) {
        Floats *total = posterior.data(), *kept = channel.data();
        from_rows(llr, graph.columns, [=](int64_t v, Floats x) {
            total[v] = fresh ? x : total[v];
            if (!layered) kept[v] = fresh ? x : kept[v];
        });
        stale = fresh;
    }

    // Follows `start`, for codewords that bring messages along.
    void carry_in(Ints fresh, const float* const (&rows)[LANES]) {
        Floats *total = posterior.data(), *message = messages.data();
        from_rows(rows, graph.edges, [=](int64_t e, Floats x) {
            message[e] = fresh ? vclamp(x, -CHANNEL_LIMIT, CHANNEL_LIMIT) : message[e];
        });
        add_messages(total, [=](int64_t v, Floats sum) { total[v] = fresh ? sum : total[v]; });
        stale = Ints{};
    }

    // In place of `start`: new channel LLRs in every lane. All but the `fresh` keep their messages.
    void resume(Ints fresh, const Floats* llr) {
        if (any(fresh))
            for (Floats& message : messages) message = (Floats)((Ints)message & ~fresh);
        if (!layered) std::copy_n(llr, graph.columns, channel.data());
        Floats* total = posterior.data();
        add_messages(llr, [=](int64_t v, Floats sum) { total[v] = sum; });
    }

    void carry_out(float* const (&rows)[LANES]) const { to_rows(messages.data(), graph.edges, rows); }

    [[gnu::flatten]] void iterate() {
        Floats *const total = posterior.data(), *const all_messages = messages.data();
        const int32_t* const columns = graph.edge_column;
        const float* const weight = weights;
        const Ints valid = ~stale;
        const Rule answer = rule;
        for_each_check(graph, notes.data(), [&](int64_t first, auto degree, Note* notes) {
            const int32_t* column = columns + first;
            Floats* message = all_messages + first;
            answer(
                degree, notes,
                [&](int i) { return total[column[i]] - (Floats)((Ints)message[i] & valid); },
                [&](int i, Floats input, Floats output) {
                    if (weight) output *= weight[first + i];
                    message[i] = output;
                    if (layered) total[column[i]] = input + output;
                });
        });
        if (!layered) add_messages(channel.data(), [=](int64_t v, Floats sum) { total[v] = sum; });
        stale = Ints{};
    }

    void read(float* const (&llr)[LANES]) const { to_rows(posterior.data(), graph.columns, llr); }
};

// Unweighted flooding sum-product on likelihood ratios, whose loop needs no exp and no log.
//
// A bit's ratio can pass the range of a float, so powers of two are counted apart. `posterior` keeps
// up to 2^90 of it, beyond which no message changes, and `excess` has the rest of the exponent.
class RatioEngine {
    const Graph& graph;
    std::vector<Floats> channel, channel_exponent, excess, messages;  // Exponents are `Ints`.
    std::vector<Note> notes;
    std::vector<float> exponent_rows;
    Ints stale{};

    static void join(Floats ratio, Ints exponent, Floats& kept, Floats& rest) {
        Ints within = exponent < -90 ? -90 : exponent;
        within = within > 90 ? 90 : within;
        kept = (Floats)((Ints)ratio + within * (1 << 23));
        rest = (Floats)(exponent - within);
    }

    void exponent_rows_for(float* const (&llr)[LANES], float* (&rows)[LANES]) {
        for (int lane = 0; lane < LANES; ++lane)
            rows[lane] = llr[lane] ? exponent_rows.data() + lane * padded(graph.columns) : nullptr;
    }

    void update_checks() {
        const Floats* const total = posterior.data();
        Floats* const all_messages = messages.data();
        const int32_t* const columns = graph.edge_column;
        const Ints fresh = stale;
        for_each_check(graph, notes.data(), [&](int64_t first, auto degree, Note* notes) {
            const int32_t* column = columns + first;
            Floats* message = all_messages + first;
            combine_doubts(
                degree, notes,
                [&](int i, Note& note) {  // The bit's ratio without this check is a / b.
                    const Floats a = total[column[i]], b = fresh ? splat(1) : message[i];
                    const Floats lesser = vmin(a, b);
                    note.input = a - b;
                    note.doubt = quotient(lesser + lesser, a + b);
                },
                [&](int i, Floats, Floats doubt, Ints sign) {
                    const Floats trust = 2.0f - doubt;
                    message[i] = (sign < 0 ? doubt : trust) / (sign < 0 ? trust : doubt);
                });
        });
    }

    void update_bits() {
        const int32_t *start = graph.column_start.data(), *edge = graph.column_edge.data();
        const Floats *message = messages.data(), *base = channel.data(), *power = channel_exponent.data();
        Floats *total = posterior.data(), *rest = excess.data();
        for (int64_t v = 0, columns = graph.columns; v < columns; ++v) {
            Floats ratio = base[v];
            Ints exponent = (Ints)power[v];
            for (int32_t i = start[v], end = start[v + 1]; i < end; i += 4) {
                Floats four = message[edge[i]];  // Four messages of up to e^20 fit into a float.
                if (i + 1 < end) four *= message[edge[i + 1]];
                if (i + 2 < end) four *= message[edge[i + 2]];
                if (i + 3 < end) four *= message[edge[i + 3]];
                const Ints bits = (Ints)(ratio * four);
                exponent += (bits >> 23) - 127;
                ratio = (Floats)((bits & 0x007fffff) | 0x3f800000);
            }
            join(ratio, exponent, total[v], rest[v]);
        }
    }

public:
    static constexpr float UNDECIDED = 1;
    std::vector<Floats> posterior;

    explicit RatioEngine(const Graph& graph)
        : graph(graph), channel(graph.columns, splat(1)), channel_exponent(graph.columns),
          excess(graph.columns), messages(graph.edges, splat(1)), notes(graph.max_degree),
          exponent_rows(LANES * padded(graph.columns)), posterior(graph.columns, splat(1)) {}

    void start(Ints fresh, float* const (&llr)[LANES]) {
        float* exponents[LANES];
        exponent_rows_for(llr, exponents);
        for (int lane = 0; lane < LANES; ++lane)
            for (int64_t v = 0; llr[lane] && v < graph.columns; v += LANES) {
                const Floats x = load(llr[lane] + v);
                const Ints exponent = __builtin_convertvector(x * 1.44269504f, Ints);
                const Floats k = __builtin_convertvector(exponent, Floats);
                store(llr[lane] + v, vexp(vclamp(x - k * 0.693359375f + k * 2.12194440e-4f, -1, 1)));
                store(exponents[lane] + v, (Floats)exponent);
            }
        Floats *base = channel.data(), *power = channel_exponent.data(), *total = posterior.data();
        from_rows(llr, graph.columns, [=](int64_t v, Floats x) { base[v] = fresh ? x : base[v]; });
        from_rows(exponents, graph.columns, [=](int64_t v, Floats exponent) {
            power[v] = fresh ? exponent : power[v];
            Floats kept, rest;
            join(base[v], (Ints)exponent, kept, rest);
            total[v] = fresh ? kept : total[v];
        });
        stale = fresh;
    }

    [[gnu::flatten]] void iterate() {
        update_checks();
        update_bits();
        stale = Ints{};
    }

    void read(float* const (&llr)[LANES]) {
        float* exponents[LANES];
        exponent_rows_for(llr, exponents);
        to_rows(posterior.data(), graph.columns, llr);
        to_rows(excess.data(), graph.columns, exponents);
        for (int lane = 0; lane < LANES; ++lane)
            for (int64_t v = 0; llr[lane] && v < graph.columns; v += LANES) {
                const Floats rest = __builtin_convertvector((Ints)load(exponents[lane] + v), Floats);
                store(llr[lane] + v, vlog(load(llr[lane] + v)) + rest * 0.69314718f);
            }
    }
};
