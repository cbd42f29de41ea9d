// Arithmetic on one number in each lane of a vector. A row is one limb of all of them.
//
// V has the vector types, shifts that may go the whole 64 bits, and the loads and stores that transpose.
#pragma once

#include "vectors.h"

#define LANE_INLINE static inline __attribute__((always_inline))

namespace mp {
namespace {

template <class V>
struct Lanes {
    using Words = typename V::Words;
    using Ints = typename V::Ints;
    using Floats = typename V::Floats;
    static constexpr int WIDTH = sizeof(Words) / 8;

    LANE_INLINE Words all(Word x) { return Words{} + x; }
    LANE_INLINE Words select(Ints mask, Words yes, Words no) {
        return (yes & Words(mask)) | (no & ~Words(mask));
    }
    LANE_INLINE Words select(Ints mask, Words yes) { return yes & Words(mask); }

    // The first `count` lanes, from or to memory that need not be aligned.
    LANE_INLINE Words read(const void* from, int count = WIDTH) {
        Words x{};
        if (count >= WIDTH) __builtin_memcpy(&x, from, sizeof x);
        else x = V::read_some(static_cast<const Word*>(from), count);
        return x;
    }
    LANE_INLINE void write(void* to, Words x, int count) {
        if (count >= WIDTH) __builtin_memcpy(to, &x, sizeof x);
        else V::write_some(static_cast<Word*>(to), x, count);
    }

    // The top `height` limbs of the numbers at x[lane] + at, most significant first. Returns their heads.
    LANE_INLINE Words load(Words* rows, int height, const Word* const* x, Int at, int limbs) {
        const Word* from[WIDTH];
        for (int lane = 0; lane < WIDTH; ++lane) from[lane] = x[lane];
        const int kept = limbs < height ? limbs : height;
        Words heads, spare;
        V::load(rows[0], heads, from, at + limbs - 1);
        int i = 1;
        for (; i + 1 < kept; i += 2) V::load(rows[i + 1], rows[i], from, at + limbs - 2 - i);
        if (i < kept) V::load(rows[i], spare, from, at + limbs - 1 - i), ++i;
        for (; i < height; ++i) rows[i] = Words{};
        return heads;
    }

    LANE_INLINE void shift_down(Words* rows, int height, Words bits) {
        const Words most = all(64 * height);
        bits = select(Ints(bits >> 1) > Ints(most >> 1), most, bits);
        for (int step = 1; V::any(bits & all(-64 * Int(step))); step *= 2) {
            const Ints moved = Ints(bits & all(64 * step)) != 0;
            for (int i = height - 1; i >= 0; --i)
                rows[i] = select(moved, i >= step ? rows[i - step] : Words{}, rows[i]);
        }
        const Words down = bits & 63, up = 64 - down;
        Words above{};
        for (int i = 0; i < height; ++i) {
            const Words row = rows[i];
            rows[i] = V::down(row, down) | V::up(above, up), above = row;
        }
    }

    static constexpr int height_of(int radix, int digits) { return radix * digits / 64 + 1; }

    // The low bits of this end so many bits below the top of the rows. rows[−1] is zero.
    LANE_INLINE Words window(const Words* rows, int end) {
        const int row = (end - 1) >> 6;
        const Words down = all(-end & 63);
        return V::down(rows[row], down) | V::up(rows[row - 1], 64 - down);
    }

    // Pass each balanced digit of the fraction in `rows` to take(digit, value).
    template <class Take>
    LANE_INLINE void cut_balanced(const Words* rows, Words heads, int radix, int digits, Take take) {
        // A double of this binade counts halves in its low bits.
        constexpr Word TWO_51 = Word(0x432) << 52;
        const Words mask = all((Word(2) << radix) - 1), top = all(Word(1) << radix), signs = heads << 63;
        const Floats offset = Floats(top + TWO_51);
        for (int d = 0; d < digits; ++d) {
            // The digit's top bit counts negative, and the digit above makes up for it by rounding.
            const Words halves = (window(rows, radix * (d + 1) + 1) & mask) ^ top;
            take(d, Words(Floats((halves + (TWO_51 + 1)) & ~Word(1)) - offset) ^ signs);
        }
    }

    // Pass each vector of a bunch, as fractions, to cut(rows, heads, index of its first number).
    template <class Cut>
    LANE_INLINE void fractions(const Bunch& bunch, int height, Cut cut) {
        Words space[MAX_FIXED_LIMBS + 1], *rows = space + 1;
        space[0] = Words{};
        for (int first = 0; first < bunch.count; first += WIDTH) {
            const Words heads = load(rows, height, bunch.numbers + first, 0, bunch.limbs);
            shift_down(rows, height,
                       select(Ints(heads) != 0, Word(BIAS + 1) - (heads >> 1) - read(bunch.shifts + first)));
            cut(rows, heads, first);
        }
    }

    static void balanced(double* out, Int step, const Bunch& bunch, int radix, int digits) {
        fractions(bunch, height_of(radix, digits), [&](const Words* rows, Words heads, int first) {
            const int count = bunch.count - first;
            cut_balanced(rows, heads, radix, digits,
                         [=](int d, Words digit) { write(out + d * step + first, digit, count); });
        });
    }

    static void biased(Word* out, Int step, const Bunch& bunch, int radix, int digits) {
        const Words mask = all((Word(1) << radix) - 1), width = all(radix);
        fractions(bunch, height_of(radix, digits), [&](const Words* rows, Words heads, int first) {
            Words carries = heads & 1;
            const Words flip = -carries;
            for (int d = digits - 1, count = bunch.count - first; d >= 0; --d) {
                const Words sum = ((window(rows, radix * (d + 1)) ^ flip) & mask) + carries;
                write(out + d * step + first, (sum & mask) ^ (Word(d == 0) << (radix - 1)), count);
                carries = V::down(sum, width);
            }
        });
    }

    // Store ±integer·2^unit, for an integer in two's complement whose rows come most significant first.
    // There must be room for `limbs` + 1 more rows.
    LANE_INLINE void store(Word* const* out, int limbs, Words* rows, int height, Words unit, Words negative) {
        const Ints flip = Ints(rows[0]) < 0;
        Words some{};
        if (V::any(Words(flip))) {
            for (int i = height - 1; i >= 0; --i) {
                const Words row = rows[i];
                // Negating flips every bit above the lowest that is set.
                rows[i] = (row ^ Words(flip)) - Words(flip & (Ints(some) == 0)), some |= row;
            }
        } else {
            for (int i = 0; i < height; ++i) some |= rows[i];
        }
        const Ints present = Ints(some) != 0;
        while (height > 1 && !V::any(rows[0])) ++rows, --height;
        for (int i = height; i <= limbs; ++i) rows[i] = Words{};
        rows[height] = Words{};
        unit += Word(64 * height + BIAS);
        for (Ints low; V::any(Words(low = present & (Ints(rows[0]) == 0))); unit -= select(low, all(64)))
            for (int i = 0; i < height; ++i) rows[i] = select(low, rows[i + 1], rows[i]);

        Word* to[WIDTH];
        for (int lane = 0; lane < WIDTH; ++lane) to[lane] = out[lane];
        const Words up = V::leading_zeros(rows[0] | 1), down = 64 - up;
        const auto limb = [&](int i) { return V::up(rows[i], up) | V::down(rows[i + 1], down); };
        V::store(to, limbs - 1, limb(0), select(present, (unit - up) << 1 | ((negative ^ Words(flip)) & 1)));
        int i = 1;
        for (; i + 1 < limbs; i += 2) V::store(to, limbs - 2 - i, limb(i + 1), limb(i));
        if (i < limbs) V::store(to, 0, limb(i), limb(i - 1));
    }

    // Store Σ digit(place)·2^(unit − radix·place).
    template <class Digit>
    LANE_INLINE void store_digits(Word* const* out, int limbs, Words unit, int radix, int places,
                                  Digit digit) {
        Words rows[MAX_FIXED_LIMBS + MAX_LIMBS + 2], row{};
        const Words mask = all((Word(1) << radix) - 1), width = all(radix);
        const int height = radix * places / 64 + 2;
        Ints carries{};
        int next = height - 1, filled = 0;
        for (int place = places - 1; place >= 0; --place) {
            const Ints sum = carries + Ints(digit(place));
            const Words bits = Words(sum) & mask, up = all(filled);
            carries = V::signed_down(sum, width), row |= V::up(bits, up);
            if ((filled += radix) >= 64) rows[next--] = row, row = V::down(bits, 64 - up), filled -= 64;
        }
        rows[1] = row | V::up(Words(carries), all(filled));
        rows[0] = Words(V::signed_down(carries, all(filled ? 64 - filled : 63)));
        store(out, limbs, rows, height, unit - Word(radix * (places - 1)), Words{});
    }

    static void join(const Bunch& bunch, const Int* digits, Int step, int radix, int places) {
        for (int first = 0; first < bunch.count; first += WIDTH)
            store_digits(bunch.numbers + first, bunch.limbs, read(bunch.shifts + first), radix, places,
                         [=, count = bunch.count - first](int place) {
                             return read(digits + place * step + first, count);
                         });
    }

    static void add(const Bunch& out, const Word* const* a, const Word* const* b, bool subtract, Int shift) {
        const int limbs = out.limbs, height = limbs + 1;
        Words space[2 * MAX_LIMBS + 4], *sum = space + 1, term[MAX_LIMBS + 1];
        for (int first = 0; first < out.count; first += WIDTH) {
            const Words head_a = load(sum, height, a + first, 0, limbs),
                        head_b = load(term, height, b + first, 0, limbs) ^ Word(subtract);
            const Ints swapped = Ints(head_b >> 1) > Ints(head_a >> 1);
            const Words larger = select(swapped, head_b, head_a), smaller = head_a ^ head_b ^ larger;
            for (int i = 0; i < limbs; ++i) {
                const Words x = sum[i], y = term[i];
                sum[i] = select(swapped, y, x), term[i] = select(swapped, x, y);
            }
            shift_down(term, height, select(Ints(smaller) > 1, (larger >> 1) - (smaller >> 1)));
            Words carries = (larger ^ smaller) & 1;
            const Words flip = -carries;
            for (int i = limbs; i >= 0; --i) {
                const Words x = sum[i], y = term[i] ^ flip, total = x + y + carries;
                sum[i] = total, carries = ((x & y) | ((x | y) & ~total)) >> 63;
            }
            space[0] = flip + carries;
            store(out.numbers + first, limbs, space, height + 1,
                  (larger >> 1) + Word(shift - BIAS - 64 * height), larger);
        }
    }
};

}  // namespace
}  // namespace mp
