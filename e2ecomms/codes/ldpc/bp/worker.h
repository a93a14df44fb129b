// Decoding a batch with one codeword in each vector lane. A lane whose codeword has finished is
// refilled with the next one.
//
// An engine holds the state of one vector of codewords, and picks lanes by its type `Mask`:
//
//     start(fresh, rows)      puts new codewords into the `fresh` lanes. False if one has a NaN.
//     iterate(iteration)      runs one iteration, with that set of weights.
//     done(candidates)        gives those of the lanes whose syndrome is zero.
//     read(columns, rows)     writes the posterior LLRs of the lanes that have a row.
//
// If it `CARRIES` messages between calls, `carry_in` follows `start` and `carry_out` follows
// `read`. For iterative receivers, the float engines also have `resume(fresh, llr)`, which gives
// every lane new channel LLRs and clears the `fresh` lanes' messages, and `for_each_llr(put)`.
//
// Nothing passes between lanes, so a codeword's result does not depend on its neighbours.
#pragma once

#include <atomic>

#include "graph.h"
#include "kernel.h"

namespace {

// Arrays have a row per codeword. All but `llr` may be null.
struct Batch {
    RateMatching matching;
    Positions info;
    int64_t iterations;
    bool early_stop;
    int64_t sets;  // Of weights. If each iteration has its own, all lanes must start together.
    int64_t rows;
    const float *llr, *messages_in;
    float *codeword_out, *info_out, *messages_out, *done_out;

    Status check(const Graph& graph) const {
        if (rows < 0 || iterations < 1 || (sets != 1 && sets != iterations)) return BAD_SIZE;
        for (const Positions& some : {matching.transmitted, matching.shortened, info}) {
            if (some.size < 0 || some.size > INT32_MAX) return BAD_SIZE;
            if (!some.below(graph.columns)) return BAD_INDEX;
        }
        return OK;
    }
};

// One thread's share of the batch.
template <class Engine>
class Worker {
public:
    using Mask = typename Engine::Mask;
    static constexpr int WIDTH = sizeof(Mask) / sizeof(Mask{}[0]);

private:
    const Graph& graph;
    const Batch& batch;
    Engine engine;
    Jobs& jobs;  // Each is `WIDTH` rows, so that threads do not all end on half-empty vectors.
    int64_t next_row = 0, end_row = 0, iteration = 0;
    int64_t row_in[WIDTH] = {}, last_iteration[WIDTH] = {};
    Mask busy{};
    bool valid = true;

    static bool some(Mask lanes) { return any((Ints)lanes); }

    // The rows of `array` that belong to these lanes.
    template <class Number>
    struct Rows {
        Number* of[WIDTH];
    };
    template <class Number>
    Rows<Number> rows(Mask lanes, Number* array, int64_t width) const {
        Rows<Number> found;
        for (int lane = 0; lane < WIDTH; ++lane)
            found.of[lane] = lanes[lane] ? array + row_in[lane] * width : nullptr;
        return found;
    }

    bool take_row(int64_t& row) {
        if (int64_t job; next_row == end_row) {
            if (!jobs.take(job)) return false;
            next_row = job * WIDTH;
            end_row = std::min(next_row + WIDTH, batch.rows);
        }
        row = next_row++;
        return true;
    }

    void refill() {
        if (!some(busy))
            iteration = 0;
        else if (batch.sets > 1)
            return;
        Mask fresh{};
        for (int lane = 0; lane < WIDTH; ++lane) {
            if (busy[lane]) continue;
            if (!take_row(row_in[lane])) break;
            fresh[lane] = -1;
            last_iteration[lane] = iteration + batch.iterations - 1;
        }
        if (!some(fresh)) return;
        busy |= fresh;
        valid = engine.start(fresh, rows(fresh, batch.llr, batch.matching.transmitted.size).of);
        if constexpr (Engine::CARRIES)
            if (batch.messages_in)
                engine.carry_in(fresh, rows(fresh, batch.messages_in, graph.edges).of);
    }

    [[gnu::noinline]] void report(Mask finished, const Positions& wanted, float* out) {
        engine.read(wanted, rows(finished, out, wanted.size).of);
    }

    void retire(Mask finished, Mask done) {
        if (batch.codeword_out) report(finished, batch.matching.transmitted, batch.codeword_out);
        if (batch.info_out) report(finished, batch.info, batch.info_out);
        if constexpr (Engine::CARRIES)
            if (batch.messages_out)
                engine.carry_out(rows(finished, batch.messages_out, graph.edges).of);
        for (int lane = 0; lane < WIDTH && batch.done_out; ++lane)
            if (finished[lane]) batch.done_out[row_in[lane]] = done[lane] ? 1 : 0;
        busy &= ~finished;
    }

public:
    template <class... Settings>
    Worker(const Graph& graph, const Batch& batch, Jobs& jobs, Settings... settings)
        : graph(graph), batch(batch), engine(graph, batch.matching, settings...), jobs(jobs) {}

    // False if it met a NaN.
    bool run() {
        for (refill(); valid && some(busy); refill()) {
            engine.iterate(iteration);
            Mask spent{};
            for (int lane = 0; lane < WIDTH; ++lane)
                if (last_iteration[lane] == iteration) spent[lane] = busy[lane];
            ++iteration;
            const Mask done = engine.done(batch.early_stop ? busy
                                          : batch.done_out ? spent
                                                           : Mask{});
            if (some(spent | done)) retire(spent | done, done);
        }
        return valid;
    }
};

template <class Engine, class... Settings>
Status decode(const Graph& graph, const Batch& batch, int64_t threads, Settings... settings) {
    const int64_t count = (batch.rows + Worker<Engine>::WIDTH - 1) / Worker<Engine>::WIDTH;
    Jobs jobs(count);
    std::atomic<bool> valid{true};
    const Status status = run_threads(std::min(threads, count), [&] {
        if (!Worker<Engine>(graph, batch, jobs, settings...).run()) valid = false;
    });
    return valid ? status : BAD_VALUE;
}

}  // namespace
