// The vectorised core of the digit kernels: a tile of TILE_ROWS rows by one vector of columns.
//
// Digits come most significant first: a[digit][k][row] and b[digit][k][lane], with `depth` values of k.
// A tile sums over k in [begin, end) and over the digit pairs (i, j) with i + j < digits. The low half of a
// product goes one place below its high half, in out[place][row][lane].
//
// Files that are compiled for wider instructions include nothing else, lest the linker share their code.
#pragma once

#include <cstdint>

namespace mp {

constexpr int TILE_ROWS = 4;

struct TileTask {
    const void *a, *b;
    std::int64_t depth, begin, end;
    int digits;
    std::int64_t* out;
};

void tile_fma_avx2(const TileTask&);
void tile_fma_avx512(const TileTask&);
void tile_fma_generic(const TileTask&);
void tile_ifma(const TileTask&);
void tile_ifma_emulated(const TileTask&);

#define EACH_ROW _Pragma("GCC unroll 4") for (int r = 0; r < TILE_ROWS; ++r)

// Signed 48-bit digits in doubles. `high` stays in the binade whose unit is 2^48, so one fused multiply-add
// accumulates the high half of a product, and a second recovers exactly what the first rounded away.
template <class V>
static inline void fma_tile(const TileTask& task) {
    using Floats = typename V::Floats;
    using Ints = typename V::Ints;
    // So many products of at most 2^94 keep `high` within its binade and `low` exact.
    constexpr int RUN = 31;
    const Floats high_zero = V::all(0x1.8p100), low_zero = V::all(0x1.8p52);
    Ints* out = reinterpret_cast<Ints*>(task.out);
    EACH_ROW out[r] = Ints{};
    for (int place = 0; place < task.digits; ++place, out += TILE_ROWS) {
        Floats high[TILE_ROWS], low[TILE_ROWS];
        EACH_ROW high[r] = high_zero, low[r] = Floats{};
        const auto settle = [&]() __attribute__((always_inline)) {
            EACH_ROW {
                const Floats moved = high[r] + low[r];
                low[r] += high[r] - moved;
                out[r] += Ints(moved) - Ints(high_zero);
                high[r] = high_zero;
            }
        };
        std::int64_t left = RUN;
        for (int i = 0; i <= place; ++i) {
            const double* a = static_cast<const double*>(task.a) + (i * task.depth + task.begin) * TILE_ROWS;
            const Floats* b = static_cast<const Floats*>(task.b) + (place - i) * task.depth + task.begin;
            for (std::int64_t rest = task.end - task.begin; rest;) {
                const std::int64_t run = rest < RUN ? rest : RUN;
                if (run > left) settle(), left = RUN;
                rest -= run, left -= run;
                for (const Floats* stop = b + run; b != stop; ++b, a += TILE_ROWS) EACH_ROW {
                    const Floats x = V::all(a[r]), next = V::fma(x, *b, high[r]);
                    low[r] += V::fma(x, *b, high[r] - next);
                    high[r] = next;
                }
            }
        }
        settle();
        EACH_ROW out[TILE_ROWS + r] = Ints(low[r] + low_zero) - Ints(low_zero);
    }
}

// Unsigned 52-bit digits. Carries wait in the twelve spare bits of each sum.
template <class V>
static inline void ifma_tile(const TileTask& task) {
    using Words = typename V::Words;
    constexpr int RUN = 2047;
    constexpr std::uint64_t MASK = (std::uint64_t(1) << 52) - 1;
    Words* out = reinterpret_cast<Words*>(task.out);
    // The sums start one place down, so that the first place can take their carries.
    EACH_ROW out[r] = out[TILE_ROWS + r] = Words{};
    for (int place = 0; place < task.digits; ++place, out += TILE_ROWS) {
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
            const auto* a = static_cast<const std::uint64_t*>(task.a) + (i * task.depth + task.begin) * TILE_ROWS;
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
        EACH_ROW out[TILE_ROWS + r] += high[r], out[2 * TILE_ROWS + r] = low[r];
    }
}

}  // namespace mp
