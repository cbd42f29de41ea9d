#include "scaling.h"

#include "fixed.h"

namespace mp {
namespace {

using Exponent = std::int32_t;
typedef std::int16_t Shorts __attribute__((vector_size(32), aligned(2), may_alias));
constexpr int LANES = 16;
// A zero has the exponent ABSENT, which stays below PRESENT and within 32 bits through a few additions.
constexpr Exponent LARGEST = 1 << 25, PRESENT = -(1 << 28), ABSENT = -(1 << 29);

VECTORISED void row_maxima(Exponent* __restrict outer, const Exponent* exponents, const Exponent* inner,
                           Int rows, Int depth) {
    for (Int i = 0; i < rows; ++i, exponents += depth) {
        Exponent top = PRESENT;
        for (Int k = 0; k < depth; ++k) top = std::max(top, exponents[k] + inner[k]);
        outer[i] = top;
    }
}

VECTORISED void column_maxima(Exponent* __restrict inner, const Exponent* exponents, const Exponent* outer,
                              Int rows, Int depth) {
    for (Int i = 0; i < rows; ++i, exponents += depth)
        for (Int k = 0; outer[i] > PRESENT && k < depth; ++k)
            inner[k] = std::max(inner[k], exponents[k] - outer[i]);
}

inline std::int16_t distance(Exponent exponent, Exponent inner, Exponent outer) {
    return std::int16_t(std::min(FAR, outer - exponent - inner));
}

// A product of the distances below the scale, in which + is min and × is +.
VECTORISED void measure(Scaling& out, const Exponent* exponents, const std::int16_t* columns,
                        std::int16_t* __restrict row, Part part) {
    const Int m = out.a.view.rows, n = out.b.view.rows, depth = out.a.view.columns;
    const Shorts far = Shorts{} + FAR, lanes = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    Shorts worst{}, any_far{};
    for (Int i = 0; i < m; ++i, exponents += depth) {
        const Range range = out.a.filled[i];
        const Exponent outer = out.a.outer[i], *inner = out.a.inner.data();
        for (Int k = 0; k < depth; ++k) row[k] = distance(exponents[k], inner[k], outer);
        for (Int j = 0, width = width_of(part, i, n); j < width; j += LANES) {
            const Shorts* column = reinterpret_cast<const Shorts*>(columns + j * depth);
            Shorts least = far;
            for (Int k = range.begin; k < range.end; ++k) {
                const Shorts sum = column[k] + row[k];
                least = sum < least ? sum : least;
            }
            least &= lanes < std::int16_t(std::min<Int>(LANES, width - j));
            *reinterpret_cast<Shorts*>(&out.losses[i * out.loss_step + j]) = least;
            any_far |= least == far;
            least &= least < far;
            worst = least > worst ? least : worst;
        }
    }
    out.worst = 0, out.any_far = false;
    for (int lane = 0; lane < LANES; ++lane)
        out.worst = std::max<int>(out.worst, worst[lane]), out.any_far |= any_far[lane] != 0;
}

}  // namespace

bool Scaler::Side::read(View from) {
    view = from;
    const Int depth = view.columns;
    exponents.resize(view.rows * depth), filled.resize(view.rows);
    Word beyond = 0;
    for (Int i = 0; i < view.rows; ++i) {
        const Word* heads = from.at(i, 0) + from.limbs;
        Exponent* row = &exponents[i * depth];
        for (Int k = 0; k < depth; ++k) {
            const Word head = heads[k * from.across];
            beyond |= head ? Word(exponent_of(head) + LARGEST) : 0;
            row[k] = head ? Exponent(exponent_of(head)) : ABSENT;
        }
        Range range{0, depth};
        while (range.begin < depth && row[range.begin] == ABSENT) ++range.begin;
        while (range.end && row[range.end - 1] == ABSENT) --range.end;
        filled[i] = range;
    }
    return beyond < 2 * LARGEST;
}

bool Scaler::read(View a, View b_transposed) { return a_.read(a) && b_.read(b_transposed); }

bool Scaler::right_is_full() const {
    return b_.filled.front().end == b_.view.columns && b_.filled.back().begin == 0;
}

void Scaler::level(Scaling& out, bool right, Part part) {
    const Int m = a_.view.rows, n = b_.view.rows, depth = a_.view.columns;
    const Side &side = right ? b_ : a_, &other_side = right ? a_ : b_;
    Factor &levelled = right ? out.b : out.a, &other = right ? out.a : out.b;
    out.a.view = a_.view, out.a.filled = a_.filled, out.a.outer.resize(m);
    out.b.view = b_.view, out.b.filled = b_.filled, out.b.outer.resize(n);
    levelled.inner.assign(depth, 0), other.inner.assign(depth, ABSENT);
    row_maxima(levelled.outer.data(), side.exponents.data(), levelled.inner.data(), side.view.rows, depth);
    column_maxima(other.inner.data(), side.exponents.data(), levelled.outer.data(), side.view.rows, depth);
    for (Int k = 0; k < depth; ++k) levelled.inner[k] = other.inner[k] > PRESENT ? -other.inner[k] : 0;
    row_maxima(other.outer.data(), other_side.exponents.data(), other.inner.data(), other_side.view.rows,
               depth);

    out.loss_step = (n + LANES - 1) / LANES * LANES;
    out.losses.resize(m * out.loss_step), row_.resize(depth), columns_.assign(depth * out.loss_step, FAR);
    for (Int j = 0; j < n; ++j) {
        std::int16_t* column = &columns_[j / LANES * depth * LANES + j % LANES];
        const Exponent *exponents = &b_.exponents[j * depth], *inner = out.b.inner.data(),
                       outer = out.b.outer[j];
        for (Int k = b_.filled[j].begin, end = b_.filled[j].end; k < end; ++k)
            column[k * LANES] = distance(exponents[k], inner[k], outer);
    }
    measure(out, a_.exponents.data(), columns_.data(), row_.data(), part);
}

}  // namespace mp
