// Sums as integers on a shared scale, which are exact whatever their order.
#pragma once

#include "view.h"

namespace mp {

// Raise each exponent to the largest in its column.
void column_exponents(Int* exponents, View a);
// Add each column to digits[place][column]: 2·(limbs + 1) places of 32 bits, below its exponent.
void integer_sums(Int* digits, View terms, const Int* exponents);
void from_integer_sums(View column, const Int* digits, const Int* exponents);

// The tile [top, bottom) × [left, right) of WᵀW, each column of W cut to fixed point below its exponent.
// A tile on the diagonal keeps its lower triangle.
struct GramTile {
    const Int* exponents;
    Int top, bottom, left, right, terms;
    int precision;

    Int primes() const;
    Int entries() const;
    // [prime][entry], for some of the rows of W.
    void residues(std::int32_t* out, const std::vector<View>& shares) const;
    void value(View out, const double* residues) const;
};

}  // namespace mp
