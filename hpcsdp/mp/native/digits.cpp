// Products digit by digit: pack both factors into panels, and run a tile for each pair of panels.
#include <type_traits>

#include "engines.h"

namespace mp {
namespace {

// The rows from `first` as panel[digit][k][row], for k in the range. Rows past the end are zero.
template <class Digit>
__attribute__((noinline)) void pack(Splitter& splitter, Digit* panel, const Factor& factor, Int first,
                                    int width, Range range) {
    const View view = factor.view;
    const Int last = std::min(first + width, view.rows);
    const std::int32_t* const outer = factor.outer.data();
    for (Int begin = range.begin; begin < range.end; begin += BUNCH / width) {
        for (Int k = begin, end = std::min(range.end, begin + BUNCH / width); k < end; ++k) {
            Word* entry = view.at(first, k);
            const Int inner = factor.inner[k];
            for (Int i = first; i < last; ++i, entry += view.down) splitter.push(entry, inner - outer[i]);
            for (Int i = last; i < first + width; ++i) splitter.push_zero();
        }
        splitter.cut(panel + begin * width, view.columns * width);
    }
}

// What the tiles need beside the digits of `a`.
template <class Digit>
inline __attribute__((always_inline)) void combine(Digit* panel, Int plane, Range range, int digits) {
    Digit* __restrict out = panel + digits * plane;
    for (int place = 1; place < digits - 1; ++place)
        for (int i = 0; 2 * i < place; ++i, out += plane)
            for (Int e = range.begin * TILE_ROWS; e < range.end * TILE_ROWS; ++e) {
                const Digit x = panel[i * plane + e], y = panel[(place - i) * plane + e];
                out[e] = std::is_signed_v<Digit> ? x - y : x + y;
            }
}
VECTORISED void append_pairs(double* panel, Int plane, Range range, int digits) {
    combine(panel, plane, range, digits);
}
VECTORISED void append_pairs(Word* panel, Int plane, Range range, int digits) {
    combine(panel, plane, range, digits);
}

// The instructions of IFMA are unsigned, so they multiply a′ = a + 1 and b′ = b + 1, and
// Σ a·b = Σ a′·b′ − Σ (a′ − 1/2) − Σ (b′ − 1/2). These are such sums for the rows of a panel, as
// [place][row].
template <int WIDTH>
inline __attribute__((always_inline)) void sum_rows(Int* sums, const Word* panel, Int depth, Range range,
                                                    int digits) {
    typedef Word Row __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
    constexpr int LOW_BITS = 27, REST = UNSIGNED_RADIX + 1 - LOW_BITS;
    const Row* digit = reinterpret_cast<const Row*>(panel);
    Row* out = reinterpret_cast<Row*>(sums);
    const Word count = range.end - range.begin;
    // The halves that come off, split over two places so that no length overflows.
    out[0] = Row{} - (count >> 3), out[1] = Row{} - ((count & 7) << (UNSIGNED_RADIX - 3));
    for (int d = 0; d < digits; ++d, digit += depth) {
        Row high{}, low{};
        for (Int k = range.begin; k < range.end; ++k)
            high += digit[k] >> LOW_BITS, low += digit[k] & ((1 << LOW_BITS) - 1);
        out[d] += high >> REST;
        out[d + 1] += ((high & ((1 << REST) - 1)) << (LOW_BITS - 1)) + (low >> 1);
        out[d + 2] = (low & 1) << (UNSIGNED_RADIX - 1);
    }
}
VECTORISED void sum_rows(Int* sums, const Word* panel, int width, Int depth, Range range, int digits) {
    if (width == TILE_ROWS) sum_rows<TILE_ROWS>(sums, panel, depth, range, digits);
    else sum_rows<MOST_LANES>(sums, panel, depth, range, digits);
}

struct BiasSums {
    Range range{0, 0};
    std::vector<Int> sums;

    void cover(Range wanted, const Word* panel, int width, Int depth, int digits) {
        if (wanted.begin == range.begin && wanted.end == range.end) return;
        range = wanted, sums.resize((digits + 2) * width);
        sum_rows(sums.data(), panel, width, depth, range, digits);
    }
};

VECTORISED void remove_bias(Int* __restrict out, const Int* a_sums, const Int* b_sums, int places) {
    for (int place = 0; place < places; ++place, out += TILE_OUT_STEP, a_sums += TILE_ROWS, b_sums += 8)
        for (int r = 0; r < TILE_ROWS; ++r)
            for (int c = 0; c < 8; ++c) out[r * 8 + c] -= a_sums[r] + b_sums[c];
}

// Tiles wait here until they fill a bunch.
class Finished {
public:
    Finished(const Product& task, const DigitKernel& kernel, int digits)
        : task_(task),
          kernel_(kernel),
          targets_(task.out.limbs, task.store),
          places_(digits + (kernel.radix == SIGNED_RADIX ? 1 : 2)) {
        static std::vector<Int> buffer;
        digits_ = room(buffer, places_ * TILE_OUT_STEP);
    }

    // Where to put the tile whose corner is (i, j).
    Int* next(Int i, Int j) {
        if (targets_.count() + TILE_ROWS * kernel_.lanes > BUNCH) deliver();
        Int* const out = digits_ + targets_.count();
        const int unit = kernel_.radix == SIGNED_RADIX ? 2 - SIGNED_RADIX : 2;
        for (Int row = i; row < std::min(i + TILE_ROWS, task_.out.rows); ++row)
            task_.aim(targets_, row, j, kernel_.lanes, unit);
        return out;
    }

    void deliver() { targets_.join(digits_, TILE_OUT_STEP, kernel_.radix, places_), targets_.settle(); }

private:
    const Product& task_;
    const DigitKernel& kernel_;
    Targets targets_;
    int places_;
    Int* digits_;
};

template <class Digit>
void multiply(const Product& task, const DigitKernel& kernel, int digits) {
    constexpr bool SIGNED = std::is_same_v<Digit, double>;
    static std::vector<Digit> a_buffer, b_buffer;
    static std::vector<Range> ranges;
    static std::vector<BiasSums> b_sums;
    static BiasSums a_sums;
    const Factor &left = task.scaling.a, &right = task.scaling.b;
    const Int m = task.out.rows, n = task.out.columns, depth = left.view.columns;
    const int lanes = kernel.lanes;
    // B is packed a slab at a time, which bounds the memory.
    const Int panel_size = digits * depth * lanes,
              slab = lanes * std::max<Int>(4, (Int(1) << 19) / panel_size);
    const Int panels = (std::min(slab, n) + lanes - 1) / lanes;
    Digit* a = room(a_buffer, (digits + digits * digits / 4) * depth * TILE_ROWS);
    Digit* b = room(b_buffer, panels * panel_size);
    ranges.resize(panels), b_sums.resize(std::max<Int>(panels, b_sums.size()));
    Splitter splitter(task.out.limbs, kernel.radix, digits);
    Finished finished(task, kernel, digits);

    for (Int first = 0; first < n; first += slab) {
        const Int last = std::min(n, first + slab);
        for (Int j = first, panel = 0; j < last; j += lanes, ++panel) {
            ranges[panel] = right.span(j, lanes), b_sums[panel].range = {0, 0};
            pack(splitter, b + panel * panel_size, right, j, lanes, ranges[panel]);
        }
        for (Int i = 0; i < m; i += TILE_ROWS) {
            if (!task.wanted(i + TILE_ROWS - 1, first)) continue;
            const Range rows = left.span(i, TILE_ROWS);
            pack(splitter, a, left, i, TILE_ROWS, rows);
            append_pairs(a, depth * TILE_ROWS, rows, digits);
            a_sums.range = {0, 0};
            for (Int j = first, panel = 0; j < last && task.wanted(i + TILE_ROWS - 1, j);
                 j += lanes, ++panel) {
                const Range both = overlap(rows, ranges[panel]);
                if (both.begin >= both.end) continue;
                Int* out = finished.next(i, j);
                kernel.tile({a, b + panel * panel_size, depth, both.begin, both.end, digits, out});
                if constexpr (!SIGNED) {
                    a_sums.cover(both, a, TILE_ROWS, depth, digits);
                    b_sums[panel].cover(both, b + panel * panel_size, lanes, depth, digits);
                    remove_bias(out, a_sums.sums.data(), b_sums[panel].sums.data(), digits + 2);
                }
            }
        }
    }
    finished.deliver();
}

}  // namespace

void digit_product(const Product& task, const DigitKernel& kernel, int bits) {
    (kernel.radix == SIGNED_RADIX ? multiply<double> : multiply<Word>)(task, kernel,
                                                                       digits_for(bits, kernel.radix));
}

}  // namespace mp
