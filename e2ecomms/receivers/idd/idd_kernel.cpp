// The whole loop of `IDDReceiver` around the exact demapper, with one codeword in each vector lane.
//
//     E = demap(y, A) - A,    L = BP(E, the last messages),    A <- clip(L - E),
//
// with the demapper's a-priori LLRs A, its extrinsic LLRs E and the decoder's posterior LLRs L.
// Messages stay in their lanes from start to end. `receiver.py` defines the results.
#include "block_demapper.h"

namespace {

// Arrays have a row per codeword.
struct Batch {
    Positions sent, shortened,
        returned;  // `sent` is in the order in which the mapper takes the bits.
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
    std::vector<Floats> extrinsic, prior, channel;  // The first two are [m, padded(symbols)].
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

    // `visit(place in the LLRs, column of H)` for each bit that was sent.
    template <class Visit>
    void for_each_bit(Visit visit) const {
        const int32_t* column = batch.sent.column;
        for (int64_t symbol = 0; symbol < batch.symbols; ++symbol)
            for (int64_t place = symbol; place < width; place += stride) visit(place, *column++);
    }

    void demap(Ints fed_back) {
        const float limit = batch.largest_prior;
        const Floats* posterior = decoder.posterior.data();
        Floats *extrinsics = extrinsic.data(), *feedback = prior.data(), *total = channel.data();
        for_each_bit([=](int64_t i, int32_t v) {
            feedback[i] =
                (Floats)((Ints)vclamp(posterior[v] - extrinsics[i], -limit, limit) & fed_back);
        });
        float* llrs[LANES];
        for (int lane = 0; lane < LANES; ++lane)
            llrs[lane] = busy[lane] ? staging.data() + lane * width : nullptr;
        to_rows(feedback, width, llrs);
        for (int lane = 0; lane < LANES; ++lane)
            if (busy[lane]) demappers[lane].run(llrs[lane], plain);
        from_rows(llrs, width, [=](int64_t i, Floats llr) { extrinsics[i] = llr; });

        std::fill(channel.begin(), channel.end(), Floats{});
        for_each_bit([=](int64_t i, int32_t v) {
            total[v] += vclamp(extrinsics[i], -CHANNEL_LIMIT, CHANNEL_LIMIT);
        });
        for (Floats& llr : channel) llr = vclamp(llr, -CHANNEL_LIMIT, CHANNEL_LIMIT);
        for (int64_t i = 0; i < batch.shortened.size; ++i)
            channel[batch.shortened.column[i]] = splat(-CHANNEL_LIMIT);
    }

    void retire(Ints finished) {
        const Positions& returned = batch.returned;
        for (int lane = 0; lane < LANES; ++lane) {
            if (!finished[lane]) continue;
            float* llr = batch.llr + row_in[lane] * returned.size;
            for (int64_t i = 0; i < returned.size; ++i)
                llr[i] = decoder.posterior[returned.column[i]][lane];
        }
        busy &= ~finished;
    }

public:
    template <class Rule>
    Worker(const Graph& graph, const Batch& batch, Jobs& rows, Rule rule, const float* weights)
        : graph(graph),
          batch(batch),
          rows(rows),
          decoder(graph, rule, Weights{weights}),
          plain(batch.points, batch.log_p, batch.m),
          points(with_energies(batch.points, batch.m)),
          demappers(std::min<int64_t>(LANES, batch.rows),
                    {points.data(), batch.log_p, batch.m, batch.exact, batch.symbols}),
          stride(padded(batch.symbols)),
          width(batch.m * stride),
          extrinsic(width),
          prior(width),
          channel(graph.columns),
          staging(LANES * width) {}

    void run() {
        for (Ints fresh = refill(); any(busy); fresh = refill()) {
            demap(busy & ~fresh);
            decoder.resume(fresh, channel.data());
            for (int64_t i = 0; i < batch.bp_iterations && any(busy); ++i) {
                decoder.iterate();
                if (batch.early_stop)
                    retire(zero_syndrome(graph, decoder.posterior.data(), 0, busy));
            }
            iterations_left += busy;  // True is -1.
            retire(busy & (iterations_left == 0));
        }
    }
};

template <bool layered, class Rule>
Status receive(const Graph& graph, const Batch& batch, int64_t threads, Rule rule,
               const float* weights) {
    Jobs rows(batch.rows);
    return run_threads(std::min(threads, padded(batch.rows) / LANES), [&] {
        Worker<LogEngine<Rule, layered>>(graph, batch, rows, rule, weights).run();
    });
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
    if (m < 1 || m > MAX_BITS || n % m || iterations > INT32_MAX) return BAD_SIZE;
    Graph graph{checks, columns, edges, check_start, edge_column};
    if (const Status status = graph.complete()) return status;
    const Batch batch{{sent, n},
                      {shortened, num_shortened},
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
    for (const Positions& some : {batch.sent, batch.shortened, batch.returned})
        if (!some.below(columns)) return BAD_INDEX;

    const auto with = [&](auto rule) {
        return layered ? receive<true>(graph, batch, threads, rule, weights)
                       : receive<false>(graph, batch, threads, rule, weights);
    };
    return min_sum ? with(MinSum{float(scale), float(offset)}) : with(SumProduct{});
} catch (const std::exception&) {
    return NO_MEMORY;
}
