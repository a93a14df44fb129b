// The threads that help with kernels. They sleep between calls, and last until the process ends.
//
// Only `cpu_probe.cpp` includes this, so all kernels share one pool.
#pragma once

#include <pthread.h>
#include <sched.h>

#include <condition_variable>
#include <utility>

#include "kernel.h"

// Makes a thread run at once when it is woken. Linux may queue it behind the thread that woke it,
// and leave it there for milliseconds while other processors idle. So it is barred from that
// thread's processor until it is running.
class Placement {
#if defined(__GLIBC__)
    cpu_set_t allowed;

public:
    // An empty set is refused, and the thread then stays as it was.
    void bar_from_here(pthread_t thread) {
        if (sched_getaffinity(0, sizeof allowed, &allowed)) CPU_ZERO(&allowed);
        cpu_set_t elsewhere = allowed;
        CPU_CLR(sched_getcpu(), &elsewhere);
        pthread_setaffinity_np(thread, sizeof elsewhere, &elsewhere);
    }

    void lift() const { sched_setaffinity(0, sizeof allowed, &allowed); }
#else
public:
    void bar_from_here(pthread_t) {}
    void lift() const {}
#endif
};

// A thread that serves one caller at a time. It is never destroyed, so exit does not wait for it.
class Helper {
    enum { IDLE, ASKED, WORKING } state = IDLE;
    std::mutex mutex;
    std::condition_variable changed;
    ThreadTask task{};
    Placement placement;
    std::thread thread{[this] { serve(); }};

    void serve() {
        for (;;) {
            std::unique_lock lock(mutex);
            changed.wait(lock, [this] { return state == ASKED; });
            state = WORKING;
            lock.unlock();
            placement.lift();
            task.run(task.context);
            lock.lock();
            state = IDLE;
            lock.unlock();
            changed.notify_all();
        }
    }

public:
    Helper* next = nullptr;  // In the list of the pool, or of the caller that it serves.

    void ask(ThreadTask wanted) {
        std::unique_lock lock(mutex);
        task = wanted;
        state = ASKED;
        placement.bar_from_here(thread.native_handle());
        lock.unlock();
        changed.notify_all();
    }

    // Waits for the task only if it has begun: by now, the caller has left no job for it.
    void dismiss() {
        std::unique_lock lock(mutex);
        changed.wait(lock, [this] { return state != WORKING; });
        state = IDLE;
    }
};

// Each caller borrows helpers of its own, so calls from several threads never wait for each other.
class Pool {
    std::mutex mutex;
    Helper* idle = nullptr;

    // Null if no further thread can be started.
    Helper* borrow() try {
        const std::lock_guard lock(mutex);
        return idle ? std::exchange(idle, idle->next) : new Helper;
    } catch (const std::exception&) {
        return nullptr;
    }

    void give_back(Helper* helper) {
        const std::lock_guard lock(mutex);
        helper->next = std::exchange(idle, helper);
    }

public:
    void run(int64_t threads, ThreadTask task) {
        Helper* borrowed = nullptr;
        for (Helper* helper; threads > 1 && (helper = borrow()); --threads) {
            helper->next = std::exchange(borrowed, helper);
            helper->ask(task);
        }
        task.run(task.context);
        while (Helper* helper = borrowed) {
            borrowed = helper->next;
            helper->dismiss();
            give_back(helper);
        }
    }
};

// A child of `fork` has none of the threads, and may have inherited a held lock. It starts afresh.
inline Pool* pool = [] {
    pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });
    return new Pool;
}();
