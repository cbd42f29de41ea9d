// The vectorised core of the digit kernels: a tile of TILE_ROWS rows by one vector of columns.
//
// Digits come most significant first: a[digit][k][row] and b[digit][k][lane], with `depth` values of k.
// A tile sums over k in [begin, end) and over the digit pairs (i, j) with i + j < digits. The low half of a
// product goes one place below its high half, in out[place·TILE_OUT_STEP + row·lanes + lane].
//
// Files that are compiled for wider instructions include nothing else, lest the linker share their code.
#pragma once

#include <cstdint>

namespace mp {

constexpr int TILE_ROWS = 4, TILE_OUT_STEP = 136;

struct TileTask {
    const void *a, *b;
    std::int64_t depth, begin, end;
    int digits;
    std::int64_t* out;
};

void tile_fma_avx2(const TileTask&);
void tile_fma_avx512(const TileTask&);
void tile_fma_generic(const TileTask&);
void tile_fma_wide(const TileTask&);
void tile_ifma(const TileTask&);
void tile_ifma_emulated(const TileTask&);

#define EACH_ROW _Pragma("GCC unroll 4") for (int r = 0; r < TILE_ROWS; ++r)

// Signed 47-bit digits in doubles. `high` stays in the binade whose unit is 2^48, so one fused multiply-add
// accumulates the high half of a product, and a second recovers exactly what the first rounded away.
//
// As in Karatsuba's method, a_i·b_j + a_j·b_i = a_i·b_i + a_j·b_j + (a_i − a_j)·(b_j − b_i), which nearly
// halves the products. After its digits, `a` holds their differences for i < j, ordered by i + j and then i.
template <class V>
static inline void fma_tile(const TileTask& task) {
    using Floats = typename V::Floats;
    using Ints = typename V::Ints;
    // So many products of at most 2^94 keep `high` within its binade and `low` exact.
    constexpr int RUN = 31, STEP = TILE_OUT_STEP * 8 / sizeof(Ints);
    const Floats high_zero = V::all(0x1.8p100), low_zero = V::all(0x1.8p52);
    const std::int64_t plane = task.depth * TILE_ROWS, length = task.end - task.begin;
    const double* const a_digits = static_cast<const double*>(task.a) + task.begin * TILE_ROWS;
    const Floats* const b_digits = static_cast<const Floats*>(task.b) + task.begin;
    const double* differences = a_digits + task.digits * plane;
    Ints *out = reinterpret_cast<Ints*>(task.out), diagonal_high[TILE_ROWS], sum[TILE_ROWS];
    Floats diagonal_low[TILE_ROWS], low[TILE_ROWS];

    // (sum, low) += Σ a·(b − minus), or Σ a·b without `minus`.
    const auto add = [&](const double* a, const Floats* b, const Floats* minus,
                         bool subtract) __attribute__((always_inline)) {
        for (std::int64_t k = 0; k < length;) {
            Floats high[TILE_ROWS];
            EACH_ROW high[r] = high_zero;
            for (const std::int64_t stop = k + RUN < length ? k + RUN : length; k < stop; ++k) {
                const Floats y = subtract ? b[k] - minus[k] : b[k];
                EACH_ROW {
                    const Floats x = V::all(a[k * TILE_ROWS + r]), next = V::fma(x, y, high[r]);
                    low[r] += V::fma(x, y, high[r] - next);
                    high[r] = next;
                }
            }
            EACH_ROW {
                const Floats moved = high[r] + low[r];
                low[r] += high[r] - moved;
                sum[r] += Ints(moved) - Ints(high_zero);
            }
        }
    };
    EACH_ROW out[r] = diagonal_high[r] = Ints{}, diagonal_low[r] = Floats{};
    for (int place = 0; place < task.digits; ++place, out += STEP) {
        EACH_ROW sum[r] = diagonal_high[r], low[r] = diagonal_low[r];
        add(a_digits + place * plane, b_digits + place * task.depth, b_digits, false);
        EACH_ROW diagonal_high[r] = sum[r], diagonal_low[r] = low[r];
        for (int i = 0; 2 * i < place; ++i, differences += plane)
            add(differences, b_digits + (place - i) * task.depth, b_digits + i * task.depth, true);
        EACH_ROW out[r] += sum[r] + sum[r], out[STEP + r] = Ints(low[r] + low_zero) - Ints(low_zero);
    }
}

// Unsigned 52-bit digits. Carries wait in the twelve spare bits of each sum.
template <class V>
static inline void ifma_tile(const TileTask& task) {
    using Words = typename V::Words;
    constexpr int RUN = 2047, STEP = TILE_OUT_STEP * 8 / sizeof(Words);
    constexpr std::uint64_t MASK = (std::uint64_t(1) << 52) - 1;
    Words* out = reinterpret_cast<Words*>(task.out);
    // The sums start one place down, so that the first place can take their carries.
    EACH_ROW out[r] = out[STEP + r] = Words{};
    for (int place = 0; place < task.digits; ++place, out += STEP) {
        Words high[TILE_ROWS], low[TILE_ROWS];
        EACH_ROW high[r] = low[r] = Words{};
        const auto settle = [&]() __attribute__((always_inline)) {
            EACH_ROW {
                high[r] += low[r] >> 52, low[r] &= MASK;
                out[r] += high[r] >> 52, high[r] &= MASK;
            }
        };
        std::int64_t left = RUN;
        for (int i = 0; i <= place; ++i) {
            const auto* a =
                static_cast<const std::uint64_t*>(task.a) + (i * task.depth + task.begin) * TILE_ROWS;
            const Words* b = static_cast<const Words*>(task.b) + (place - i) * task.depth + task.begin;
            for (std::int64_t rest = task.end - task.begin; rest;) {
                const std::int64_t run = rest < RUN ? rest : RUN;
                if (run > left) settle(), left = RUN;
                rest -= run, left -= run;
                for (const Words* stop = b + run; b != stop; ++b, a += TILE_ROWS) EACH_ROW {
                    const Words x = Words{} + a[r];
                    low[r] = V::add_low(low[r], x, *b);
                    high[r] = V::add_high(high[r], x, *b);
                }
            }
        }
        settle();
        EACH_ROW out[STEP + r] += high[r], out[2 * STEP + r] = low[r];
    }
}

}  // namespace mp
