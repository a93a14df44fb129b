// The two ends of a simulated link: random bits, and wrong decisions. `bits.py` defines the
// results.
#include "kernel.h"
#include "philox.h"

// bits [rows, n]. The lowest octet of each random word gives eight bits, most significant first,
// and each row starts with a new word. `key` [1] and `counter` [2] are TensorFlow's.
KERNEL Status draw_bits(const uint64_t* key, const uint64_t* counter, int64_t rows, int64_t n,
                        float* bits) {
    if (rows < 0 || n < 0) return BAD_SIZE;
    if (counter[0]) return BAD_INDEX;
    static const struct Table {
        float at[256][8];
        Table() {
            for (int i = 0; i < 256 * 8; ++i) at[i / 8][i % 8] = i / 8 >> (7 - i % 8) & 1;
        }
    } table;
    Words words[4];
    uint64_t taken = 0;
    auto next = [&] {
        const uint64_t i = taken++ % GROUP;
        if (i == 0) philox(*key, counter[1], taken / 4, words);
        return table.at[words[i % 4][i / 4] & 255];
    };
    for (int64_t row = 0; row < rows; ++row, bits += n) {
        for (int64_t i = 0; i + 8 <= n; i += 8) std::memcpy(bits + i, next(), 8 * sizeof(float));
        if (n % 8) std::copy_n(next(), n % 8, bits + n - n % 8);
    }
    return OK;
}

// NaN is always wrong.
// bits, llr [rows, n] -> errors [rows, users], where user u has the bits `starts[u]` to `ends[u]`.
KERNEL Status count_errors(const float* bits, const float* llr, int64_t rows, int64_t n,
                           const int64_t* starts, const int64_t* ends, int64_t users,
                           int32_t* errors) {
    if (std::min({rows, n, users}) < 0) return BAD_SIZE;
    for (int64_t user = 0; user < users; ++user)
        if (starts[user] < 0 || ends[user] > n) return BAD_INDEX;
    for (int64_t row = 0; row < rows; ++row, bits += n, llr += n)
        for (int64_t user = 0; user < users; ++user) {
            int32_t wrong = 0;
            for (int64_t i = starts[user]; i < ends[user]; ++i) {
                const int32_t is_one = bits[i] > 0, says_one = llr[i] > 0, says_zero = llr[i] <= 0;
                wrong += 1 - ((is_one & says_one) | (~is_one & says_zero));
            }
            *errors++ = wrong;
        }
    return OK;
}
