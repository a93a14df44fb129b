// Min-sum in fixed point, on 8-bit or 16-bit lanes. `fixed_point.py` has the arithmetic, which this
// follows bit for bit, and `worker.h` says what an engine does.
//
// All values are whole steps, with the sign that `quantizer.h` gives them. Check-to-variable
// messages take at most half of the range, so the difference of two never overflows.
#pragma once

#include <cmath>
#include <vector>

#include "graph.h"
#include "quantizer.h"
#include "weights.h"

struct FixedPoint {
    double step;
    int limit, check_limit;  // Of posteriors, and of check-to-variable messages.
    int scale, offset;       // In 128ths, and in steps.
    bool layered;
};

template <class Number>
class FixedEngine {
    using Math = Integers<Number>;
    using Vector = typename Math::Vector;
    using Unsigned = typename Math::Unsigned;
    static constexpr int WIDTH = Quantizer<Number>::WIDTH;

    const Graph& graph;
    const RateMatching& matching;
    const Occurrences& copies;  // Of each column among the transmitted bits.
    const FixedPoint format;
    const Weights weights;
    Quantizer<Number> quantizer;
    std::vector<Vector> received, channel, weighted, messages, posterior, scratch;
    Vector stale{};  // Lanes whose messages count as zero: cheaper than clearing them.

    // `x * weight`, saturated. The weight is a multiple of 1/128.
    static Vector times(Vector x, float weight, Vector limit) {
        const Vector size = Math::scaled(Math::abs(x), int(std::fabs(weight) * 128), limit);
        return Math::flip(size, weight < 0 ? ~x : x);
    }

    // `put(v, saturated sum)` of `base(v)` and the column's `terms`.
    template <class Base, class Put>
    [[gnu::flatten]] void add_up(const Occurrences& columns, const Vector* terms, Base base,
                                 Put put) const {
        const Vector limit = Math::all(format.limit);
        for_each_column(columns, [=](int64_t v, const int32_t* place, auto count) {
            if (count == 1) return put(v, Math::clamp(Math::add(base(v), terms[*place]), limit));
            typename Math::Sum sum;
            sum += base(v);
            for (int i = 0; i < count; ++i) sum += terms[place[i]];
            put(v, sum.within(limit));
        });
    }

    // Sets the posteriors of some `lanes` to the sum of `base` and the messages.
    [[gnu::noinline]] void add_messages(const Vector* base, Vector lanes) {
        Vector* const total = posterior.data();
        add_up(
            graph.column_edges, messages.data(), [=](int64_t v) { return base[v]; },
            [=](int64_t v, Vector sum) { total[v] = (sum & lanes) | (total[v] & ~lanes); });
    }

    // Returns `update(first edge, degree, scratch)` of one check. `weigh(edge, message, last one)`
    // gives what is sent. It is `plain` if no lane is stale and the limit is that of a `Number`.
    template <bool layered, bool plain, class Weigh>
    [[gnu::always_inline]] auto check_update(Weigh weigh) {
        Vector *const total = posterior.data(), *const all_messages = messages.data();
        const int32_t* const columns = graph.edge_column;
        const Vector valid = ~stale, limit = Math::all(format.limit);
        const Vector check_limit = Math::all(format.check_limit);
        const int scale = format.scale;
        const Unsigned offset = (Unsigned)Math::all(format.offset);
        return [=](int64_t first, auto degree, Vector* v2c) __attribute__((always_inline)) {
            const int32_t* column = columns + first;
            Vector *message = all_messages + first, parity{};
            Unsigned least = (Unsigned)limit, second = least;
#pragma GCC unroll 8
            for (int i = 0, end = degree; i < end; ++i) {
                const Vector x = v2c[i] =
                    Math::subtract(total[column[i]], plain ? message[i] : message[i] & valid);
                const Unsigned size = Math::abs(x);
                parity ^= x;
                second = Math::min(second, Math::max(least, size));
                least = Math::min(least, size);
                Math::settle(parity);
                Math::settle(second);
            }
            const auto c2v_of = [&](Unsigned size) {
                return Math::flip(Math::scaled(Math::excess(size, offset), scale, check_limit),
                                  parity);
            };
            const Vector to_most = c2v_of(least), change = to_most ^ c2v_of(second);
#pragma GCC unroll 8
            for (int i = 0, end = degree; i < end; ++i) {
                const Vector x = v2c[i], last = plain ? message[i] : message[i] & valid;
                const Vector c2v = Math::flip(to_most ^ (change & (Math::abs(x) == least)), x);
                const Vector sent = weigh(first + i, c2v, last);
                if constexpr (layered) {
                    Vector& llr = total[column[i]];
                    const Vector before = llr;
                    const Vector sum = Math::add(before, sent - last);
                    const Vector after = llr =
                        Math::max(plain ? sum : Math::min(sum, limit), -limit);
                    message[i] = last + (after - before);
                } else {
                    message[i] = sent;
                }
            }
        };
    }

    template <bool layered, bool plain>
    [[gnu::flatten, gnu::noinline]] void update_checks() {
        const auto unweighted = [](int64_t, Vector message, Vector) { return message; };
        for_each_check(graph, scratch.data(), check_update<layered, plain>(unweighted));
    }

    template <bool layered>
    [[gnu::flatten, gnu::noinline]] void update_weighted_checks(const Weights weight) {
        const Vector limit = Math::all(format.limit), check_limit = Math::all(format.check_limit);
        const auto update =
            check_update<layered, false>([=](int64_t e, Vector message, Vector last) {
                if (weight.offset) message -= Math::clamp(message, Math::all(weight.offset[e]));
                if (weight.edge) message = times(message, weight.edge[e], check_limit);
                if (weight.damping) message += times(last - message, weight.damping[e], limit);
                return message;
            });
        const int32_t* start = graph.check_start;
        for (int64_t c = 0; c < graph.checks; ++c)
            update(start[c], start[c + 1] - start[c], scratch.data());
    }

    // Sums the posteriors anew, with this iteration's weights on the channel LLRs.
    [[gnu::noinline]] void weigh_channel(const float* weight) {
        for (Vector& message : messages) message &= ~stale;
        for (int64_t v = 0; v < graph.columns; ++v)
            weighted[v] = times(channel[v], weight[v], Math::all(format.limit));
        add_messages(weighted.data(), ~Vector{});
    }

public:
    using Mask = Vector;
    static constexpr bool CARRIES = true;

    FixedEngine(const Graph& graph, const RateMatching& matching, const Occurrences* copies,
                FixedPoint format, Weights weights, int64_t longest_row)
        : graph(graph),
          matching(matching),
          copies(*copies),
          format(format),
          weights(weights),
          quantizer(format.step, longest_row),
          channel(format.layered && !weights.channel ? 0 : graph.columns),
          weighted(weights.channel ? graph.columns : 0),
          messages(graph.edges),
          posterior(graph.columns),
          scratch(graph.max_degree) {}

    bool start(Mask fresh, const float* const (&llr)[WIDTH]) {
        Vector *const total = posterior.data(), *const kept =
                                                    channel.empty() ? nullptr : channel.data();
        const auto put = [=](int64_t v, Vector x) {
            total[v] = (x & fresh) | (total[v] & ~fresh);
            if (kept) kept[v] = (x & fresh) | (kept[v] & ~fresh);
        };
        stale = fresh;
        if (matching.sends_each_column_in_turn(graph.columns))
            return quantizer.from(llr, graph.columns, format.limit, put);
        received.resize(matching.transmitted.size);
        Vector* const sent = received.data();
        const bool valid = quantizer.from(llr, received.size(), format.limit,
                                          [=](int64_t i, Vector x) { sent[i] = x; });
        add_up(copies, sent, [](int64_t) { return Vector{}; }, put);
        for (int64_t i = 0; i < matching.shortened.size; ++i)
            put(matching.shortened.column[i], Math::all(format.limit));
        return valid;
    }

    void carry_in(Mask fresh, const float* const (&rows)[WIDTH]) {
        Vector* const message = messages.data();
        quantizer.from(rows, graph.edges, format.check_limit, [=](int64_t e, Vector x) {
            message[e] = (x & fresh) | (message[e] & ~fresh);
        });
        add_messages(posterior.data(), fresh);
        stale = Vector{};
    }

    void carry_out(float* const (&rows)[WIDTH]) {
        const Vector* const message = messages.data();
        quantizer.to([=](int64_t e) { return message[e]; }, graph.edges, rows);
    }

    void iterate(int64_t iteration) {
        const Weights weight = weights.of(iteration, graph);
        if (weight.channel) weigh_channel(weight.channel);
        if (weight.on_messages())
            format.layered ? update_weighted_checks<true>(weight)
                           : update_weighted_checks<false>(weight);
        else if (format.layered)
            any((Ints)stale) || format.limit < Math::LARGEST ? update_checks<true, false>()
                                                             : update_checks<true, true>();
        else
            update_checks<false, false>();
        if (!format.layered) add_messages((weight.channel ? weighted : channel).data(), ~Vector{});
        stale = Vector{};
    }

    Mask done(Mask candidates) const {
        const Vector* const total = posterior.data();
        return zero_syndrome(graph, candidates, [=](int64_t v) { return total[v]; });
    }

    void read(const Positions& wanted, float* const (&rows)[WIDTH]) {
        const Vector* const total = posterior.data();
        const int32_t* const column = wanted.column;
        quantizer.to([=](int64_t i) { return total[column[i]]; }, wanted.size, rows);
    }
};
