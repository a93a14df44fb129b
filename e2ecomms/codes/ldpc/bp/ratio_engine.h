// Unweighted flooding sum-product on likelihood ratios, whose loop needs no exp and no log.
//
// With r = P(1) / P(0), a variable node multiplies the ratios of its channel and its messages. A
// check node's message is P(the other bits have odd parity) / P(even), which `Parity` builds up.
// `worker.h` says what an engine does.
#pragma once

#include "engines.h"

// For floats that are not negative. Comparing their bits leaves the multipliers free.
inline Floats positive_min(Floats a, Floats b) {
    const Ints x = (Ints)a, y = (Ints)b;
    return (Floats)(x < y ? x : y);
}
inline Floats positive_max(Floats a, Floats b) {
    const Ints x = (Ints)a, y = (Ints)b;
    return (Floats)(x > y ? x : y);
}

// The weights of an even and of an odd number of ones among some bits, up to a common factor.
//
// Every term is positive, so nothing cancels, and a bit with the ratio 1 makes the two exactly
// equal. A float has room for four bits with ratios of up to 2^48, if the larger weight starts at
// 2^-70. The other starts above 0, so that a ratio may be as small as it likes.
struct Parity {
    static constexpr float LARGEST_RATIO = 0x1p48f, START = 0x1p-70f;
    Floats even = splat(START), odd = splat(START / LARGEST_RATIO);

    // With `count` more bits, whose P(1) / P(0) are given.
    template <int count>
    [[gnu::always_inline]] Parity with(const Floats* ratio) const {
        if constexpr (count == 0)
            return *this;
        else
            return Parity{even + odd * *ratio, odd + even * *ratio}.with<count - 1>(ratio + 1);
    }

    [[gnu::always_inline]] Parity restarted() const {
        const Ints shift = ((Ints)positive_max(even, odd) & 0x7f800000) - (Ints)splat(START);
        return {(Floats)((Ints)even - shift), (Floats)((Ints)odd - shift)};
    }
};

// Some bits of a check, in two halves, and what each half has to know of all other bits.
template <int count>
struct Halves {
    static_assert(count <= 8, "A half would have more bits than `Parity` has room for.");
    static constexpr int LOW = count / 2, HIGH = count - LOW;
    static constexpr float LARGEST_MESSAGE = 2 / LEAST_COMPLEMENT;
    Parity to_low, to_high;

    [[gnu::always_inline]] static Halves of(Parity others, const Floats* ratio) {
        const Parity low = others.with<HIGH>(ratio + LOW), high = others.with<LOW>(ratio);
        return count > 5 ? Halves{low.restarted(), high.restarted()} : Halves{low, high};
    }

    [[gnu::always_inline]] void send(const Floats* ratio, Floats* message, int64_t stride) const {
        send<LOW>(to_low, ratio, message, stride);
        send<HIGH>(to_high, ratio + LOW, message + LOW * stride, stride);
    }

    template <int bits>
    [[gnu::always_inline]] static void send(Parity others, const Floats* ratio, Floats* message,
                                            int64_t stride) {
        if constexpr (bits == 1)
            *message =
                positive_min(positive_max(others.even / others.odd, splat(1 / LARGEST_MESSAGE)),
                             splat(LARGEST_MESSAGE));
        else
            Halves<bits>::of(others, ratio).send(ratio, message, stride);
    }
};

class RatioEngine {
    static constexpr int MOST_FACTORS = 4;  // Four messages of up to e^20 fit into a float.

    const Graph& graph;
    // Edge j of check i in a group has the number `first + i * step + j * stride`.
    struct Checks {
        int degree;
        int64_t count, first, step, stride;
    };
    std::vector<Checks> checks;
    const std::vector<Group> variables;
    // In that numbering: the column of each edge, and the edges of each column.
    std::vector<int32_t> edge_column, column_edge;
    ChannelReader reader;
    // A bit's P(1) / P(0) can pass the range of a float while its messages still outweigh it. So
    // with the channel LLR l, a bit in few checks has e^(l/2) as its `factor`, and any other has
    // e^l = factor * 2^exponent.
    std::vector<Floats> channel, factor, exponent;
    // No message changes beyond a posterior of 2^90. That of a bit in few checks runs on to 0 or
    // infinity. The others stop there, and count further powers of two as `excess`.
    std::vector<Floats> posterior, excess;
    std::vector<Floats> messages;  // P(0) / P(1), so that a product takes one out of a posterior.
    std::vector<Edge> scratch;
    Ints stale{};  // Lanes whose messages count as 1: cheaper than setting them.

    // Short checks lie side by side, edge by edge. In a quasi-cyclic code, both kinds of node then
    // go through the messages in long runs. An odd number of cache lines keeps the runs apart.
    void number_edges() {
        std::vector<int32_t> number(graph.edges);
        for (const auto& [degree, nodes] : by_degree(graph.check_start, graph.checks)) {
            const int64_t count = nodes.size(), first = edge_column.size();
            const int64_t stride = degree <= 8 ? (count + 1) / 4 * 4 + 2 : 1;
            const int64_t step = degree <= 8 ? 1 : degree;
            checks.push_back({degree, count, first, step, stride});
            edge_column.resize(first + std::max(count, stride) * degree);
            for (int64_t i = 0; i < count; ++i)
                for (int j = 0; j < degree; ++j) {
                    const int32_t e = graph.check_start[nodes[i]] + j;
                    number[e] = first + i * step + j * stride;
                    edge_column[number[e]] = graph.edge_column[e];
                }
        }
        for (int32_t& e : column_edge) e = number[e];
    }

    // `visit(column, its edges, degree)`. The degree is a constant for the bits in few checks.
    template <class Visit>
    [[gnu::always_inline]] void for_each_variable(Visit visit) const {
        const int32_t *const edges = column_edge.data(), *const start =
                                                             graph.column_edges.start.data();
        for (const Group& group : variables)
            with_degree<1, 2, 3, MOST_FACTORS>(group.degree, [&](auto degree) {
                for (const int32_t v : group.nodes) visit(v, edges + start[v], degree);
            });
    }

    // Of the first `MOST_FACTORS` messages.
    [[gnu::always_inline]] static Floats product(const Floats* message, const int32_t* edge,
                                                 int count) {
        Floats found = message[edge[0]];
        for (int i = 1; i < MOST_FACTORS; ++i)
            if (i < count) found *= message[edge[i]];
        return found;
    }

    // Sets `kept * 2^rest` to `mantissa * 2^power`.
    static void join(Floats mantissa, Ints power, Floats& kept, Floats& rest) {
        Ints within = power < -90 ? -90 : power;
        within = within > 90 ? 90 : within;
        kept = (Floats)((Ints)mantissa + within * (1 << 23));
        rest = (Floats)(power - within);
    }

    template <bool any_stale>
    [[gnu::flatten, gnu::noinline]] void update_checks() {
        const Floats* const total = posterior.data();
        Floats* const message = messages.data();
        const int32_t* const column = edge_column.data();
        const Ints fresh = stale;
        const auto variable_to_check = [=](int64_t e) {
            const Floats ratio = total[column[e]];
            const Floats others = ratio * message[e];
            return positive_min(any_stale ? (fresh ? ratio : others) : others,
                                splat(Parity::LARGEST_RATIO));
        };
        const auto update = [&](const Checks group, auto degree) {
            const int64_t first = group.first, count = group.count, stride = group.stride;
            if constexpr (IS_CONSTANT<decltype(degree)>) {
                constexpr int DEGREE = decltype(degree)::value;
                struct Begun {
                    Floats ratio[DEGREE];
                    Halves<DEGREE> halves;
                } begun[2];
                const auto begin = [&](int64_t i, Begun& check) {
#pragma GCC unroll 8
                    for (int j = 0; j < DEGREE; ++j)
                        check.ratio[j] = variable_to_check(first + i + j * stride);
                    check.halves = check.halves.of({}, check.ratio);
                };
                overlapped(count, begun, begin, [&](int64_t i, const Begun& check) {
                    check.halves.send(check.ratio, message + first + i, stride);
                });
            } else {  // Slower, but for any degree.
                for (int64_t i = 0, e = first; i < count; ++i, e += group.step)
                    tanh_rule(
                        degree, scratch.data(),
                        [&](int j, Edge& edge) {
                            const Floats ratio = variable_to_check(e + j * stride);
                            edge.v2c = ratio - 1.0f;
                            edge.complement = quotient(vmin(ratio + ratio, splat(2)), ratio + 1.0f);
                        },
                        [&](int j, Floats complement, Ints sign) {
                            const Floats one_plus_tanh = 2.0f - complement;
                            message[e + j * stride] = (sign < 0 ? one_plus_tanh : complement) /
                                                      (sign < 0 ? complement : one_plus_tanh);
                        });
            }
        };
        for (const Checks& group : checks)
            with_degree<3, 4, 5, 6, 7, 8>(group.degree,
                                          [&](auto degree) { update(group, degree); });
    }

    [[gnu::flatten, gnu::noinline]] void update_variables() {
        const Floats *message = messages.data(), *base = factor.data(), *powers = exponent.data();
        Floats *total = posterior.data(), *rest = excess.data();
        for_each_variable([=](int64_t v, const int32_t* edge, auto degree) {
            if constexpr (IS_CONSTANT<decltype(degree)>) {
                total[v] = base[v] / product(message, edge, degree) * base[v];
            } else {
                Floats mantissa = splat(1);
                Ints power = (Ints)powers[v];
                for (int i = 0; i < degree; i += MOST_FACTORS) {
                    const Ints bits = (Ints)(mantissa * product(message, edge + i, degree - i));
                    power -= (bits >> 23) - 127;
                    mantissa = (Floats)((bits & 0x007fffff) | 0x3f800000);
                }
                join(base[v] / mantissa, power, total[v], rest[v]);
            }
        });
    }

    // Works out the factors from `channel`, and starts the posteriors of the `fresh` lanes there.
    [[gnu::flatten, gnu::noinline]] void take_channel(Ints fresh) {
        const Floats* const llr = channel.data();
        Floats *base = factor.data(), *powers = exponent.data(), *total = posterior.data();
        for_each_variable([=](int64_t v, const int32_t*, auto degree) {
            Floats ratio, rest;
            if constexpr (IS_CONSTANT<decltype(degree)>) {
                const Floats root = base[v] = vexp(0.5f * llr[v]);
                ratio = root * root;
            } else {
                const Floats k = llr[v] * LOG2_E + ROUNDER - ROUNDER;
                const Ints power = __builtin_convertvector(k, Ints);
                // Only an LLR of millions is rounded so coarsely that it needs the clamp.
                base[v] = exp_near_zero(vclamp(less_octaves(llr[v], k), -0.5f, 0.5f));
                powers[v] = (Floats)power;
                join(base[v], power, ratio, rest);
            }
            total[v] = fresh ? ratio : total[v];
        });
    }

    static Floats log_of(Floats kept, Floats rest) {
        return vlog(kept) + __builtin_convertvector((Ints)rest, Floats) * 0.69314718f;
    }

    // For a bit in few checks, whose posterior has left the range of a float.
    [[gnu::noinline]] Floats llr_from_messages(int64_t v) const {
        const int32_t* const start = graph.column_edges.start.data() + v;
        const int32_t* const edge = column_edge.data() + start[0];
        return channel[v] - vlog(product(messages.data(), edge, start[1] - start[0]));
    }

    [[gnu::always_inline]] Floats llr(int64_t v) const {
        const Floats ratio = posterior[v];
        const Floats within = positive_min(positive_max(ratio, splat(0x1p-120f)), splat(0x1p120f));
        const Floats found = log_of(within, excess[v]);
        const Ints lost = (Ints)ratio ^ (Ints)within;
        return any(lost) ? (lost ? llr_from_messages(v) : found) : found;
    }

public:
    using Mask = Ints;
    static constexpr bool CARRIES = false;

    RatioEngine(const Graph& graph, const RateMatching& matching)
        : graph(graph),
          variables(by_degree(graph.column_edges.start.data(), graph.columns)),
          column_edge(graph.column_edges.place),
          reader(graph, matching),
          channel(graph.columns),
          factor(graph.columns),
          exponent(graph.columns),
          posterior(graph.columns, splat(1)),
          excess(graph.columns),
          scratch(graph.max_degree) {
        number_edges();
        messages.assign(edge_column.size(), splat(1));
    }

    [[gnu::flatten]] bool start(Ints fresh, const float* const (&rows)[LANES]) {
        Floats* const llr = channel.data();
        const bool valid = reader(rows, [=](int64_t v, Floats x) { llr[v] = fresh ? x : llr[v]; });
        take_channel(stale = fresh);
        return valid;
    }

    void resume(Ints fresh, const Floats* llr) {
        if (any(fresh))
            for (Floats& message : messages) message = fresh ? splat(1) : message;
        std::copy_n(llr, graph.columns, channel.data());
        take_channel(Ints{});
        update_variables();
    }

    void iterate(int64_t /* iteration */ = 0) {
        any(stale) ? update_checks<true>() : update_checks<false>();
        update_variables();
        stale = Ints{};
    }

    Ints done(Ints candidates) const {
        const Floats* total = posterior.data();
        return zero_syndrome(graph, candidates, [=](int64_t v) { return (Ints)(1 - total[v]); });
    }

    template <class Put>
    void for_each_llr(Put put) const {
        const Floats *message = messages.data(), *llr = channel.data();
        for_each_variable([=](int64_t v, const int32_t* edge, auto degree) {
            if constexpr (IS_CONSTANT<decltype(degree)>)
                put(v, llr[v] - vlog(product(message, edge, degree)));
            else
                put(v, log_of(posterior[v], excess[v]));
        });
    }

    [[gnu::flatten]] void read(const Positions& wanted, float* const (&rows)[LANES]) const {
        const int32_t* const column = wanted.column;
        to_rows([=](int64_t i) { return llr(column[i]); }, wanted.size, rows);
    }
};
