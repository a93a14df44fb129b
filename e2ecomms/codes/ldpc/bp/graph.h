// A code's Tanner graph, as a kernel is given it.
#pragma once

#include <algorithm>
#include <numeric>
#include <type_traits>
#include <vector>

#include "kernel.h"
#include "simd.h"

// Some columns of H.
struct Positions {
    const int32_t* column;
    int64_t size;
    bool leading = true;  // They are 0, 1, 2, ..., so nothing needs to be picked.

    Positions(const int32_t* column, int64_t size) : column(column), size(size) {
        for (int64_t i = 0; i < size; ++i) leading &= column[i] == i;
    }

    bool below(int64_t limit) const {
        return std::all_of(column, column + size, [=](int32_t v) { return 0 <= v && v < limit; });
    }
};

// The places at which each column occurs among some `Positions`.
struct Occurrences {
    std::vector<int32_t> start, place;  // Column v has those from `start[v]` to `start[v + 1]`.
    int most = 0;

    Occurrences() = default;
    Occurrences(const Positions& among, int64_t columns) : start(columns + 2), place(among.size) {
        for (int64_t i = 0; i < among.size; ++i)
            most = std::max(most, ++start[among.column[i] + int64_t{2}]);
        std::partial_sum(start.begin(), start.end(), start.begin());
        for (int64_t i = 0; i < among.size; ++i) place[start[among.column[i] + 1]++] = i;
        start.pop_back();
    }
};

struct Graph {
    int64_t checks, columns, edges;
    const int32_t *check_start, *edge_column;
    Occurrences column_edges{};
    int max_degree = 0;

    // Checks the first five members, and works out the others.
    Status complete() {
        if (std::min({checks, columns, edges}) < 0 || std::max(columns, edges + 128) > INT32_MAX)
            return BAD_SIZE;
        if (check_start[0] != 0 || check_start[checks] != edges) return BAD_SIZE;
        if (!std::is_sorted(check_start, check_start + checks + 1)) return BAD_INDEX;
        if (!Positions(edge_column, edges).below(columns)) return BAD_INDEX;
        for (int64_t c = 0; c < checks; ++c)
            max_degree = std::max(max_degree, check_start[c + 1] - check_start[c]);
        column_edges = {{edge_column, edges}, columns};
        return OK;
    }
};

// How the code is punctured, repeated and shortened.
struct RateMatching {
    Positions transmitted, shortened;

    bool sends_each_column_in_turn(int64_t columns) const {
        return transmitted.leading && transmitted.size == columns && !shortened.size;
    }
};

// `visit(degree)`, with a constant if it is among the `common` ones.
template <int... common, class Visit>
[[gnu::always_inline]] inline void with_degree(int degree, Visit visit) {
    const auto run = [&](auto known) __attribute__((always_inline)) {
        visit(known);
        return true;
    };
    if (!((degree == common && run(std::integral_constant<int, common>{})) || ...)) run(degree);
}

template <class Degree>
constexpr bool IS_CONSTANT = !std::is_same_v<Degree, int>;

// `visit(node, first edge, degree)` for each node in turn. The `common` degrees come as constants,
// which unrolls the loops. Each has a loop of its own for a run of like nodes: in a shared one, the
// compiler merges their code and runs out of registers.
template <int... common, class Visit>
[[gnu::always_inline]] inline void for_each_node(const int32_t* start, int64_t nodes, Visit visit) {
    int64_t node = 0;
    while (node < nodes) {
        with_degree<common...>(
            start[node + 1] - start[node], [&](auto degree) __attribute__((always_inline)) {
                do visit(node, int64_t{start[node]}, degree);
                while (++node < nodes && start[node + 1] - start[node] == degree);
            });
    }
}

// `update(first edge, degree, scratch)` for each check. Edges of a known size stay in registers.
template <class Edge, class Update>
[[gnu::always_inline]] inline void for_each_check(const Graph& graph, Edge* scratch,
                                                  Update update) {
    for_each_node<4, 5, 6, 7, 8>(graph.check_start, graph.checks,
                                 [&](int64_t, int64_t first, auto degree) {
                                     if constexpr (!IS_CONSTANT<decltype(degree)>) {
                                         update(first, degree, scratch);
                                     } else {
                                         Edge local[degree];
                                         update(first, degree, local);
                                     }
                                 });
}

// `update(column, its places, their number)` for each column.
template <class Update>
[[gnu::always_inline]] inline void for_each_column(const Occurrences& columns, Update update) {
    const int32_t* place = columns.place.data();
    for_each_node<1, 2, 3, 4>(
        columns.start.data(), columns.start.size() - 1,
        [&](int64_t v, int64_t first, auto count) { update(v, place + first, count); });
}

// Checks or variable nodes of one degree, for work that may be done in any order.
struct Group {
    int degree;
    std::vector<int32_t> nodes;
};

inline std::vector<Group> by_degree(const int32_t* start, int64_t count) {
    std::vector<Group> groups;
    for (int32_t node = 0; node < count; ++node) {
        const int degree = start[node + 1] - start[node];
        auto group = std::find_if(groups.begin(), groups.end(),
                                  [=](const Group& one) { return one.degree == degree; });
        if (group == groups.end()) group = groups.insert(group, {degree, {}});
        group->nodes.push_back(node);
    }
    return groups;
}

// `begin(i, state)` and then `finish(i, state)` for each i below `count`, with two states in turn.
// One check's chain of operations is too long for the processor to look past it. So each is begun
// before the last one is finished.
template <class State, class Begin, class Finish>
[[gnu::always_inline]] inline void overlapped(int64_t count, State (&states)[2], Begin begin,
                                              Finish finish) {
    for (int64_t i = 0; i <= count; ++i) {
        if (i < count) begin(i, states[i & 1]);
        if (i > 0) finish(i - 1, states[~i & 1]);
    }
}

// Those of the `candidates` whose hard decisions c have the syndrome H c = 0. `decision(v)` has
// c_v in its sign bits.
template <class Mask, class Decision>
[[gnu::flatten, gnu::noinline]] Mask zero_syndrome(const Graph& graph, Mask candidates,
                                                   Decision decision) {
    const int32_t* const columns = graph.edge_column;
    for (int64_t c = 0; c < graph.checks && any((Ints)candidates); c += 16) {
        Mask failed{};
        const auto check = [&](int64_t, int64_t first, auto degree) {
            Mask parity{};
            for (int i = 0; i < degree; ++i) parity ^= decision(columns[first + i]);
            failed |= parity;
        };
        for_each_node<6, 7, 8>(graph.check_start + c, std::min<int64_t>(16, graph.checks - c),
                               check);
        candidates &= failed >= 0;
    }
    return candidates;
}
