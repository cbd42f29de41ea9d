// What the two ways of multiplying fixed-point matrices, by digits and by residues, take and give.
#pragma once

#include "fixed.h"
#include "scaling.h"
#include "tiles.h"

namespace mp {

struct Product {
    View out;
    Store store;
    Part part;
    Field field;
    const Scaling& scaling;
    int allowed;  // entries with a larger loss are left to floating point

    bool wanted(Int i, Int j) const { return part == Part::ALL || j <= i; }
    bool is_fixed(Int i, Int j) const { return scaling.losses[i * scaling.loss_step + j] <= allowed; }

    // Store an entry of the scaled product, which is a joined number times 2^unit.
    void deliver(Int i, Int j, const Joiner& joined, int number, Int unit) const {
        if (!wanted(i, j) || !is_fixed(i, j)) return;
        Word value[MAX_LIMBS + 1], *entry = out.at(i, j);
        joined.take(store == Store::ASSIGN ? entry : value, out.limbs, number,
                    unit + scaling.a.outer[i] + scaling.b.outer[j]);
        if (store == Store::SUBTRACT) field.subtract(entry, entry, value);
    }
};

constexpr int SIGNED_RADIX = 47, UNSIGNED_RADIX = 52;

struct DigitKernel {
    int radix, lanes;
    void (*tile)(const TileTask&);

    // The error of a term is at most (digits + 2)·2^(−radix·digits) with signed digits, and four times that
    // with unsigned ones.
    int digits_for(int bits) const {
        const int spare = 32 - __builtin_clz(bits / radix + 3) + 2 * (radix == UNSIGNED_RADIX);
        return (bits + spare + radix - 1) / radix;
    }
};

// Each term of the scaled product is good to 2^-bits.
void digit_product(const Product& task, const DigitKernel& kernel, int bits);
void residue_product(const Product& task, int bits);

}  // namespace mp
