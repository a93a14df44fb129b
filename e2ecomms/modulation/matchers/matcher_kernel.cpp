// The distribution matchers and their inverses. `intervals.py` has the method, and defines the
// results. A row of the input is `k` bits or `n` amplitudes, and one of the result the other.
#include "../../codes/per_codeword.h"

namespace {

constexpr int64_t WINDOW = 62;

// A level's part of an interval, in units of 2^exponent.
struct Share {
    int64_t exponent, first, size;
};

// Each matcher has `exponent`, the `level_at` a place of the window, and `take`, which gives a
// level's share and moves on.
class Sphere {
    static constexpr int64_t DIGITS = 32, MANTISSA = (int64_t{1} << DIGITS) - 1;
    const int64_t* counts;  // Of the words that may follow this position, by their budget.
    int64_t budgets, budget, levels;

    int64_t size(int64_t cost) const {
        if (cost > budget) return 0;
        const int64_t count = counts[budget - cost];
        return (count & MANTISSA) >> std::min(exponent() - (count >> DIGITS), WINDOW);
    }

public:
    Sphere(const int64_t* table, int64_t n, int64_t budgets, int64_t budget, int64_t levels)
        : counts(table + (n - 1) * budgets), budgets(budgets), budget(budget), levels(levels) {}

    int64_t exponent() const { return counts[budget] >> DIGITS; }

    // Both go through all levels: a branch on the data would be mispredicted half the time.
    int64_t level_at(int64_t place) const {
        int64_t level = 0;
        for (int64_t i = 0, cost = 0, end = 0; i < levels - 1; cost += ++i)
            level += (end += size(cost)) <= place;
        return level;
    }

    Share take(int64_t level, int64_t left) {
        const int64_t spent = level * (level + 1) / 2;
        Share share{exponent(), 0, size(spent)};
        for (int64_t i = 0, cost = 0; i < levels - 1; cost += ++i)
            share.first += size(cost) & -int64_t{i < level};
        budget = std::max<int64_t>(budget - spent, 0);
        if (left > 1) counts -= budgets;
        return share;
    }
};

class Composition {
    std::vector<int64_t> ends;  // The running sum of the counts that are left, from 0.
    int64_t digits, size = 1, unit;

    void refine() {
        const int64_t finer = std::min(digits - (64 - __builtin_clzll(size | 1)), unit);
        size <<= finer;
        unit -= finer;
    }

public:
    Composition(const int64_t* counts, int64_t levels, int64_t digits, int64_t k)
        : ends(levels + 1), digits(digits), unit(k) {
        for (int64_t i = 0; i < levels; ++i) ends[i + 1] = ends[i] + counts[i];
        refine();
    }

    int64_t exponent() const { return unit; }

    // `size * end / left <= place`, without dividing.
    int64_t level_at(int64_t place) const {
        const int64_t limit = (place + 1) * ends.back();
        int64_t level = 0;
        for (size_t i = 1; i + 1 < ends.size(); ++i) level += size * ends[i] < limit;
        return level;
    }

    Share take(int64_t level, int64_t left) {
        const int64_t first = size * ends[level] / left;
        const Share share{unit, first, size * ends[level + 1] / left - first};
        for (int64_t i = 1; i < int64_t(ends.size()); ++i) ends[i] -= i > level;
        size = share.size;
        refine();
        return share;
    }
};

// A number of `k` bits, the lowest word first.
class Index {
    const int64_t k;
    std::vector<uint64_t> words;

public:
    explicit Index(int64_t k) : k(k), words(k / 64 + 2) {}

    void clear() { std::fill(words.begin(), words.end(), 0); }

    // Up to `WINDOW` bits from `place` on.
    int64_t get(int64_t place, int64_t count) const {
        const uint64_t* word = &words[place / 64];
        const uint64_t field = word[0] >> place % 64 | word[1] << 1 << (63 - place % 64);
        return field & ((uint64_t{1} << count) - 1);
    }

    void put(int64_t place, uint64_t field) {
        words[place / 64] |= field << place % 64;
        words[place / 64 + 1] |= field >> 1 >> (63 - place % 64);
    }

    void read(const float* bits) {
        uint64_t word = 0;
        for (int64_t place = k - 1; place >= 0; --place) {
            word = word << 1 | (*bits++ > 0);
            if (place % 64 == 0) words[place / 64] = word;
        }
    }

    void write_signs(float* signs) const {
        for (int64_t place = k - 1; place >= 0; --place)
            *signs++ = 2 * int(words[place / 64] >> place % 64 & 1) - 1;
    }
};

template <class Matcher>
void match(Matcher matcher, const Index& index, int64_t k, int64_t n, float* amplitudes) {
    for (int64_t i = 0, window = 0, exponent = k; i < n; ++i) {
        const int64_t fresh = exponent - matcher.exponent();
        exponent -= fresh;
        window = window << fresh | index.get(exponent, fresh);
        const int64_t level = matcher.level_at(window);
        window -= matcher.take(level, n - i).first;
        amplitudes[i] = 2 * level + 1;
    }
}

// False if no index gives these amplitudes.
template <class Matcher>
bool dematch(Matcher matcher, const float* amplitudes, int64_t k, int64_t n, int64_t levels,
             Share* path, Index& index) {
    for (int64_t i = 0; i < n; ++i) {
        if (!(amplitudes[i] >= 1 && amplitudes[i] < 2 * levels)) return false;
        const int64_t level = int64_t(amplitudes[i]) / 2;
        if (amplitudes[i] != 2 * level + 1) return false;
        if ((path[i] = matcher.take(level, n - i)).size == 0) return false;
    }
    index.clear();
    int64_t window = 0, exponent = 0;
    const auto coarsen = [&](int64_t to) {
        const int64_t settled = std::min(to - exponent, WINDOW);
        index.put(exponent, window & ((int64_t{1} << settled) - 1));
        window >>= settled;
        exponent = to;
    };
    for (int64_t i = n - 1; i >= 0; --i) {
        coarsen(path[i].exponent);
        if (window >= path[i].size) return false;
        window += path[i].first;
    }
    coarsen(k);
    return window == 0;
}

template <class Matcher>
Status run(ROWS, bool inverse, const Matcher& start, int64_t levels) {
    const int64_t k = inverse ? width : length, n = inverse ? length : width;
    return for_each_group(input, count, length, result, width, threads, [&] {
        return [&, index = Index(k), path = std::vector<Share>(n)](const Group& group) mutable {
            for (int lane = 0; lane < LANES && group.inputs[lane]; ++lane) {
                float* const row = group.results[lane];
                if (!inverse) {
                    index.read(group.inputs[lane]);
                    match(start, index, k, n, row);
                } else if (dematch(start, group.inputs[lane], k, n, levels, path.data(), index)) {
                    index.write_signs(row);
                } else {
                    std::fill_n(row, k, 0.0f);
                }
            }
        };
    });
}

}  // namespace

// table [n, budgets], from `sphere.py`
KERNEL Status sphere(ROWS, int64_t inverse, const int64_t* table, int64_t budgets, int64_t budget,
                     int64_t levels) {
    if (std::min(length, width) < 1 || levels < 2 || budget < 0 || budget >= budgets)
        return BAD_SIZE;
    const Sphere start(table, inverse ? length : width, budgets, budget, levels);
    if (start.exponent() > (inverse ? width : length)) return BAD_SIZE;
    return run(input, count, length, result, width, threads, inverse, start, levels);
}

// counts [levels], which add up to n. An interval's size keeps `digits` binary digits.
KERNEL Status composition(ROWS, int64_t inverse, const int64_t* counts, int64_t levels,
                          int64_t digits) try {
    const int64_t n = inverse ? length : width;
    if (levels < 2 || digits < 1 || digits > WINDOW || n >> (WINDOW - digits)) return BAD_SIZE;
    int64_t total = 0;
    for (int64_t i = 0; i < levels; total += counts[i++])
        if (counts[i] < 0 || counts[i] > n) return BAD_SIZE;
    if (total != n) return BAD_SIZE;
    const Composition start(counts, levels, digits, inverse ? width : length);
    return run(input, count, length, result, width, threads, inverse, start, levels);
} catch (const std::exception&) {
    return NO_MEMORY;
}
