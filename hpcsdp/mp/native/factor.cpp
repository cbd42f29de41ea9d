#include "factor.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "entrywise.h"
#include "product.h"

namespace mp {
namespace {

// Up to this size a factor is taken a line at a time.
constexpr Int SMALL = 12;

// Near the middle, on the edge of a tile.
Int half_of(Int size) { return size > 24 ? (size + 8) / 16 * 8 : size > 6 ? (size + 4) / 8 * 4 : size / 2; }

// The reciprocals of a triangular matrix's diagonal, as a column; no rows stand for a unit diagonal.
void fill_reciprocals(View reciprocals, View lower) {
    for (Int i = 0; i < reciprocals.rows; ++i) reciprocal(reciprocals.at(i, 0), lower.at(i, i), lower.limbs);
}

View rows_of(View column, Int first, Int count) {
    return column.rows ? column.part(first, 0, count, 1) : column;
}

void multiply_by(View line, View number) { entrywise(MULTIPLY, line, line, number, 0); }

void substitute(View lower, View reciprocals, View rhs) {
    const Int size = lower.rows;
    if (size > SMALL) {
        const Int half = half_of(size), rest = size - half;
        const View top = rhs.part(0, 0, half, rhs.columns), bottom = rhs.part(half, 0, rest, rhs.columns);
        substitute(lower.part(0, 0, half, half), rows_of(reciprocals, 0, half), top);
        product(bottom, lower.part(half, 0, rest, half), top, Store::SUBTRACT);
        return substitute(lower.part(half, half, rest, rest), rows_of(reciprocals, half, rest), bottom);
    }
    for (Int i = 0; i < size; ++i) {
        const View row = rhs.part(i, 0, 1, rhs.columns);
        product(row, lower.part(i, 0, 1, i), rhs.part(0, 0, i, rhs.columns), Store::SUBTRACT);
        if (reciprocals.rows) multiply_by(row, reciprocals.part(i, 0, 1, 1));
    }
}

// rhs = L⁻ᵀ·rhs: backwards, Lᵀ is lower triangular.
void substitute_transposed(View lower, View reciprocals, View rhs) {
    substitute(lower.transposed().reversed(), reciprocals.rows ? reciprocals.reversed() : reciprocals,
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

    // Finish `count` columns from `first`, which the earlier ones have been taken off.
    Int factor(Int first, Int count) {
        if (count <= SMALL) return factor_small(first, count);
        const Int half = half_of(count), rest = count - half;
        if (const Int failure = factor(first, half); failure >= 0) return failure;
        take_off(first, first + half, rest);
        return factor(first + half, rest);
    }

private:
    bool is_positive(Int i) const { return a_.head(i, i) && !(a_.head(i, i) & 1); }

    // Take the finished columns [first, next) off so many from `next`.
    void take_off(Int first, Int next, Int count) {
        const Int height = a_.rows - next, done = next - first;
        product(a_.part(next, next, height, count), a_.part(next, first, height, done),
                a_.part(next, first, count, done).transposed(), Store::SUBTRACT, Part::LOWER);
    }

    Int factor_small(Int first, Int count) {
        for (Int j = first; j < first + count; ++j) {
            take_off(first, j, 1);
            if (!take_pivot(j)) return j;
            multiply_by(a_.part(j + 1, j, a_.rows - j - 1, 1), reciprocals_.part(j, 0, 1, 1));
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

// Column by column from the last. That keeps out·lower close to the identity, which is what products need.
void invert_small(View out, View lower, View reciprocals) {
    for (Int j = lower.rows - 1; j >= 0; --j) {
        const Int rest = lower.rows - j - 1;
        const View column = out.part(j + 1, j, rest, 1);
        product(column, out.part(j + 1, j + 1, rest, rest), lower.part(j + 1, j, rest, 1));
        Word* diagonal = out.at(j, j);
        copy(diagonal, reciprocals.at(j, 0), out.limbs), negate(diagonal, out.limbs);
        multiply_by(column, out.part(j, j, 1, 1)), negate(diagonal, out.limbs);
    }
}

void invert(View out, View lower, View reciprocals) {
    const Int size = lower.rows;
    if (size <= 2 * SMALL) return invert_small(out, lower, reciprocals);
    const Int half = half_of(size), rest = size - half;
    const View corner = out.part(half, 0, rest, half), last = out.part(half, half, rest, rest);
    invert(out.part(0, 0, half, half), lower.part(0, 0, half, half), rows_of(reciprocals, 0, half));
    invert(last, lower.part(half, half, rest, rest), rows_of(reciprocals, half, rest));
    // A solve, not a product with the first inverse, whose errors would then be multiplied.
    product(corner, last, lower.part(half, 0, rest, half), Store::SUBTRACT);
    substitute_transposed(lower.part(0, 0, half, half), rows_of(reciprocals, 0, half), corner.transposed());
}

// Eliminate `count` columns from `first`. Rows are swapped across the whole matrix.
bool eliminate(const Field& field, View a, Int first, Int count, std::vector<Int>& order) {
    const int L = a.limbs;
    if (count > 1) {
        const Int half = half_of(count), rest = count - half, next = first + half;
        if (!eliminate(field, a, first, half, order)) return false;
        const View upper = a.part(first, next, half, rest);
        substitute(a.part(first, first, half, half), View{}, upper);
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
    (transposed ? substitute_transposed : substitute)(lower, reciprocals, rhs);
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
    invert(out, lower, reciprocals);
}

bool lu(View a, std::vector<Int>& order) {
    require(a.rows >= a.columns, "a matrix to eliminate must be square or tall");
    order.resize(a.rows);
    std::iota(order.begin(), order.end(), 0);
    return !a.columns || eliminate(Field(a.limbs), a, 0, a.columns, order);
}

}  // namespace mp
