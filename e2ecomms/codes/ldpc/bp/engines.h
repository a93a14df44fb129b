// The state of `LANES` codewords, and one iteration on it.
//
// An engine has `start` (put new codewords into the `fresh` lanes), `iterate`, `read` (some lanes'
// first posterior LLRs) and `posterior`, which is above `UNDECIDED` where a bit is taken for a 1.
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

// `visit(node, first edge, degree)` for each node in turn. The `common` degrees come as constants,
// which unrolls the loops. Each has a loop of its own for a run of like nodes: in a shared one, the
// compiler merges their code and runs out of registers.
template <int... common, class Visit>
[[gnu::always_inline]] inline void for_each_node(const int32_t* start, int64_t nodes, Visit visit) {
    for (int64_t node = 0; node < nodes;) {
        const auto run = [&](auto degree) __attribute__((always_inline)) {
            do visit(node, int64_t{start[node]}, degree);
            while (++node < nodes && start[node + 1] - start[node] == degree);
            return true;
        };
        const int degree = start[node + 1] - start[node];
        if (!((degree == common && run(std::integral_constant<int, common>{})) || ...)) run(degree);
    }
}

// `update(first edge, degree, notes)` for each check. Notes of a known size stay in registers.
template <class Update>
[[gnu::always_inline]] inline void for_each_check(const Graph& graph, Note* notes, Update update) {
    for_each_node<4, 5, 6, 7, 8>(graph.check_start, graph.checks, [&](int64_t, int64_t first, auto degree) {
        if constexpr (std::is_same_v<decltype(degree), int>) {
            update(first, degree, notes);
        } else {
            Note local[degree];
            update(first, degree, local);
        }
    });
}

// `update(column, its edges, degree)` for each bit.
template <class Update>
[[gnu::always_inline]] inline void for_each_bit(const Graph& graph, Update update) {
    const int32_t* edge = graph.column_edge.data();
    for_each_node<1, 2, 3, 4>(graph.column_start.data(), graph.columns,
                              [&](int64_t v, int64_t first, auto degree) { update(v, edge + first, degree); });
}

inline Floats limited(Floats llr) { return vclamp(llr, -CHANNEL_LIMIT, CHANNEL_LIMIT); }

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
        const Floats* message = messages.data();
        for_each_bit(graph, [=](int64_t v, const int32_t* edge, auto degree) {
            Floats sum{};
            for (int i = 0; i < degree; ++i) sum += message[edge[i]];
            put(v, base[v] + sum);
        });
    }

public:
    static constexpr float UNDECIDED = 0;
    std::vector<Floats> posterior;

    LogEngine(const Graph& graph, Rule rule, const float* weights)
        : graph(graph), rule(rule), weights(weights), channel(layered ? 0 : graph.columns),
          messages(graph.edges), notes(graph.max_degree), posterior(graph.columns) {}

    void start(Ints fresh, const float* const (&llr)[LANES]) {
        Floats *total = posterior.data(), *kept = channel.data();
        from_rows(llr, graph.columns, [=](int64_t v, Floats x) {
            total[v] = fresh ? limited(x) : total[v];
            if (!layered) kept[v] = fresh ? limited(x) : kept[v];
        });
        stale = fresh;
    }

    // Follows `start`, for codewords that bring messages along.
    void carry_in(Ints fresh, const float* const (&rows)[LANES]) {
        Floats *total = posterior.data(), *message = messages.data();
        from_rows(rows, graph.edges, [=](int64_t e, Floats x) {
            message[e] = fresh ? limited(x) : message[e];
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
            answer(degree, notes, [&](int i) { return total[column[i]] - (Floats)((Ints)message[i] & valid); });
            if (weight) {
#pragma GCC unroll 8
                for (int i = 0, end = degree; i < end; ++i) notes[i].answer *= weight[first + i];
            }
#pragma GCC unroll 8
            for (int i = 0, end = degree; i < end; ++i) {
                const Note note = notes[i];
                message[i] = note.answer;
                if (layered) total[column[i]] = note.input + note.answer;
            }
        });
        if (!layered) add_messages(channel.data(), [=](int64_t v, Floats sum) { total[v] = sum; });
        stale = Ints{};
    }

    void read(int64_t columns, float* const (&llr)[LANES]) const { to_rows(posterior.data(), columns, llr); }
};
