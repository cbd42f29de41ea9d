// What the two ways of multiplying fixed-point matrices, by digits and by residues, take and give.
#pragma once

#include <algorithm>

#include "fixed.h"
#include "product.h"
#include "tiles.h"

namespace mp {

struct Range {
    Int begin, end;
};

// A factor with the inner index along its rows: A, or the transpose of B.
// Scaled by 2^(inner[k] − outer[i]), its entries are below 1.
struct Factor {
    View view;
    std::vector<Int> outer, inner;
    std::vector<Int> begin, end;  // of the entries of each row that are not zero

    Int shift(Int i, Int k) const { return inner[k] - outer[i]; }

    // Where some rows have entries that are not zero.
    Range span(Int first, Int count) const {
        Range range{view.columns, 0};
        for (Int i = first; i < std::min(first + count, view.rows); ++i)
            range = {std::min(range.begin, begin[i]), std::max(range.end, end[i])};
        return range;
    }
};

struct Product {
    View out;
    Store store;
    Part part;
    Field field;
    const Factor &a, &b;
    // How many bits each entry's largest term lies below the scale; those past `allowed` are done in floats.
    const std::int16_t* losses;
    Int loss_step;
    int allowed;

    bool wanted(Int i, Int j) const { return part == Part::ALL || j <= i; }

    void put(Int i, Int j, const Word* value) const {
        if (store == Store::SUBTRACT) field.subtract(out.at(i, j), out.at(i, j), value);
        else copy(out.at(i, j), value, out.limbs);
    }

    // Deliver an entry of the scaled product: Σ digit[d]·2^(unit − RADIX·d).
    template <int RADIX>
    void deliver(Int i, Int j, const Int* digits, Int step, int count, Int unit) const {
        if (!wanted(i, j) || losses[i * loss_step + j] > allowed) return;
        Word value[MAX_LIMBS + 1], *target = store == Store::ASSIGN ? out.at(i, j) : value;
        from_digits<RADIX>(field, target, digits, step, count, unit + a.outer[i] + b.outer[j]);
        if (store == Store::SUBTRACT) put(i, j, value);
    }
};

struct DigitKernel {
    int radix;  // 48 for signed digits in doubles, 52 for unsigned integers
    int lanes;
    void (*tile)(const TileTask&);
    double pair_cost;  // nanoseconds for one pair of digits, as the cost model has it
};

// Both are good to 2^-bits times the inner length.
void digit_product(const Product& task, const DigitKernel& kernel, int bits);
void residue_product(const Product& task, int bits);

inline int digit_count(const DigitKernel& kernel, int bits) {
    // Each pair of digits that is left out adds to the error.
    return (bits + 4 + (32 - __builtin_clz(bits / kernel.radix + 1)) + kernel.radix - 1) / kernel.radix;
}

}  // namespace mp
