// Belief propagation in floating point. `engines.h` has the equations, and `definition.py` defines
// the results.
#include "ratio_engine.h"
#include "worker.h"

KERNEL Status bp_decode(int64_t checks, int64_t columns, int64_t edges, const int32_t* check_start,
                        const int32_t* edge_column, const int32_t* transmitted, int64_t n,
                        const int32_t* shortened, int64_t num_shortened, const int32_t* info,
                        int64_t k, int64_t iterations, int64_t layered, int64_t early_stop,
                        int64_t rows, int64_t threads, const float* llr, const float* messages_in,
                        int64_t sets, const float* edge_weights, const float* offsets,
                        const float* damping, const float* channel_weights, float* codeword_out,
                        float* info_out, float* messages_out, float* done_out, int64_t min_sum,
                        double scale, double offset) try {
    const Weights weights{edge_weights, offsets, damping, channel_weights, sets};
    Graph graph{checks, columns, edges, check_start, edge_column};
    const Batch batch{{{transmitted, n}, {shortened, num_shortened}},
                      {info, k},
                      iterations,
                      early_stop != 0,
                      sets,
                      rows,
                      llr,
                      messages_in,
                      codeword_out,
                      info_out,
                      messages_out,
                      done_out};
    if (const Status status = graph.complete()) return status;
    if (const Status status = batch.check(graph)) return status;

    if (min_sum) {
        const MinSum rule{float(scale), float(offset)};
        return layered ? decode<LogEngine<MinSum, true>>(graph, batch, threads, rule, weights)
                       : decode<LogEngine<MinSum, false>>(graph, batch, threads, rule, weights);
    }
    if (layered)
        return decode<LogEngine<SumProduct, true>>(graph, batch, threads, SumProduct{}, weights);
    if (weights.on_messages() || weights.channel || messages_in || messages_out)
        return decode<LogEngine<SumProduct, false>>(graph, batch, threads, SumProduct{}, weights);
    return decode<RatioEngine>(graph, batch, threads);
} catch (const std::exception&) {
    return NO_MEMORY;
}
