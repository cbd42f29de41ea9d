// What the two ways of multiplying fixed-point matrices, by digits and by residues, take and give.
#pragma once

#include "kernels.h"
#include "scaling.h"

namespace mp {

struct Product {
    View out;
    Store store;
    Part part;
    const Scaling& scaling;
    int allowed;  // entries with a larger loss are left to floating point

    bool wanted(Int i, Int j) const { return part == Part::ALL || j <= i; }
    bool is_fixed(Int i, Int j) const { return scaling.losses[i * scaling.loss_step + j] <= allowed; }

    // Say where `count` entries of the scaled product go, from (i, j) along the row, given a digit's unit.
    // They may run past its end.
    void aim(Targets& targets, Int i, Int j, Int count, Int unit) const {
        const Int end = j + count, last = std::min(end, width_of(part, i, out.columns));
        if (j < last) {
            const std::int16_t* losses = &scaling.losses[i * scaling.loss_step];
            const std::int32_t* outer = scaling.b.outer.data();
            const Int across = out.across, most = allowed;
            unit += scaling.a.outer[i];
            for (Word* entry = out.at(i, j); j < last; ++j, entry += across)
                losses[j] <= most ? targets.push(entry, unit + outer[j]) : targets.skip();
        }
        for (; j < end; ++j) targets.skip();
    }
};

// Each term of the scaled product is good to 2^-bits.
void digit_product(const Product& task, const DigitKernel& kernel, int bits);
void residue_product(const Product& task, int bits);

}  // namespace mp
