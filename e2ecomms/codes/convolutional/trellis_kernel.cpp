// The entry points for decoding on a trellis. Entry i of a row is the feature `slots[i]` of
// `[steps, features]`, and entry i of its result is the mark `picks[i]` of `[steps, marks]`.
#include "bcjr.h"
#include "bcjr_gradient.h"
#include "viterbi.h"

namespace {

Status check(const Trellis& trellis, const int32_t* slots, int64_t num_slots, int64_t length,
             const int32_t* picks, int64_t width) {
    if (const Status status = trellis.check()) return status;
    if (num_slots != length) return BAD_SIZE;
    const bool fits = all_below(slots, length, trellis.steps * trellis.features) &&
                      all_below(picks, width, trellis.steps * trellis.marks);
    return fits ? OK : BAD_INDEX;
}

template <bool exact>
Status run_bcjr(ROWS, const Trellis& trellis, const int32_t* slots, const int32_t* picks,
                int64_t warmup) {
    return for_each_group(input, count, length, result, width, threads, [&] {
        return
            [&, decoder = Bcjr<exact>(trellis, warmup),
             x = std::vector<Floats>(trellis.steps * trellis.features),
             llr = std::vector<Floats>(trellis.steps * trellis.marks)](const Group& group) mutable {
                group.read([&](int64_t i, Floats value) { x[slots[i]] = value; });
                decoder.run(x.data(), trellis.marks, llr.data());
                group.write([&](int64_t i) { return limited(llr[picks[i]]); });
            };
    });
}

}  // namespace

KERNEL Status bcjr(ROWS, TRELLIS, const int32_t* slots, int64_t num_slots, const int32_t* picks,
                   int64_t exact, int64_t warmup) {
    const Trellis trellis(sizes, next_state, label, mark, weights);
    if (const Status status = check(trellis, slots, num_slots, length, picks, width)) return status;
    const auto run = exact ? run_bcjr<true> : run_bcjr<false>;
    return run(input, count, length, result, width, threads, trellis, slots, picks, warmup);
}

// A row is the features `[steps, features]` and then the gradient `[steps, marks]` of their LLRs.
// Its result is the gradient of the branch metrics, `[steps, labels]`.
KERNEL Status bcjr_gradient(ROWS, TRELLIS) {
    const Trellis trellis(sizes, next_state, label, mark, weights);
    if (const Status status = trellis.check()) return status;
    if (length != trellis.steps * (trellis.features + trellis.marks) ||
        width != trellis.steps * trellis.labels || trellis.termination == TAIL_BITING)
        return BAD_SIZE;
    return for_each_group(input, count, length, result, width, threads, [&] {
        return [&, gradient = BcjrGradient(trellis), given = std::vector<Floats>(length),
                found = std::vector<Floats>(width)](const Group& group) mutable {
            group.read([&](int64_t i, Floats value) { given[i] = value; });
            gradient.run(given.data(), &given[trellis.steps * trellis.features], found.data());
            group.write([&](int64_t i) { return found[i]; });
        };
    });
}

KERNEL Status viterbi(ROWS, TRELLIS, const int32_t* slots, int64_t num_slots,
                      const int32_t* picks) {
    const Trellis trellis(sizes, next_state, label, mark, weights);
    if (const Status status = check(trellis, slots, num_slots, length, picks, width)) return status;
    if (!Viterbi::suits(trellis)) return BAD_INDEX;
    return for_each_group(input, count, length, result, width, threads, [&] {
        return
            [&, decoder = Viterbi(trellis),
             x = std::vector<Floats>(trellis.steps * trellis.features),
             bits = std::vector<Ints>(trellis.steps * trellis.marks)](const Group& group) mutable {
                group.read([&](int64_t i, Floats value) { x[slots[i]] = value; });
                decoder.run(x.data(), bits.data());
                group.write([&](int64_t i) { return as_hard_llr(bits[picks[i]]); });
            };
    });
}
