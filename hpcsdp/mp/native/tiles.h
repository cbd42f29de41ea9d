// The vectorised core of the digit kernels: a tile of TILE_ROWS rows by one vector of columns.
//
// Both tiles nearly halve their products as Karatsuba's method does, by taking a_i·b_j + a_j·b_i from one
// product and from a_i·b_i and a_j·b_j. After its digits, `a` holds a_i − a_j (or a_i + a_j, if unsigned) for
// i < j, ordered by i + j and then i. The last place needs only the high halves, and takes its products
// plainly.
#pragma once

#include "vectors.h"

namespace mp {

#define EACH_ROW _Pragma("GCC unroll 4") for (int r = 0; r < TILE_ROWS; ++r)
#define INLINED __attribute__((always_inline))

// Signed digits in doubles. `high` stays in the binade whose unit is 2^48, so one fused multiply-add
// accumulates the high half of a product, and a second recovers exactly what the first rounded away.
//
// a_i·b_j + a_j·b_i = a_i·b_i + a_j·b_j + (a_i − a_j)·(b_j − b_i)
template <class V>
static inline void fma_tile(const TileTask& task) {
    using Floats = typename V::Floats;
    using Ints = typename V::Ints;
    // So many products of at most 2^94 keep `high` within its binade and `low` exact.
    constexpr int RUN = 30, STEP = TILE_OUT_STEP * 8 / sizeof(Ints);
    const Floats high_zero = V::all(0x1.8p100), low_zero = V::all(0x1.8p52);
    const Int depth = task.depth, plane = depth * TILE_ROWS, length = task.end - task.begin;
    const double* const a_digits = static_cast<const double*>(task.a) + task.begin * TILE_ROWS;
    const Floats* const b_digits = static_cast<const Floats*>(task.b) + task.begin;
    const double* differences = a_digits + task.digits * plane;
    Ints *out = reinterpret_cast<Ints*>(task.out), diagonal_high[TILE_ROWS], sum[TILE_ROWS];
    Floats diagonal_low[TILE_ROWS], low[TILE_ROWS], high[TILE_ROWS];

    const auto settle = [&]() INLINED {
        EACH_ROW {
            const Floats moved = high[r] + low[r];
            low[r] += high[r] - moved;
            sum[r] += Ints(moved) - Ints(high_zero);
        }
    };
    const auto store = [&]() INLINED {
        EACH_ROW out[r] += sum[r] + sum[r], out[STEP + r] = Ints(low[r] + low_zero) - Ints(low_zero);
    };
    const auto terms = [&](const double* a, Floats y) INLINED {
        EACH_ROW {
            const Floats next = V::fma(V::all(a[r]), y, high[r]);
            low[r] += V::scalar_fma(a[r], y, high[r] - next);
            high[r] = next;
        }
    };
    // (sum, low) += Σ a·(b − minus), or Σ a·b without `minus`.
    const auto add = [&](const double* a, const Floats* b, const Floats* minus, bool subtract) INLINED {
        const auto y = [&](int k) INLINED { return subtract ? b[k] - minus[k] : b[k]; };
        for (Int rest = length; rest > 0; rest -= RUN) {
            EACH_ROW high[r] = high_zero;
            for (Int pairs = (rest < RUN ? rest : RUN) / 2; pairs;
                 --pairs, a += 2 * TILE_ROWS, b += 2, minus += 2)
                terms(a, y(0)), terms(a + TILE_ROWS, y(1));
            if (rest < RUN && rest % 2) terms(a, y(0));
            settle();
        }
    };
    EACH_ROW out[r] = diagonal_high[r] = Ints{}, diagonal_low[r] = Floats{};
    const int last = task.digits - 1;
    for (int place = 0; place < last; ++place, out += STEP) {
        EACH_ROW sum[r] = diagonal_high[r], low[r] = diagonal_low[r];
        add(a_digits + place * plane, b_digits + place * depth, b_digits, false);
        EACH_ROW diagonal_high[r] = sum[r], diagonal_low[r] = low[r];
        for (int i = 0; 2 * i < place; ++i, differences += plane)
            add(differences, b_digits + (place - i) * depth, b_digits + i * depth, true);
        store();
    }

    // These sums round. Grouping them by k itself keeps the result from depending on the zeros that a wider
    // vector takes in.
    EACH_ROW sum[r] = Ints{}, low[r] = Floats{};
    for (Int begin = task.begin, end; begin < task.end; begin = end) {
        end = (begin | 63) < task.end ? (begin | 63) + 1 : task.end;
        for (int i = 0; i <= last; ++i) {
            const double* a = a_digits + i * plane + (begin - task.begin) * TILE_ROWS;
            const Floats *b = b_digits + (last - i) * depth + (begin - task.begin), *const stop =
                                                                                        b + (end - begin);
            Floats one[TILE_ROWS] = {}, other[TILE_ROWS] = {};
            const auto plainly = [&](Floats* total) INLINED {
                EACH_ROW total[r] = V::scalar_fma(a[r], *b, total[r]);
                ++b, a += TILE_ROWS;
            };
            while (stop - b >= 2) plainly(one), plainly(other);
            if (b != stop) plainly(one);
            EACH_ROW low[r] += one[r] + other[r], high[r] = high_zero;
            settle();
        }
    }
    store();
}

// Unsigned digits, one bit shorter than what IFMA multiplies so that the sum of two fits. The high half of a
// product therefore counts twice.
//
// a_i·b_j + a_j·b_i = (a_i + a_j)·(b_i + b_j) − a_i·b_i − a_j·b_j
template <class V>
static inline void ifma_tile(const TileTask& task) {
    using Words = typename V::Words;
    using Ints = typename V::Ints;
    constexpr int STEP = TILE_OUT_STEP * 8 / sizeof(Words);
    const int last = task.digits - 1;
    // Carries wait for so many values of k. That keeps every place within 63 bits.
    const Int depth = task.depth, plane = depth * TILE_ROWS, run = 768 / (task.digits + 2);
    // The sums start one place down, so that the first place can take their carries.
    Words* const out = reinterpret_cast<Words*>(task.out);
    for (int place = 0; place < task.digits + 2; ++place) EACH_ROW
        out[place * STEP + r] = Words{};

    for (Int begin = task.begin; begin < task.end; begin += run) {
        const Int length = task.end - begin < run ? task.end - begin : run;
        const Word* const a_digits = static_cast<const Word*>(task.a) + begin * TILE_ROWS;
        const Words* const b_digits = static_cast<const Words*>(task.b) + begin;
        const Word* sums = a_digits + task.digits * plane;
        Words high[TILE_ROWS], low[TILE_ROWS], diagonal_high[TILE_ROWS] = {}, diagonal_low[TILE_ROWS] = {};
        const auto add = [&](const Word* a, const Words* b, const Words* plus, bool both) INLINED {
            for (Int k = 0; k < length; ++k, a += TILE_ROWS) {
                const Words y = both ? b[k] + plus[k] : b[k];
                EACH_ROW {
                    const Words x = Words{} + a[r];
                    low[r] = V::add_low(low[r], x, y), high[r] = V::add_high(high[r], x, y);
                }
            }
        };
        const auto add_to = [&](int place) INLINED {
            EACH_ROW out[(place + 1) * STEP + r] += high[r] + high[r], out[(place + 2) * STEP + r] += low[r];
        };
        for (int place = 0; place < last; ++place) {
            EACH_ROW high[r] = low[r] = Words{};
            add(a_digits + place * plane, b_digits + place * depth, b_digits, false);
            // a_i·b_i is taken off every place from i on, but at place 2i it must be added.
            EACH_ROW diagonal_high[r] += high[r], diagonal_low[r] += low[r];
            if (2 * place < last) add_to(2 * place), add_to(2 * place);
            EACH_ROW high[r] = -diagonal_high[r], low[r] = -diagonal_low[r];
            for (int i = 0; 2 * i < place; ++i, sums += plane)
                add(sums, b_digits + (place - i) * depth, b_digits + i * depth, true);
            add_to(place);
        }

        // Doubling a digit moves the cut between the halves to the radix. Two sums keep the multiplier busy.
        EACH_ROW high[r] = low[r] = Words{};
        for (int i = 0; i <= last; ++i) {
            const Word* a = a_digits + i * plane;
            const Words *b = b_digits + (last - i) * depth, *const stop = b + length;
            const auto terms = [&](Words* sum) INLINED {
                EACH_ROW sum[r] = V::add_high(sum[r], *b + *b, Words{} + a[r]);
                ++b, a += TILE_ROWS;
            };
            while (stop - b >= 2) terms(high), terms(low);
            if (b != stop) terms(high);
        }
        EACH_ROW out[(last + 1) * STEP + r] += high[r] + low[r];

        for (int place = last + 1; place > 0; --place) EACH_ROW {
            out[(place - 1) * STEP + r] += Words(Ints(out[place * STEP + r]) >> UNSIGNED_RADIX);
            out[place * STEP + r] &= (Word(1) << UNSIGNED_RADIX) - 1;
        }
    }
}

}  // namespace mp
