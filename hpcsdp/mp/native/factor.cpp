#include "factor.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "entrywise.h"
#include "product.h"

namespace mp {
namespace {

constexpr Int SMALL = 6;

// Near the middle, on the edge of a tile.
Int half_of(Int size) { return (size + 4) / 8 * 4; }

// The reciprocals of a triangular matrix's diagonal, as a column; no rows stand for a unit diagonal.
void fill_reciprocals(View reciprocals, View lower) {
    for (Int i = 0; i < reciprocals.rows; ++i) reciprocal(reciprocals.at(i, 0), lower.at(i, i), lower.limbs);
}

View rows_of(View column, Int first, Int count) {
    return column.rows ? column.part(first, 0, count, 1) : column;
}

void substitute(const Field& field, View lower, View reciprocals, View rhs) {
    const Int size = lower.rows;
    if (size > SMALL && rhs.columns >= 3) {
        const Int half = half_of(size), rest = size - half;
        const View top = rhs.part(0, 0, half, rhs.columns), bottom = rhs.part(half, 0, rest, rhs.columns);
        substitute(field, lower.part(0, 0, half, half), rows_of(reciprocals, 0, half), top);
        product(bottom, lower.part(half, 0, rest, half), top, Store::SUBTRACT);
        return substitute(field, lower.part(half, half, rest, rest), rows_of(reciprocals, half, rest),
                          bottom);
    }
    Word sum[MAX_LIMBS + 1];
    for (Int j = 0; j < rhs.columns; ++j)
        for (Int i = 0; i < size; ++i) {
            Word* x = rhs.at(i, j);
            if (i)
                field.dot(sum, lower.at(i, 0), lower.across, rhs.at(0, j), rhs.down, i),
                    field.subtract(x, x, sum);
            if (reciprocals.rows) field.multiply(x, x, reciprocals.at(i, 0));
        }
}

// rhs = L⁻ᵀ·rhs: backwards, Lᵀ is lower triangular.
void substitute_transposed(const Field& field, View lower, View reciprocals, View rhs) {
    substitute(field, lower.transposed().reversed(), reciprocals.rows ? reciprocals.reversed() : reciprocals,
               rhs.reversed());
}

class Cholesky {
public:
    Cholesky(View a, std::optional<double> log2_threshold, std::vector<Lift>& lifts)
        : a_(a),
          field_(a.limbs),
          reciprocals_(a.rows, 1, a.limbs),
          threshold_(log2_threshold),
          lifts_(lifts) {
        for (Int i = 0; threshold_ && i < a.rows; ++i)
            scales_.push_back(is_positive(i) ? log2_of(a.at(i, i), a.limbs) / 2 : NAN);
    }

    Int factor(Int first, Int size) {
        if (size <= SMALL) return factor_small(first, size);
        const Int half = half_of(size), rest = size - half;
        if (const Int failure = factor(first, half); failure >= 0) return failure;
        const View below = a_.part(first + half, first, rest, half);
        substitute(field_, a_.part(first, first, half, half), reciprocals_.part(first, 0, half, 1),
                   below.transposed());
        product(a_.part(first + half, first + half, rest, rest), below, below.transposed(), Store::SUBTRACT,
                Part::LOWER);
        return factor(first + half, rest);
    }

private:
    bool is_positive(Int i) const { return a_.head(i, i) && !(a_.head(i, i) & 1); }

    Int factor_small(Int first, Int size) {
        Word sum[MAX_LIMBS + 1];
        for (Int j = first; j < first + size; ++j)
            for (Int i = j; i < first + size; ++i) {
                Word* x = a_.at(i, j);
                field_.dot(sum, a_.at(i, first), a_.across, a_.at(j, first), a_.across, j - first);
                field_.subtract(x, x, sum);
                if (i > j) field_.multiply(x, x, reciprocals_.at(j, 0));
                else if (!take_pivot(j)) return j;
            }
        return -1;
    }

    bool take_pivot(Int j) {
        Word* pivot = a_.at(j, j);
        if (threshold_ && j > 0 && !std::isnan(scales_[j])) {
            const double mean = log_sum_ / double(j) + scales_[j];
            if (!is_positive(j) || log2_of(pivot, a_.limbs) / 2 < *threshold_ + mean) {
                Word square[MAX_LIMBS + 1];
                lifts_.push_back({j, Int(std::ceil(mean))});
                set_power_of_two(square, a_.limbs, 2 * lifts_.back().exponent);
                field_.add(pivot, pivot, square);
            }
        }
        if (!is_positive(j)) return false;
        square_root(pivot, pivot, a_.limbs);
        reciprocal(reciprocals_.at(j, 0), pivot, a_.limbs);
        if (threshold_) log_sum_ += log2_of(pivot, a_.limbs) - scales_[j];
        return true;
    }

    View a_;
    Field field_;
    Temporary reciprocals_;
    std::optional<double> threshold_;
    std::vector<Lift>& lifts_;
    std::vector<double> scales_;
    double log_sum_ = 0;
};

void invert(const Field& field, View out, View lower, View reciprocals) {
    const Int size = lower.rows;
    if (size == 1) return copy(out.data, reciprocals.data, out.limbs);
    const Int half = size > SMALL ? half_of(size) : size / 2, rest = size - half;
    const View corner = out.part(half, 0, rest, half), last = out.part(half, half, rest, rest);
    invert(field, out.part(0, 0, half, half), lower.part(0, 0, half, half), rows_of(reciprocals, 0, half));
    invert(field, last, lower.part(half, half, rest, rest), rows_of(reciprocals, half, rest));
    // A solve, not a product with the first inverse, whose errors would then be multiplied.
    product(corner, last, lower.part(half, 0, rest, half), Store::SUBTRACT);
    substitute_transposed(field, lower.part(0, 0, half, half), rows_of(reciprocals, 0, half),
                          corner.transposed());
}

// Eliminate `count` columns from `first`. Rows are swapped across the whole matrix.
bool eliminate(const Field& field, View a, Int first, Int count, std::vector<Int>& order) {
    const int L = a.limbs;
    if (count > 1) {
        const Int half = count > SMALL ? half_of(count) : count / 2, rest = count - half, next = first + half;
        if (!eliminate(field, a, first, half, order)) return false;
        const View upper = a.part(first, next, half, rest);
        substitute(field, a.part(first, first, half, half), View{}, upper);
        product(a.part(next, next, a.rows - next, rest), a.part(next, first, a.rows - next, half), upper,
                Store::SUBTRACT);
        return eliminate(field, a, next, rest, order);
    }
    Int best = first;
    for (Int i = first + 1; i < a.rows; ++i)
        if (compare_magnitudes(a.at(i, first), a.at(best, first), L) > 0) best = i;
    if (!a.head(best, first)) return false;
    std::swap(order[first], order[best]);
    for (Int j = 0; best != first && j < a.columns; ++j)
        std::swap_ranges(a.at(first, j), a.at(first, j) + L + 1, a.at(best, j));
    Word inverse[MAX_LIMBS + 1];
    reciprocal(inverse, a.at(first, first), L);
    for (Int i = first + 1; i < a.rows; ++i) field.multiply(a.at(i, first), a.at(i, first), inverse);
    return true;
}

}  // namespace

Int cholesky(View a, std::optional<double> log2_threshold, std::vector<Lift>& lifts) {
    require(a.rows == a.columns, "only a square matrix has a Cholesky factor");
    for (Int i = 0; i < a.rows; ++i)
        for (Int j = i + 1; j < a.rows; ++j) set_zero(a.at(i, j), a.limbs);
    return Cholesky(a, log2_threshold, lifts).factor(0, a.rows);
}

void solve_triangular(View lower, View rhs, bool transposed, bool unit) {
    require(lower.rows == lower.columns && lower.rows == rhs.rows && lower.limbs == rhs.limbs,
            "the triangular matrix does not fit the right-hand side");
    if (rhs.empty()) return;
    const Temporary reciprocals(unit ? 0 : lower.rows, 1, lower.limbs);
    fill_reciprocals(reciprocals, lower);
    (transposed ? substitute_transposed : substitute)(Field(rhs.limbs), lower, reciprocals, rhs);
}

void invert_lower(View out, View lower) {
    require(lower.rows == lower.columns && out.rows == lower.rows && out.columns == lower.rows &&
                out.limbs == lower.limbs,
            "only a square matrix has an inverse");
    if (lower.empty()) return;
    const Temporary zero(1, 1, out.limbs);
    entrywise(COPY, out, zero, zero, 0);
    const Temporary reciprocals(lower.rows, 1, lower.limbs);
    fill_reciprocals(reciprocals, lower);
    invert(Field(out.limbs), out, lower, reciprocals);
}

bool lu(View a, std::vector<Int>& order) {
    require(a.rows >= a.columns, "a matrix to eliminate must be square or tall");
    order.resize(a.rows);
    std::iota(order.begin(), order.end(), 0);
    return !a.columns || eliminate(Field(a.limbs), a, 0, a.columns, order);
}

}  // namespace mp
