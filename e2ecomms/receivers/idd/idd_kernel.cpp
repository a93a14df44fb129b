// The whole loop of `IDDReceiver` around the exact demapper, with one codeword in each vector lane.
//
//     E = demap(y, A) - A,    L = BP(E, the last messages),    A <- clip(L - E),
//
// with the demapper's a-priori LLRs A, its extrinsic LLRs E and the decoder's posterior LLRs L.
// Messages stay in their lanes from start to end. `loop.py` defines the results.
#include "../../codes/ldpc/bp/ratio_engine.h"
#include "block_demapper.h"

namespace {

// Arrays have a row per codeword.
struct Batch {
    RateMatching
        matching;  // The bits are `transmitted` in the order in which the mapper takes them.
    Positions returned;
    const float *points, *log_p;
    int m;
    bool exact;
    float largest_prior;
    int64_t iterations, bp_iterations;
    bool early_stop;
    int64_t rows, symbols;
    const float *y, *precision;
    float* llr;
};

// One thread's share of the batch. A lane whose codeword has finished is refilled with the next.
template <class Engine>
class Worker {
    const Graph& graph;
    const Batch& batch;
    Jobs& rows;
    Engine decoder;
    Demapper plain;
    const std::vector<float> points;
    std::vector<BlockDemapper> demappers;  // One for each lane.
    const int64_t stride, width;
    // The demappers' LLRs are [m, padded(symbols)]. The padding belongs to a spare column.
    std::vector<int32_t> column_of;
    const bool repeats;
    std::vector<Floats> extrinsic, channel, posterior;
    std::vector<float> staging;
    int64_t row_in[LANES] = {};
    Ints busy{}, iterations_left{};

    // Returns the lanes that got a new codeword.
    Ints refill() {
        Ints fresh{};
        for (size_t lane = 0; lane < demappers.size(); ++lane) {
            if (busy[lane] || !rows.take(row_in[lane])) continue;
            fresh[lane] = busy[lane] = -1;
            iterations_left[lane] = batch.iterations;
            const int64_t first = row_in[lane] * batch.symbols;
            demappers[lane].start(batch.y + 2 * first, batch.precision + first);
        }
        return fresh;
    }

    [[gnu::flatten, gnu::noinline]] void send_priors(Ints fed_back, float* const (&llrs)[LANES]) {
        const float limit = batch.largest_prior;
        const int32_t* const column = column_of.data();
        Floats *const total = posterior.data(), *const last = extrinsic.data();
        decoder.for_each_llr([=](int64_t v, Floats llr) { total[v] = llr; });
        const auto prior = [=](int64_t i) {
            return (Floats)((Ints)vclamp(total[column[i]] - last[i], -limit, limit) & fed_back);
        };
        to_rows(prior, width, llrs);
    }

    [[gnu::flatten, gnu::noinline]] void take_extrinsics(const float* const (&llrs)[LANES]) {
        const int32_t* const column = column_of.data();
        Floats *const total = channel.data(), *const last = extrinsic.data();
        if (repeats) std::fill(channel.begin(), channel.end(), Floats{});
        from_rows(llrs, width, [=, adds = repeats](int64_t i, Floats llr) {
            last[i] = llr;
            total[column[i]] = adds ? total[column[i]] + limited(llr) : limited(llr);
        });
        if (repeats) std::transform(channel.begin(), channel.end(), total, limited);
        const Positions& shortened = batch.matching.shortened;
        for (int64_t i = 0; i < shortened.size; ++i)
            total[shortened.column[i]] = splat(-CHANNEL_LIMIT);
    }

    void demap(Ints fed_back) {
        float* llrs[LANES];
        for (int lane = 0; lane < LANES; ++lane)
            llrs[lane] = busy[lane] ? staging.data() + lane * width : nullptr;
        send_priors(fed_back, llrs);
        for (int lane = 0; lane < LANES; ++lane)
            if (busy[lane]) demappers[lane].run(llrs[lane], plain);
        take_extrinsics(llrs);
    }

    [[gnu::noinline]] void retire(Ints finished) {
        if (!any(finished)) return;
        float* llr[LANES] = {};
        for (int lane = 0; lane < LANES; ++lane)
            if (finished[lane]) llr[lane] = batch.llr + row_in[lane] * batch.returned.size;
        decoder.read(batch.returned, llr);
        busy &= ~finished;
    }

public:
    template <class... Settings>
    Worker(const Graph& graph, const Batch& batch, Jobs& rows, Settings... settings)
        : graph(graph),
          batch(batch),
          rows(rows),
          decoder(graph, batch.matching, settings...),
          plain(batch.points, batch.log_p, batch.m),
          points(with_energies(batch.points, batch.m)),
          stride(padded(batch.symbols)),
          width(batch.m * stride),
          column_of(width, graph.columns),
          repeats(Occurrences(batch.matching.transmitted, graph.columns).most > 1),
          extrinsic(width),
          channel(graph.columns + 1),
          posterior(graph.columns + 1),
          staging(LANES * width) {
        const Positions& sent = batch.matching.transmitted;
        for (int64_t i = 0; i < sent.size; ++i)
            column_of[i % batch.m * stride + i / batch.m] = sent.column[i];
        for (int64_t lane = 0; lane < std::min<int64_t>(LANES, batch.rows); ++lane)
            demappers.emplace_back(points.data(), batch.log_p, batch.m, batch.exact, batch.symbols);
    }

    void run() {
        for (Ints fresh = refill(); any(busy); fresh = refill()) {
            demap(busy & ~fresh);
            decoder.resume(fresh, channel.data());
            for (int64_t i = 0; i < batch.bp_iterations && any(busy); ++i) {
                decoder.iterate();
                if (batch.early_stop) retire(decoder.done(busy));
            }
            iterations_left += busy;  // True is -1.
            retire(busy & (iterations_left == 0));
        }
    }
};

template <class Engine, class... Settings>
Status receive(const Graph& graph, const Batch& batch, int64_t threads, Settings... settings) {
    Jobs rows(batch.rows);
    return run_threads(std::min(threads, padded(batch.rows) / LANES),
                       [&] { Worker<Engine>(graph, batch, rows, settings...).run(); });
}

}  // namespace

// points [2^m, 2], log_p [2^m] or null, y [rows, n / m, 2], precision [rows, n / m],
// weights [edges] or null -> llr [rows, num_returned]
KERNEL Status idd_receive(int64_t checks, int64_t columns, int64_t edges,
                          const int32_t* check_start, const int32_t* edge_column,
                          const int32_t* sent, int64_t n, const int32_t* shortened,
                          int64_t num_shortened, const int32_t* returned, int64_t num_returned,
                          int64_t iterations, int64_t bp_iterations, int64_t min_sum,
                          int64_t layered, int64_t early_stop, double scale, double offset,
                          double largest_prior, int64_t m, int64_t exact, int64_t rows,
                          int64_t threads, const float* points, const float* log_p, const float* y,
                          const float* precision, const float* weights, float* llr) try {
    if (std::min({n, num_shortened, num_returned, rows, iterations - 1, bp_iterations - 1}) < 0)
        return BAD_SIZE;
    if (m < 1 || m > MAX_BITS || n % m || std::max(n, iterations) > INT32_MAX) return BAD_SIZE;
    Graph graph{checks, columns, edges, check_start, edge_column};
    if (const Status status = graph.complete()) return status;
    const Batch batch{{{sent, n}, {shortened, num_shortened}},
                      {returned, num_returned},
                      points,
                      log_p,
                      int(m),
                      exact != 0,
                      float(largest_prior),
                      iterations,
                      bp_iterations,
                      early_stop != 0,
                      rows,
                      n / m,
                      y,
                      precision,
                      llr};
    for (const Positions& some :
         {batch.matching.transmitted, batch.matching.shortened, batch.returned})
        if (!some.below(columns)) return BAD_INDEX;

    if (!(min_sum || layered || weights)) return receive<RatioEngine>(graph, batch, threads);
    const auto with = [&](auto rule) {
        using Rule = decltype(rule);
        return layered
                   ? receive<LogEngine<Rule, true>>(graph, batch, threads, rule, Weights{weights})
                   : receive<LogEngine<Rule, false>>(graph, batch, threads, rule, Weights{weights});
    };
    return min_sum ? with(MinSum{float(scale), float(offset)}) : with(SumProduct{});
} catch (const std::exception&) {
    return NO_MEMORY;
}
