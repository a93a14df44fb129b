// Adds white Gaussian noise. `white_noise` of `core/seeds.py` defines the draws.
#include "kernel.h"
#include "normal.h"

constexpr int64_t TILES_PER_THREAD = 32;

// x [count, parts], or null for zeros -> y = x + deviation w. The real parts of w are the first
// `count` draws, and the imaginary parts the next. `key` [1] and `counter` [2] are TensorFlow's,
// which starts the counter's lower half at 0.
KERNEL Status add_noise(const uint64_t* key, const uint64_t* counter, double deviation,
                        const float* x, int64_t count, int64_t parts, int64_t threads, float* y) {
    if (count < 0 || parts < 1 || parts > 2) return BAD_SIZE;
    if (counter[0]) return BAD_INDEX;
    static const float silence[2 * TILE] = {};
    const int64_t tiles = (count + TILE - 1) / TILE;
    Jobs jobs(tiles);
    return run_threads(std::min(threads, tiles / TILES_PER_THREAD), [&] {
        const float scale = deviation;
        Draws draws[2];
        for (int64_t tile; jobs.take(tile);) {
            const int64_t first = tile * TILE;
            const int size = std::min(TILE, count - first);
            const float* const sent = x ? x + first * parts : silence;
            float* const received = y + first * parts;
            const float* const real = draws[0].from(*key, counter[1], first, size);
            if (parts == 1) {
                for (int i = 0; i < size; ++i) received[i] = sent[i] + scale * real[i];
                continue;
            }
            const float* const imag = draws[1].from(*key, counter[1], count + first, size);
            for (int i = 0; i < size; ++i) {
                received[2 * i] = sent[2 * i] + scale * real[i];
                received[2 * i + 1] = sent[2 * i + 1] + scale * imag[i];
            }
        }
    });
}
