// Min-sum decoding in fixed point. `fixed_point.py` has the arithmetic.
#include "fixed_engine.h"
#include "worker.h"

namespace {

// Whether an array that may be null lies between `low` and `high`. A NaN does not.
bool within(const float* array, int64_t size, float low, float high) {
    int outside = 0;
    for (int64_t i = 0; array && i < size; ++i) outside |= !(array[i] >= low) | !(array[i] <= high);
    return !outside;
}

}  // namespace

// `scale` is in 128ths and `offset` in steps. The weights come rounded: the `offsets` to whole
// steps and the others to multiples of 1/128.
KERNEL Status fixed_decode(int64_t checks, int64_t columns, int64_t edges,
                           const int32_t* check_start, const int32_t* edge_column,
                           const int32_t* transmitted, int64_t n, const int32_t* shortened,
                           int64_t num_shortened, const int32_t* info, int64_t k,
                           int64_t iterations, int64_t layered, int64_t early_stop, int64_t rows,
                           int64_t threads, const float* llr, const float* messages_in,
                           int64_t sets, const float* edge_weights, const float* offsets,
                           const float* damping, const float* channel_weights, float* codeword_out,
                           float* info_out, float* messages_out, float* done_out, double step,
                           int64_t limit, int64_t check_limit, int64_t scale, int64_t offset) try {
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
    if (std::min({check_limit, scale, offset}) < 0 || limit > INT16_MAX ||
        check_limit > limit / 2 || scale > 512 || offset > limit)
        return BAD_SIZE;
    if (!(within(edge_weights, sets * edges, -4, 4) && within(offsets, sets * edges, 0, limit) &&
          within(damping, sets * edges, 0, 1) && within(channel_weights, sets * columns, -4, 4) &&
          within(messages_in, rows * edges, -INFINITY, INFINITY)))
        return BAD_VALUE;

    const Occurrences copies(batch.matching.transmitted, columns);
    const FixedPoint format{step,       int(limit),  int(check_limit),
                            int(scale), int(offset), layered != 0};
    const int64_t longest_row = std::max({n, k, messages_in || messages_out ? edges : 0});
    const int terms = 1 + std::max(graph.column_edges.most, copies.most);
    if (limit <= INT8_MAX && terms <= Integers<int8_t>::MOST_TERMS)
        return decode<FixedEngine<int8_t>>(graph, batch, threads, &copies, format, weights,
                                           longest_row);
    if (terms > Integers<int16_t>::MOST_TERMS) return BAD_SIZE;
    return decode<FixedEngine<int16_t>>(graph, batch, threads, &copies, format, weights,
                                        longest_row);
} catch (const std::exception&) {
    return NO_MEMORY;
}
