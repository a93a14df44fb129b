// The state of `LANES` codewords, and one iteration of belief propagation on it:
//
//     L_v = l_v + sum_c m_cv,    x_vc = L_v - m_cv,    m_cv = rule(x_uc for u != v),
//
// with the channel LLR l, the posterior LLR L, and the variable-to-check and check-to-variable
// messages x and m.
//
// `worker.h` says what an engine does.
#pragma once

#include <vector>

#include "graph.h"
#include "lanes.h"
#include "rules.h"
#include "weights.h"

// Rows of column values are padded, so that whole vectors can be read and written.
inline int64_t padded(int64_t size) { return (size + LANES - 1) / LANES * LANES; }

inline Floats limited(Floats llr) { return vclamp(llr, -CHANNEL_LIMIT, CHANNEL_LIMIT); }

// Turns rows of received LLRs into the channel LLR of each column of H.
class ChannelReader {
    const RateMatching& matching;
    const int64_t columns;
    std::vector<Floats> sums;

public:
    ChannelReader(const Graph& graph, const RateMatching& matching)
        : matching(matching), columns(graph.columns) {}

    // `put(column, LLRs)` for each column. False if there was a NaN.
    template <class Put>
    bool operator()(const float* const (&rows)[LANES], Put put) {
        Ints nan{};
        const auto checked = [&](Floats llr) {
            nan |= llr != llr;
            return limited(llr);
        };
        if (matching.sends_each_column_in_turn(columns)) {
            from_rows(rows, columns, [&](int64_t v, Floats llr) { put(v, checked(llr)); });
            return !any(nan);
        }
        sums.assign(columns, Floats{});
        Floats* const sum = sums.data();
        const int32_t* const column = matching.transmitted.column;
        from_rows(rows, matching.transmitted.size,
                  [&](int64_t i, Floats llr) { sum[column[i]] += checked(llr); });
        for (int64_t i = 0; i < matching.shortened.size; ++i)
            sum[matching.shortened.column[i]] = splat(-CHANNEL_LIMIT);
        for (int64_t v = 0; v < columns; ++v) put(v, limited(sum[v]));
        return !any(nan);
    }
};

// The new message on edge `e`, from the rule's and the last one.
inline Floats weighed(const Weights& weights, int64_t e, Floats message, Floats last) {
    if (weights.offset) message -= vclamp(message, -weights.offset[e], weights.offset[e]);
    if (weights.edge) message *= weights.edge[e];
    return weights.damping ? message + weights.damping[e] * (last - message) : message;
}

// Any rule and schedule, on LLRs.
template <class Rule, bool layered>
class LogEngine {
    const Graph& graph;
    const Rule rule;
    const Weights weights;
    ChannelReader reader;
    std::vector<Floats> channel, weighted, messages, posterior;
    std::vector<Edge> scratch;
    Ints stale{};  // Lanes whose messages count as zero: cheaper than clearing them.

    template <class Put>
    void add_messages(const Floats* base, Put put) const {
        const Floats* message = messages.data();
        for_each_column(graph.column_edges, [=](int64_t v, const int32_t* edge, auto degree) {
            Floats sum{};
            for (int i = 0; i < degree; ++i) sum += message[edge[i]];
            put(v, base[v] + sum);
        });
    }

    // With at most a `weight` for each edge.
    [[gnu::flatten, gnu::noinline]] void update_checks(const float* const weight) {
        Floats *const total = posterior.data(), *const all_messages = messages.data();
        const int32_t* const columns = graph.edge_column;
        const Ints valid = ~stale;
        const Rule update = rule;
        for_each_check(graph, scratch.data(), [&](int64_t first, auto degree, Edge* edges) {
            const int32_t* column = columns + first;
            Floats* message = all_messages + first;
            update(degree, edges,
                   [&](int i) { return total[column[i]] - (Floats)((Ints)message[i] & valid); });
            if (weight) {
#pragma GCC unroll 8
                for (int i = 0, end = degree; i < end; ++i) edges[i].c2v *= weight[first + i];
            }
#pragma GCC unroll 8
            for (int i = 0, end = degree; i < end; ++i) {
                const Edge edge = edges[i];
                message[i] = edge.c2v;
                if (layered) total[column[i]] = edge.v2c + edge.c2v;
            }
        });
    }

    // With offsets and damping too. Within the unrolled loops above they would slow every decoder.
    [[gnu::noinline]] void update_checks_in_full(const Weights& weight) {
        for (int64_t c = 0; c < graph.checks; ++c) {
            const int32_t first = graph.check_start[c], degree = graph.check_start[c + 1] - first;
            const int32_t* column = graph.edge_column + first;
            const auto last = [&](int i) { return (Floats)((Ints)messages[first + i] & ~stale); };
            rule(degree, scratch.data(), [&](int i) { return posterior[column[i]] - last(i); });
            for (int i = 0; i < degree; ++i) {
                messages[first + i] = weighed(weight, first + i, scratch[i].c2v, last(i));
                if (layered) posterior[column[i]] = scratch[i].v2c + messages[first + i];
            }
        }
    }

    // Sums the posteriors anew, with this iteration's weights on the channel LLRs.
    [[gnu::noinline]] void weigh_channel(const float* weight) {
        if (any(stale))
            for (Floats& message : messages) message = (Floats)((Ints)message & ~stale);
        for (int64_t v = 0; v < graph.columns; ++v) weighted[v] = weight[v] * channel[v];
        Floats* total = posterior.data();
        add_messages(weighted.data(), [=](int64_t v, Floats sum) { total[v] = sum; });
    }

public:
    using Mask = Ints;
    static constexpr bool CARRIES = true;

    LogEngine(const Graph& graph, const RateMatching& matching, Rule rule, Weights weights)
        : graph(graph),
          rule(rule),
          weights(weights),
          reader(graph, matching),
          channel(layered && !weights.channel ? 0 : graph.columns),
          weighted(weights.channel ? graph.columns : 0),
          messages(graph.edges),
          posterior(graph.columns),
          scratch(graph.max_degree) {}

    bool start(Ints fresh, const float* const (&llr)[LANES]) {
        Floats *total = posterior.data(), *kept = channel.data();
        const bool valid = reader(llr, [=](int64_t v, Floats x) {
            total[v] = fresh ? x : total[v];
            if (!layered) kept[v] = fresh ? x : kept[v];
        });
        if (layered && weights.channel)
            for (int64_t v = 0; v < graph.columns; ++v) kept[v] = fresh ? total[v] : kept[v];
        stale = fresh;
        return valid;
    }

    void carry_in(Ints fresh, const float* const (&rows)[LANES]) {
        Floats *total = posterior.data(), *message = messages.data();
        from_rows(rows, graph.edges,
                  [=](int64_t e, Floats x) { message[e] = fresh ? limited(x) : message[e]; });
        add_messages(total, [=](int64_t v, Floats sum) { total[v] = fresh ? sum : total[v]; });
        stale = Ints{};
    }

    void resume(Ints fresh, const Floats* llr) {
        if (any(fresh))
            for (Floats& message : messages) message = (Floats)((Ints)message & ~fresh);
        std::copy_n(llr, channel.size(), channel.data());
        Floats* total = posterior.data();
        add_messages(llr, [=](int64_t v, Floats sum) { total[v] = sum; });
    }

    void carry_out(float* const (&rows)[LANES]) const {
        to_rows(messages.data(), graph.edges, rows);
    }

    void iterate(int64_t iteration = 0) {
        const Weights weight = weights.of(iteration, graph);
        if (weight.channel) weigh_channel(weight.channel);
        if (weight.offset || weight.damping)
            update_checks_in_full(weight);
        else
            update_checks(weight.edge);
        Floats* const total = posterior.data();
        if (!layered)
            add_messages((weight.channel ? weighted : channel).data(),
                         [=](int64_t v, Floats sum) { total[v] = sum; });
        stale = Ints{};
    }

    Ints done(Ints candidates) const {
        const Floats* total = posterior.data();
        return zero_syndrome(graph, candidates, [=](int64_t v) { return (Ints)(0 - total[v]); });
    }

    template <class Put>
    void for_each_llr(Put put) const {
        for (int64_t v = 0; v < graph.columns; ++v) put(v, posterior[v]);
    }

    void read(const Positions& wanted, float* const (&rows)[LANES]) const {
        const Floats* total = posterior.data();
        const int32_t* column = wanted.column;
        to_rows([=](int64_t i) { return total[column[i]]; }, wanted.size, rows);
    }
};
