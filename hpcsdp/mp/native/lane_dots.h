// Dot products with one in each lane, in the signed digits of the tiles.
// Each has a scale of its own, so nothing is lost to scaling and no factor needs to be used twice.
#pragma once

#include "lanes.h"

namespace mp {
namespace {

template <class V>
struct LaneDots : Lanes<V> {
    using L = Lanes<V>;
    using Words = typename V::Words;
    using Ints = typename V::Ints;
    using Floats = typename V::Floats;
    static constexpr int WIDTH = L::WIDTH, MOST_DIGITS = 64 * MAX_LIMBS / SIGNED_RADIX + 2;
    // So many vectors of digits from each factor stay in the nearest cache.
    static constexpr int CACHED = 176;

    // (high, low) += Σ a[i]·b[i], with `high` in units of 2^47.
    LANE_INLINE void add_products(Ints& high, Ints& low, const Floats* a, const Floats* b, int count) {
        // So many products of at most 2^92 keep the sum of their low halves exact.
        constexpr int RUN = 60;
        const Floats high_zero = V::all(0x1.8p100), low_zero = V::all(0x1.8p52);
        for (int i = 0; i < count;) {
            Floats highs[4] = {high_zero, high_zero, high_zero, high_zero}, lows[4] = {};
            const auto term = [&](int chain) __attribute__((always_inline)) {
                const Floats next = V::fma(a[i], b[i], highs[chain]);
                lows[chain] += V::fma(a[i], b[i], highs[chain] - next);
                highs[chain] = next, ++i;
            };
            const int stop = i + RUN < count ? i + RUN : count;
            while (i + 4 <= stop) term(0), term(1), term(2), term(3);
            if (i + 2 <= stop) term(0), term(1);
            if (i < stop) term(2);
            const Floats rest = (lows[0] + lows[1]) + (lows[2] + lows[3]), moved = highs[3] + rest;
            const Words units =
                Words(highs[0]) + Words(highs[1]) + Words(highs[2]) + Words(moved) - 4 * Words(high_zero);
            high += Ints(units + units);
            low += Ints(rest + (highs[3] - moved) + low_zero) - Ints(low_zero);
        }
    }

    // The sums of two exponents with their biases, or 0 where a factor is zero.
    LANE_INLINE Words sizes(Words head_a, Words head_b) {
        return L::select((Ints(head_a) != 0) & (Ints(head_b) != 0), (head_a >> 1) + (head_b >> 1));
    }

    static void dots(const DotTask& task) {
        const int limbs = task.out->limbs, digits = task.digits, height = L::height_of(SIGNED_RADIX, digits);
        const Int run = digits < CACHED ? CACHED / digits : 1;
        Floats a[MOST_DIGITS], b[MOST_DIGITS];
        Ints sums[MOST_DIGITS + 1];
        Words space[MAX_LIMBS + 4], *rows = space + 1;
        space[0] = Words{};
        for (int first = 0; first < task.out->count; first += WIDTH) {
            const Word *a_lines[WIDTH], *b_lines[WIDTH];
            for (int lane = 0; lane < WIDTH; ++lane) {
                const Int j = first + lane < task.out->count ? first + lane : first;
                a_lines[lane] = task.a.data + j * task.a.down, b_lines[lane] = task.b.data + j * task.b.down;
            }
            const auto heads = [&](const Word* const* lines, Int at) __attribute__((always_inline)) {
                Words top_limbs, found;
                V::load(top_limbs, found, lines, at + limbs - 1);
                return found;
            };
            const auto a_heads = [&](Int k) __attribute__((always_inline)) {
                const Int at = k * task.a.across;
                return task.shared ? L::all(task.a.data[at + limbs]) : heads(a_lines, at);
            };
            Words top{};
            Int begin = task.depth, end = 0;
            for (Int k = 0; k < task.depth; ++k) {
                const Words size = sizes(a_heads(k), heads(b_lines, k * task.b.across));
                top = L::select(Ints(size) > Ints(top), size, top);
                if (V::any(size)) begin = begin < k ? begin : k, end = k + 1;
            }

            for (int place = 0; place <= digits; ++place) sums[place] = Ints{};
            for (; begin < end; begin += run) {
                // With b's digits backwards, all the pairs of one place lie side by side.
                const int length = int(end - begin < run ? end - begin : run);
                for (int i = 0; i < length; ++i) {
                    const Int k = begin + i;
                    Words head_a;
                    if (task.shared) {
                        head_a = a_heads(k);
                        for (int d = 0; d < digits; ++d)
                            a[d * length + i] = V::all(task.shared[d * task.depth + k]);
                    } else {
                        head_a = L::load(rows, height, a_lines, k * task.a.across, limbs);
                        L::shift_down(rows, height, L::all(1));
                        L::cut_balanced(rows, head_a, SIGNED_RADIX, digits,
                                        [&](int d, Words digit) { a[d * length + i] = Floats(digit); });
                    }
                    const Words head_b = L::load(rows, height, b_lines, k * task.b.across, limbs),
                                size = sizes(head_a, head_b);
                    L::shift_down(rows, height, L::select(Ints(size) != 0, top - size) + 1);
                    L::cut_balanced(rows, head_b, SIGNED_RADIX, digits, [&](int d, Words digit) {
                        b[(digits - 1 - d) * length + i] = Floats(digit);
                    });
                }
                for (int place = 0; place < digits; ++place)
                    add_products(sums[place], sums[place + 1], a, b + (digits - 1 - place) * length,
                                 (place + 1) * length);
            }
            L::store_digits(task.out->numbers + first, limbs, top + Word(2 - SIGNED_RADIX - 2 * BIAS),
                            SIGNED_RADIX, digits + 1, [&](int place) { return Words(sums[place]); });
        }
    }
};

}  // namespace
}  // namespace mp
