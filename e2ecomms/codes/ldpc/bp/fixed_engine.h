// Min-sum in fixed point, on 8-bit or 16-bit lanes. `fixed_point.py` has the arithmetic, which this
// follows bit for bit, and `worker.h` says what an engine does.
//
// All values are whole steps, with the sign that `quantizer.h` gives them. Check-to-variable
// messages take at most half of the range, so the difference of two never overflows.
#pragma once

#include <cmath>
#include <utility>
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

// Checks of one degree that follow each other, and whose updates may overlap.
struct Run {
    int degree;
    int64_t first, count;  // The former is an edge.
};

// In the layered schedule, a check that shares a bit with the one before it has to wait for that.
inline std::vector<Run> runs_of(const Graph& graph, bool layered) {
    std::vector<Run> runs;
    std::vector<int64_t> last_check(graph.columns, -2);
    for (int64_t c = 0; c < graph.checks; ++c) {
        const int32_t first = graph.check_start[c], degree = graph.check_start[c + 1] - first;
        bool waits = false;
        for (int32_t e = first; e < first + degree && layered; ++e)
            waits |= std::exchange(last_check[graph.edge_column[e]], c) == c - 1;
        if (waits || runs.empty() || runs.back().degree != degree)
            runs.push_back({degree, first, 0});
        ++runs.back().count;
    }
    return runs;
}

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
    const std::vector<Run> runs;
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

    // `weigh(edge, message, last one)` gives what is sent. The update is `plain` if no lane is
    // stale and the limit is that of a `Number`. Checks of the `common` degrees are unrolled.
    template <bool layered, bool plain, int... common, class Weigh>
    [[gnu::flatten, gnu::noinline]] void update_checks(Weigh weigh) {
        Vector *const total = posterior.data(), *const message = messages.data();
        const int32_t* const column = graph.edge_column;
        const Vector valid = ~stale, limit = Math::all(format.limit);
        const Vector check_limit = Math::all(format.check_limit);
        const Unsigned offset = (Unsigned)Math::all(format.offset);
        const int scale = format.scale;
        const auto last = [=](int64_t e) { return plain ? message[e] : message[e] & valid; };

        // 16 bits seldom saturate, and a check whose posteriors all have room takes less work.
        constexpr bool LOOKS_FOR_ROOM = layered && Math::BITS == 16;
        const Unsigned room = (Unsigned)(limit - check_limit);

        // What is `kept` of a check in between: these four, and its variable-to-check messages.
        enum { LEAST, TO_LEAST, TO_OTHERS, LARGEST, V2C };
        const auto begin = [=](int64_t first, auto degree, Vector* kept) {
            Vector parity{};
            Unsigned least = (Unsigned)limit, second = least, largest{};
#pragma GCC unroll 8
            for (int i = 0, end = degree; i < end; ++i) {
                const Vector x = kept[V2C + i] =
                    Math::subtract(total[column[first + i]], last(first + i));
                parity ^= x;
                second = Math::min(second, Math::max(least, Math::abs(x)));
                least = Math::min(least, Math::abs(x));
                if (LOOKS_FOR_ROOM) largest = Math::max(largest, Math::abs(x));
                Math::settle(parity);
                Math::settle(second);
            }
            const auto c2v = [&](Unsigned size) {
                return Math::flip(Math::scaled(Math::excess(size, offset), scale, check_limit),
                                  parity);
            };
            if (LOOKS_FOR_ROOM) kept[LARGEST] = (Vector)largest;
            kept[LEAST] = (Vector)least;
            kept[TO_LEAST] = c2v(second);
            kept[TO_OTHERS] = c2v(least);
        };
        const auto finish = [=](int64_t first, auto degree, const Vector* kept) {
            const Vector least = kept[LEAST], to_least = kept[TO_LEAST],
                         to_others = kept[TO_OTHERS];
            const auto send = [&](auto store) {
#pragma GCC unroll 8
                for (int i = 0, end = degree; i < end; ++i) {
                    const Vector x = kept[V2C + i], old = last(first + i);
                    const Vector c2v = (Vector)Math::abs(x) == least ? to_least : to_others;
                    const Vector sent = weigh(first + i, Math::flip(c2v, x), old);
                    message[first + i] = store(total[column[first + i]], x, old, sent);
                }
            };
            if constexpr (!layered)
                send([](Vector&, Vector, Vector, Vector sent) { return sent; });
            else if (LOOKS_FOR_ROOM && !any((Ints)Math::excess((Unsigned)kept[LARGEST], room)))
                send([](Vector& llr, Vector x, Vector, Vector sent) {
                    llr = x + sent;
                    return sent;
                });
            else  // From the posterior, since x may have saturated.
                send([=](Vector& llr, Vector, Vector old, Vector sent) {
                    const Vector before = llr, sum = Math::add(before, sent - old);
                    llr = Math::max(plain ? sum : Math::min(sum, limit), -limit);
                    return old + (llr - before);
                });
        };

        Vector* kept[] = {scratch.data(), scratch.data() + scratch.size() / 2};
        for (const Run run : runs)
            with_degree<common...>(run.degree, [&](auto degree) {
                overlapped(
                    run.count, kept,
                    [&](int64_t i, Vector* own) { begin(run.first + i * degree, degree, own); },
                    [&](int64_t i, Vector* own) { finish(run.first + i * degree, degree, own); });
            });
    }

    template <bool layered, bool plain>
    void update_unweighted_checks() {
        update_checks<layered, plain, 4, 5, 6, 7, 8>(
            [](int64_t, Vector message, Vector) { return message; });
    }

    template <bool layered>
    void update_weighted_checks(const Weights weight) {
        const Vector limit = Math::all(format.limit), check_limit = Math::all(format.check_limit);
        update_checks<layered, false>([=](int64_t e, Vector message, Vector last) {
            if (weight.offset) message -= Math::clamp(message, Math::all(weight.offset[e]));
            if (weight.edge) message = times(message, weight.edge[e], check_limit);
            if (weight.damping) message += times(last - message, weight.damping[e], limit);
            return message;
        });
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
          runs(runs_of(graph, format.layered)),
          quantizer(format.step, longest_row),
          channel(format.layered && !weights.channel ? 0 : graph.columns),
          weighted(weights.channel ? graph.columns : 0),
          messages(graph.edges),
          posterior(graph.columns),
          scratch(2 * (graph.max_degree + 4)) {}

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
            any((Ints)stale) || format.limit < Math::LARGEST
                ? update_unweighted_checks<true, false>()
                : update_unweighted_checks<true, true>();
        else
            update_unweighted_checks<false, false>();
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
