// What every kernel shares: its calling convention, and threads.
//
// An entry point takes pointers, `int64_t` and `double` only. Its parameters are declared again
// where Python makes the `Kernel`, which checks each call against them, and a test compares the
// two. It checks its sizes and indices, keeps no state between calls and returns a `Status`.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <exception>
#include <mutex>
#include <thread>
#include <vector>

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

#define KERNEL extern "C" __attribute__((visibility("default")))

// `BAD_VALUE` is for an input that the layer refuses, such as a bit of 2. Python then names it.
enum Status : int { OK = 0, BAD_SIZE = 1, BAD_INDEX = 2, NO_MEMORY = 3, BAD_VALUE = 4 };

// Subnormal numbers are up to a hundred times slower, and TensorFlow flushes them as well.
class FlushSubnormals {
#if defined(__SSE2__)
    const unsigned saved = _mm_getcsr();

public:
    FlushSubnormals() { _mm_setcsr(saved | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(saved); }
#endif
};

// Hands out the numbers 0 to `count` - 1, each once, to whichever thread asks.
class Jobs {
    std::atomic<int64_t> taken{0};
    const int64_t count;

public:
    explicit Jobs(int64_t count) : count(count) {}
    bool take(int64_t& job) {
        return (job = taken.fetch_add(1, std::memory_order_relaxed)) < count;
    }
};

// What each thread of a call does. It must not throw.
struct ThreadTask {
    void (*run)(void* context);
    void* context;
};

// Runs a task on up to `threads` threads. Python points it to `run_in_pool` of `cpu_probe.cpp`.
extern "C" {
__attribute__((visibility("default"))) void (*thread_pool)(int64_t threads,
                                                           ThreadTask task) = nullptr;
}

// Runs `work()` on up to `threads` threads, the caller's among them. They share out `Jobs`, so the
// result is complete even if no other thread joins in.
template <class Work>
Status run_threads(int64_t threads, Work work) {
    std::atomic<bool> out_of_memory{false};
    auto guarded = [&] {
        [[maybe_unused]] FlushSubnormals flush;
        try {
            work();
        } catch (const std::exception&) {  // Only allocations throw.
            out_of_memory = true;
        }
    };
    const ThreadTask task{[](void* context) { (*static_cast<decltype(guarded)*>(context))(); },
                          &guarded};
    if (threads > 1 && thread_pool)
        thread_pool(threads, task);
    else
        task.run(task.context);
    return out_of_memory ? NO_MEMORY : OK;
}
