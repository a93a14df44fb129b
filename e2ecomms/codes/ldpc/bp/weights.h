// The learned parameters of weighted BP, each of which may be null. With them an iteration has
//
//     L_v = channel_v l_v + sum_c m_cv,
//     m_cv <- damping_cv m_cv + (1 - damping_cv) edge_cv sign(f) max(|f| - offset_cv, 0),
//
// where f is what the rule gives. The arrays are `[sets, edges]`, or `[sets, columns]`.
#pragma once

#include "graph.h"

struct Weights {
    const float *edge = nullptr, *offset = nullptr, *damping = nullptr, *channel = nullptr;
    int64_t sets = 1;  // One for all iterations, or one for each.

    Weights of(int64_t iteration, const Graph& graph) const {
        const auto row = [&](const float* array, int64_t size) {
            return array && sets > 1 ? array + iteration * size : array;
        };
        return {row(edge, graph.edges), row(offset, graph.edges), row(damping, graph.edges),
                row(channel, graph.columns)};
    }

    bool on_messages() const { return edge || offset || damping; }
};
