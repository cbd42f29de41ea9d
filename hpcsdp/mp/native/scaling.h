// Scaling the factors of a product by powers of two, and measuring what fixed point would then lose.
#pragma once

#include <algorithm>

#include "product.h"

namespace mp {

struct Range {
    Int begin, end;
};

// A factor with the inner index along its rows: A, or the transpose of B.
// Scaled by 2^(inner[k] − outer[i]), its entries are below 1.
struct Factor {
    View view;
    std::vector<std::int32_t> outer, inner;
    std::vector<Range> filled;  // where each row has entries that are not zero

    Int shift(Int i, Int k) const { return Int(inner[k]) - outer[i]; }

    Range span(Int first, Int count) const {
        Range range{view.columns, 0};
        for (Int i = first; i < std::min(first + count, view.rows); ++i)
            range = {std::min(range.begin, filled[i].begin), std::max(range.end, filled[i].end)};
        return range;
    }
};

inline Range overlap(Range a, Range b) { return {std::max(a.begin, b.begin), std::min(a.end, b.end)}; }

// The loss of an entry with no terms, or of one too far below the scale to tell.
constexpr int FAR = 16000;

struct Scaling {
    Factor a, b;
    // How many bits the largest term of each entry lies below the scale, as [row·loss_step + column].
    std::vector<std::int16_t> losses;
    Int loss_step;
    int worst;  // the largest loss below FAR
    bool any_far;
};

class Scaler {
public:
    // False if the exponents are too large to work with.
    bool read(View a, View b_transposed);
    // Bring each row and then each column of one factor to size 1; the other takes up the inner scales.
    // That loses nothing if the sizes of the levelled factor's entries are a row's times a column's.
    void level(Scaling& out, bool right, Part part);
    bool right_is_full() const;

private:
    struct Side {
        View view;
        std::vector<std::int32_t> exponents;
        std::vector<Range> filled;
        bool read(View from);
    } a_, b_;
    std::vector<std::int16_t> row_, columns_;
};

}  // namespace mp
