// The linear MIMO detectors, with one received vector in each lane. `linear.py` defines them:
//
//     A = (I + G V)^-1,   p_i = [A G]_ii / A_ii,   p_i x_i = [A (z - G m)]_i / A_ii + p_i m_i,
//
// for the whitened G = H^H H and z = H^H y, and the streams' prior means m and variances V. As
// there, matrices are in double precision: G has the square of the condition number of H.
#include <cmath>

#include "kernel.h"
#include "simd.h"

namespace {

constexpr int WIDTH = LANES / 2, MAX_BITS = 16;
constexpr int64_t VECTORS_PER_JOB = 1024, SYMBOLS_PER_JOB = 4096, LONG_ROW = 256;
constexpr double SMALLEST_NO = 1e-12, FLAT_PRIOR = 1e12;

typedef double Doubles __attribute__((vector_size(4 * LANES)));

Doubles all(double x) { return x - Doubles{}; }
Doubles at_least(Doubles x, Doubles low) { return x < low ? low : x; }  // It keeps a NaN in `x`.

struct Complexes {
    Doubles re, im;

    // GCC's own copies go by half a register, and each whole load that follows them stalls.
    Complexes(Doubles re = Doubles{}, Doubles im = Doubles{}) : re(re), im(im) {}
    Complexes(const Complexes& x) : re(x.re), im(x.im) {}
    void operator=(const Complexes& x) { re = x.re, im = x.im; }

    Doubles energy() const { return re * re + im * im; }
    Complexes conj() const { return {re, -im}; }
    Complexes operator*(Doubles x) const { return {re * x, im * x}; }
    void add_product(Complexes a, Complexes b) {
        re = re + a.re * b.re - a.im * b.im;
        im = im + a.re * b.im + a.im * b.re;
    }
};

// From the real and the imaginary part of one number after another.
Complexes from_pairs(Floats pairs) {
#if defined(__AVX2__) && !defined(__AVX512F__)
    const __m256 parts = _mm256_permutevar8x32_ps(pairs, _mm256_setr_epi32(0, 2, 4, 6, 1, 3, 5, 7));
    return {_mm256_cvtps_pd(_mm256_castps256_ps128(parts)),
            _mm256_cvtps_pd(_mm256_extractf128_ps(parts, 1))};
#else
    Doubles re, im;
    for (int lane = 0; lane < WIDTH; ++lane)
        re[lane] = pairs[2 * lane], im[lane] = pairs[2 * lane + 1];
    return {re, im};
#endif
}

// Where each lane finds its entries in an array [examples, rows, times], whose axes may be 1 long.
class Places {
    const int64_t examples, rows, times;
    int64_t first[WIDTH];
    bool adjacent;

public:
    Places(int64_t examples, int64_t rows, int64_t times)
        : examples(examples), rows(rows), times(times) {}

    void point_at(const int64_t (&example)[WIDTH], const int64_t (&time)[WIDTH]) {
        adjacent = true;
        for (int lane = 0; lane < WIDTH; ++lane) {
            first[lane] = (examples > 1) * example[lane] * rows * times + (times > 1) * time[lane];
            adjacent &= first[lane] == first[0] + lane;
        }
    }

    int64_t of(int lane, int64_t row) const { return first[lane] + (rows > 1) * row * times; }

    // Entry `part` of the `parts` that each place has.
    Doubles read(const float* from, int64_t row, int parts = 1, int part = 0) const {
        Doubles x;
        for (int lane = 0; lane < WIDTH; ++lane) x[lane] = from[of(lane, row) * parts + part];
        return x;
    }

    Complexes read_complex(const float* from, int64_t row) const {
        if (!adjacent) return {read(from, row, 2, 0), read(from, row, 2, 1)};
        const float* const pairs = from + 2 * of(0, row);
        // There are more rows than the processor follows by itself.
        __builtin_prefetch(pairs + 2 * (times < LONG_ROW ? rows * times : LONG_ROW / 8));
        return from_pairs(load(pairs));
    }
};

// Gauss-Jordan elimination in place. I + G V is a diagonal scaling away from a Hermitian matrix of
// at least I, so its pivots are real and at least 1, and no rows need to be swapped.
void invert(Complexes* a, int64_t size) {
    for (int64_t k = 0; k < size; ++k) {
        Complexes* const pivot = a + k * size;
        const Doubles inverse = 1 / at_least(pivot[k].re, all(1));
        pivot[k] = {all(1), Doubles{}};
        for (int64_t j = 0; j < size; ++j) pivot[j] = pivot[j] * inverse;
        for (Complexes* row = a; row < a + size * size; row += size) {
            if (row == pivot) continue;
            const Complexes factor = row[k] * all(-1);
            row[k] = Complexes{};
            for (int64_t j = 0; j < size; ++j) row[j].add_product(factor, pivot[j]);
        }
    }
}

class Detector {
    const int64_t rx, tx;
    std::vector<Complexes> weighted, gram, inverse, residual;

public:
    // The caller fills these: the columns of H and then y, `no`, and the streams' priors.
    std::vector<Complexes> columns, mean;
    std::vector<Doubles> no, variance;

    Detector(int64_t rx, int64_t tx)
        : rx(rx),
          tx(tx),
          weighted(rx),
          gram(tx * tx),
          inverse(tx * tx),
          residual(tx),
          columns((tx + 1) * rx),
          mean(tx),
          no(rx),
          variance(tx) {}

    // G, and z in `residual`.
    void match() {
        for (int64_t r = 0; r < rx; ++r) {
            Doubles power{};
            for (int64_t i = 0; i < tx; ++i) power += columns[i * rx + r].energy();
            no[r] = 1 / at_least(no[r], SMALLEST_NO * at_least(power, all(1)));
        }
        for (int64_t i = 0; i < tx; ++i) {
            for (int64_t r = 0; r < rx; ++r) weighted[r] = columns[i * rx + r].conj() * no[r];
            for (int64_t j = i; j <= tx; ++j) {
                // Four sums, so that none waits for another.
                Doubles rr{}, ii{}, ri{}, ir{};
                for (int64_t r = 0; r < rx; ++r) {
                    const Complexes a = weighted[r], b = columns[j * rx + r];
                    rr += a.re * b.re, ii += a.im * b.im, ri += a.re * b.im, ir += a.im * b.re;
                }
                const Complexes sum{rr - ii, i == j ? Doubles{} : ri + ir};
                if (j == tx)
                    residual[i] = sum;
                else
                    gram[i * tx + j] = sum, gram[j * tx + i] = sum.conj();
            }
        }
    }

    void assume_nothing() {
        for (int64_t i = 0; i < tx; ++i) {
            const Doubles gain = gram[i * tx + i].re;
            variance[i] = FLAT_PRIOR / (gain > all(1e-200) ? gain : all(1));
        }
    }

    // Turns the priors in `mean` and `variance` into the extrinsic estimates and their variances.
    void filter() {
        for (int64_t i = 0; i < tx; ++i) {
            for (int64_t j = 0; j < tx; ++j) {
                inverse[i * tx + j] = gram[i * tx + j] * variance[j];
                residual[i].add_product(gram[i * tx + j], mean[j] * all(-1));
            }
            inverse[i * tx + i].re += 1;
        }
        invert(inverse.data(), tx);
        for (int64_t i = 0; i < tx; ++i) {
            Complexes gain{}, filtered{};
            for (int64_t j = 0; j < tx; ++j) {
                gain.add_product(inverse[i * tx + j], gram[j * tx + i]);
                filtered.add_product(inverse[i * tx + j], residual[j]);
            }
            const Doubles scale = 1 / inverse[i * tx + i].re, precision = gain.re * scale;
            variance[i] = 1 / at_least(precision, all(SMALLEST_NO));
            mean[i] = Complexes{filtered.re * scale + mean[i].re * precision,
                                filtered.im * scale + mean[i].im * precision} *
                      variance[i];
        }
    }
};

bool broadcasts(int64_t size, int64_t full) { return size == 1 || size == full; }

}  // namespace

// table [2^m, 3] of re, im and log-probability, prior [symbols, m] -> moments [symbols, 3], which
// are the real and the imaginary part of each symbol's mean, and its variance.
KERNEL Status soft_symbols(const float* table, int64_t m, const float* prior, int64_t symbols,
                           int64_t threads, float* moments) {
    if (m < 1 || m > MAX_BITS || symbols < 0) return BAD_SIZE;
    const int64_t count = 1 << m, job_count = (symbols + SYMBOLS_PER_JOB - 1) / SYMBOLS_PER_JOB;
    Jobs jobs(job_count);
    return run_threads(std::min(threads, job_count), [&] {
        std::vector<Floats> weights(count);
        for (int64_t job; jobs.take(job);) {
            const int64_t end = std::min(symbols, (job + 1) * SYMBOLS_PER_JOB);
            for (int64_t first = job * SYMBOLS_PER_JOB; first < end; first += LANES) {
                // From the last bit on. The likelier value of a bit adds 0.
                weights[0] = Floats{};
                for (int64_t bit = m - 1, size = 1; bit >= 0; --bit, size *= 2) {
                    Floats llr;
                    for (int lane = 0; lane < LANES; ++lane)
                        llr[lane] = prior[std::min(first + lane, end - 1) * m + bit];
                    const Floats one = vmin(llr, Floats{}), zero = one - llr;
                    for (int64_t i = 0; i < size; ++i) {
                        weights[size + i] = weights[i] + one;
                        weights[i] += zero;
                    }
                }
                Floats best = splat(-INFINITY), total{}, re{}, im{}, variance{};
                for (int64_t i = 0; i < count; ++i)
                    best = vmax(best, weights[i] += table[3 * i + 2]);
                for (int64_t i = 0; i < count; ++i) {
                    total += weights[i] = vexp(weights[i] - best);
                    re += weights[i] * table[3 * i];
                    im += weights[i] * table[3 * i + 1];
                }
                re /= total, im /= total;
                // About the mean: in single precision, E|x|^2 - |mean|^2 would hide a small one.
                for (int64_t i = 0; i < count; ++i) {
                    const Floats a = re - table[3 * i], b = im - table[3 * i + 1];
                    variance += weights[i] * (a * a + b * b);
                }
                variance /= total;
                for (int lane = 0; lane < LANES && first + lane < end; ++lane) {
                    float* const to = moments + 3 * (first + lane);
                    to[0] = re[lane], to[1] = im[lane], to[2] = variance[lane];
                }
            }
        }
    });
}

// Complex y [examples, rx, n] and h [examples, rx, tx, h_times], no [examples, no_rx, no_times],
// moments [examples, tx, n, 3] or [3] if they are `shared` -> complex x and variance, both
// [examples, tx, n]. With no moments it is zero forcing. What is not finite in y or h gives NaN.
KERNEL Status equalize(const float* y, const float* h, const float* no, const float* moments,
                       int64_t examples, int64_t rx, int64_t tx, int64_t n, int64_t h_times,
                       int64_t no_rx, int64_t no_times, int64_t shared, int64_t threads, float* x,
                       float* variance) {
    if (examples < 0 || rx < 1 || tx < 1 || n < 0 || !broadcasts(h_times, n) ||
        !broadcasts(no_rx, rx) || !broadcasts(no_times, n))
        return BAD_SIZE;
    const int64_t vectors = examples * n;
    const int64_t job_count = (vectors + VECTORS_PER_JOB - 1) / VECTORS_PER_JOB;
    Jobs jobs(job_count);
    return run_threads(std::min(threads, job_count), [&] {
        Detector detector(rx, tx);
        Places of_y(examples, rx, n), of_h(examples, rx * tx, h_times), of_x(examples, tx, n);
        Places of_no(examples, no_rx, no_times), of_all(1, 1, 1);
        const Places& of_moments = shared ? of_all : of_x;
        for (int64_t job; jobs.take(job);) {
            const int64_t end = std::min(vectors, (job + 1) * VECTORS_PER_JOB);
            for (int64_t first = job * VECTORS_PER_JOB; first < end; first += WIDTH) {
                // Lanes beyond the end repeat the last vector.
                int64_t example[WIDTH], time[WIDTH];
                for (int lane = 0; lane < WIDTH; ++lane) {
                    const int64_t vector = std::min(first + lane, end - 1);
                    example[lane] = vector / n, time[lane] = vector % n;
                }
                for (Places* places : {&of_y, &of_h, &of_x, &of_no, &of_all})
                    places->point_at(example, time);
                for (int64_t r = 0; r < rx; ++r) {
                    for (int64_t i = 0; i < tx; ++i)
                        detector.columns[i * rx + r] = of_h.read_complex(h, r * tx + i);
                    detector.columns[tx * rx + r] = of_y.read_complex(y, r);
                    detector.no[r] = of_no.read(no, r);
                }
                detector.match();
                for (int64_t i = 0; i < tx; ++i) {
                    const auto moment = [&](int part) {
                        return moments ? of_moments.read(moments, i, 3, part) : Doubles{};
                    };
                    detector.mean[i] = {moment(0), moment(1)};
                    detector.variance[i] = moment(2);
                }
                if (!moments) detector.assume_nothing();
                detector.filter();
                for (int64_t i = 0; i < tx; ++i)
                    for (int lane = 0; lane < WIDTH; ++lane) {
                        const int64_t place = of_x.of(lane, i);
                        x[2 * place] = detector.mean[i].re[lane];
                        x[2 * place + 1] = detector.mean[i].im[lane];
                        variance[place] = detector.variance[i][lane];
                    }
            }
        }
    });
}
