// Systematic encoding by the method of Richardson and Urbanke. `encoder.py` defines the results.
//
// With the message u, the gap bits p and the triangle's bits t, H c = 0 reads
//
//     A u + B p + T t = 0,    C u + D p + E t = 0,
//
// where T is triangular. Back-substitution with p = 0 leaves the syndrome s of the second set of
// checks. Then p = (D + E T^-1 B)^-1 s, and a second back-substitution gives t.
//
// It is bit-sliced: one word holds the same bit of 32 codewords.
#include "kernel.h"

namespace {

// As wide as a float, so that the loops that pack and unpack become plain vector code.
using Word = uint32_t;
constexpr int64_t SLICES = 32;
// Waking a thread costs about as much as encoding this many bits.
constexpr int64_t BITS_PER_THREAD = 1 << 18;

struct Indices {
    const int32_t* at;
    int64_t size;

    bool below(int64_t limit) const {
        uint32_t largest = 0;  // A negative index turns into a huge one.
        for (int64_t i = 0; i < size; ++i) largest = std::max(largest, uint32_t(at[i]));
        return size == 0 || (largest <= INT32_MAX && largest < limit);
    }
};

struct Code {
    int64_t width;
    Indices info, transmitted, solved, gap;
    const uint8_t* gap_inverse;
    // One check for each solved bit, then one for each gap bit, as compressed rows.
    const int32_t* starts;
    Indices columns;
};

class Encoder {
    const Code& code;
    std::vector<Word> word, packed, syndrome;

    Word parity(int64_t check) const {
        Word sum = 0;
        for (int32_t e = code.starts[check]; e < code.starts[check + 1]; ++e)
            sum ^= word[code.columns.at[e]];
        return sum;
    }

    // Flips each solved bit wherever its check fails.
    void back_substitute() {
        for (int64_t i = 0; i < code.solved.size; ++i) word[code.solved.at[i]] ^= parity(i);
    }

    void solve_gap() {
        const int64_t size = code.gap.size;
        for (int64_t i = 0; i < size; ++i) syndrome[i] = parity(code.solved.size + i);
        for (int64_t i = 0; i < size; ++i) {
            const uint8_t* row = code.gap_inverse + i * size;
            Word sum = 0;
            for (int64_t j = 0; j < size; ++j) sum ^= syndrome[j] & -Word(row[j]);
            word[code.gap.at[i]] = sum;
        }
    }

    // False if an entry is neither 0 nor 1.
    bool pack(const float* messages, int count) {
        const int64_t k = code.info.size;
        std::fill_n(packed.begin(), k, 0);
        Word strange = 0;
        for (int slice = 0; slice < count; ++slice, messages += k)
            for (int64_t i = 0; i < k; ++i) {
                const Word bit = messages[i] != 0;
                packed[i] |= bit << slice;
                strange |= bit ^ Word(messages[i] == 1);
            }
        std::fill(word.begin(), word.end(), 0);
        for (int64_t i = 0; i < k; ++i) word[code.info.at[i]] = packed[i];
        return !strange;
    }

    void unpack(float* sent, int count) {
        const int64_t n = code.transmitted.size;
        for (int64_t i = 0; i < n; ++i) packed[i] = word[code.transmitted.at[i]];
        for (int slice = 0; slice < count; ++slice, sent += n)
            for (int64_t i = 0; i < n; ++i) sent[i] = float(int32_t(packed[i] >> slice & 1));
    }

public:
    explicit Encoder(const Code& code)
        : code(code),
          word(code.width),
          packed(std::max(code.info.size, code.transmitted.size)),
          syndrome(code.gap.size) {}

    bool encode(const float* messages, float* sent, int count) {
        if (!pack(messages, count)) return false;
        back_substitute();
        if (code.gap.size) {
            solve_gap();
            back_substitute();
        }
        unpack(sent, count);
        return true;
    }
};

}  // namespace

// `messages` is [batch, length], `sent` is [batch, n] and `gap_inverse` is [gap_size, gap_size].
// `starts` has solved_size + gap_size + 1 entries.
KERNEL Status linear_encode(const float* messages, int64_t batch, int64_t length, float* sent,
                            int64_t width, const int32_t* info, int64_t k,
                            const int32_t* transmitted, int64_t n, const int32_t* solved,
                            int64_t solved_size, const int32_t* gap, int64_t gap_size,
                            const uint8_t* gap_inverse, const int32_t* starts,
                            const int32_t* columns, int64_t edges, int64_t threads) {
    if (length != k || std::min({batch, width, k, n, solved_size, gap_size, edges}) < 0)
        return BAD_SIZE;
    const Code code{width,           {info, k},   {transmitted, n}, {solved, solved_size},
                    {gap, gap_size}, gap_inverse, starts,           {columns, edges}};
    for (const Indices& indices :
         {code.info, code.transmitted, code.solved, code.gap, code.columns})
        if (!indices.below(width)) return BAD_INDEX;
    if (!Indices{starts, solved_size + gap_size + 1}.below(edges + 1)) return BAD_INDEX;

    const int64_t groups = (batch + SLICES - 1) / SLICES;
    Jobs jobs(groups);
    std::atomic<bool> refused{false};
    const Status status =
        run_threads(std::min({threads, groups, batch * n / BITS_PER_THREAD}), [&] {
            Encoder encoder(code);
            for (int64_t group; jobs.take(group);) {
                const int64_t first = group * SLICES;
                const int count = std::min(SLICES, batch - first);
                if (!encoder.encode(messages + first * k, sent + first * n, count)) refused = true;
            }
        });
    return refused ? BAD_VALUE : status;
}
