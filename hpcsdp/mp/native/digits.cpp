// Products digit by digit: pack both factors into panels, and run a tile for each pair of panels.
#include "engines.h"

namespace mp {
namespace {

// 48-bit signed digits in doubles.
struct Signed {
    using Digit = double;
    static constexpr int RADIX = 48, SPARE_PLACES = 1;
    static constexpr Int UNIT = 2 - RADIX;

    static void split(Digit* out, Int step, int count, const Word* x, int limbs, Int shift) {
        balanced_digits<RADIX>(out, step, count, x, limbs, shift);
    }
};

// 52-bit digits of x + 1, in two's complement, since the instructions are unsigned.
struct Biased {
    using Digit = Word;
    static constexpr int RADIX = 52, SPARE_PLACES = 2;
    static constexpr Int UNIT = 2;
    static constexpr Word MASK = (Word(1) << RADIX) - 1, HALF = Word(1) << (RADIX - 1);

    static void split(Digit* out, Int step, int count, const Word* x, int limbs, Int shift) {
        const Word head = x[limbs], flip = -(head & 1) & MASK;
        Int place = 64 * limbs - (exponent_of(head) + shift) + 1 - Int(RADIX) * count;
        Word carry = head & 1;
        for (int d = count - 1; d >= 0; --d, place += RADIX) {
            carry += (bits_at(x, limbs, place) & MASK) ^ flip;
            out[d * step] = carry & MASK;
            carry >>= RADIX;
        }
        out[0] ^= HALF;
    }
};

// The rows from `first` as panel[digit][k][row], for k in the range. Rows past the end are zero.
template <class Digits>
void pack(typename Digits::Digit* panel, const Factor& factor, Int first, int width, Range range, int digits) {
    const View& view = factor.view;
    const Word zero[2] = {0, 0};
    for (Int k = range.begin; k < range.end; ++k)
        for (Int i = first; i < first + width; ++i) {
            auto* out = panel + k * width + (i - first);
            if (i < view.rows) Digits::split(out, view.columns * width, digits, view.at(i, k), view.limbs, factor.shift(i, k));
            else Digits::split(out, view.columns * width, digits, zero, 1, 0);
        }
}

// With a′ = a + 1 and b′ = b + 1, Σ a·b = Σ a′·b′ − Σ (a′ − 1/2) − Σ (b′ − 1/2). This is one such sum for
// each row of a panel, in the places of a tile.
void bias_sums(Int* sums, const Word* panel, int width, Int depth, Range range, int digits) {
    constexpr int LOW_BITS = 27;
    std::fill(sums, sums + (digits + 2) * width, 0);
    for (int d = 0; d < digits; ++d)
        for (int row = 0; row < width; ++row) {
            Word high = 0, low = 0;
            for (Int k = range.begin; k < range.end; ++k) {
                const Word digit = panel[(d * depth + k) * width + row];
                high += digit >> LOW_BITS, low += digit & ((1 << LOW_BITS) - 1);
            }
            __int128 sum = (__int128(high) << LOW_BITS) + low;
            if (d == 0) sum -= __int128(range.end - range.begin) * (Biased::HALF / 2);
            sums[d * width + row] += Int(sum >> 53);
            sums[(d + 1) * width + row] += Int(Word(sum >> 1) & Biased::MASK);
            sums[(d + 2) * width + row] += Int((Word(sum) & 1) * Biased::HALF);
        }
}

template <class Digits>
void multiply(const Product& task, const DigitKernel& kernel, int digits) {
    using Digit = typename Digits::Digit;
    constexpr bool BIASED = std::is_same_v<Digits, Biased>;
    static thread_local std::vector<Digit> a_buffer, b_buffer;
    static thread_local std::vector<Int> out_buffer, a_sums_buffer, b_sums_buffer;
    static thread_local std::vector<Range> ranges, summed;
    const Int m = task.out.rows, n = task.out.columns, depth = task.a.view.columns;
    const int lanes = kernel.lanes, places = digits + Digits::SPARE_PLACES, tile_size = TILE_ROWS * lanes;
    // B is packed a slab at a time, which bounds the memory.
    const Int panel_size = digits * depth * lanes, slab = lanes * std::max<Int>(4, (Int(1) << 19) / panel_size);
    const Int panels = (std::min(slab, n) + lanes - 1) / lanes;
    Digit *a = room(a_buffer, digits * depth * TILE_ROWS), *b = room(b_buffer, panels * panel_size);
    Int *out = room(out_buffer, places * tile_size), *a_sums = room(a_sums_buffer, places * TILE_ROWS);
    Int* b_sums = room(b_sums_buffer, BIASED ? panels * places * lanes : 0);
    ranges.resize(panels);
    const auto differ = [](Range x, Range y) { return x.begin != y.begin || x.end != y.end; };

    for (Int left = 0; left < n; left += slab) {
        const Int right = std::min(n, left + slab);
        summed.assign(panels, {0, 0});
        for (Int j = left, panel = 0; j < right; j += lanes, ++panel) {
            ranges[panel] = task.b.span(j, lanes);
            pack<Digits>(b + panel * panel_size, task.b, j, lanes, ranges[panel], digits);
        }
        for (Int i = 0; i < m; i += TILE_ROWS) {
            if (!task.wanted(i + TILE_ROWS - 1, left)) continue;
            const Range rows = task.a.span(i, TILE_ROWS);
            Range rows_summed{0, 0};
            pack<Digits>(a, task.a, i, TILE_ROWS, rows, digits);
            for (Int j = left, panel = 0; j < right && task.wanted(i + TILE_ROWS - 1, j); j += lanes, ++panel) {
                const Range both{std::max(rows.begin, ranges[panel].begin), std::min(rows.end, ranges[panel].end)};
                if (both.begin >= both.end) continue;
                kernel.tile({a, b + panel * panel_size, depth, both.begin, both.end, digits, out});
                if constexpr (BIASED) {
                    Int* sums = b_sums + panel * places * lanes;
                    if (differ(rows_summed, both)) bias_sums(a_sums, a, TILE_ROWS, depth, rows_summed = both, digits);
                    if (differ(summed[panel], both))
                        bias_sums(sums, b + panel * panel_size, lanes, depth, summed[panel] = both, digits);
                    for (int place = 0; place < places; ++place)
                        for (int r = 0; r < TILE_ROWS; ++r)
                            for (int c = 0; c < lanes; ++c)
                                out[place * tile_size + r * lanes + c] -= a_sums[place * TILE_ROWS + r] + sums[place * lanes + c];
                }
                for (int r = 0; r < std::min<Int>(TILE_ROWS, m - i); ++r)
                    for (int c = 0; c < std::min<Int>(lanes, n - j); ++c)
                        task.deliver<Digits::RADIX>(i + r, j + c, out + r * lanes + c, tile_size, places, Digits::UNIT);
            }
        }
    }
}

}  // namespace

void digit_product(const Product& task, const DigitKernel& kernel, int bits) {
    if (kernel.radix == Signed::RADIX) multiply<Signed>(task, kernel, digit_count(kernel, bits));
    else multiply<Biased>(task, kernel, digit_count(kernel, bits));
}

}  // namespace mp
