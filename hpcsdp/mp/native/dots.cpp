#include "dots.h"

#include "fixed.h"
#include "kernels.h"

namespace mp {
namespace {

// Beyond this many digit pairs in a sum, its integers could overflow.
constexpr Int MOST_PAIRS = 100000;

// The digits of the first row's numbers, each on its own scale.
const double* shared_digits(View a, int digits) {
    static std::vector<double> buffer;
    double* out = room(buffer, digits * a.columns);
    Splitter splitter(a.limbs, SIGNED_RADIX, digits);
    for (Int first = 0; first < a.columns; first += BUNCH) {
        for (Int k = first; k < std::min<Int>(a.columns, first + BUNCH); ++k)
            splitter.push(a.at(0, k), -exponent_of(a.head(0, k)));
        splitter.cut(out + first, a.columns);
    }
    return out;
}

void one_by_one(View out, View a, View b, Store store) {
    const Field field(out.limbs);
    Word value[MAX_LIMBS + 1];
    for (Int j = 0; j < out.rows; ++j) {
        Word *entry = out.at(j, 0), *target = store == Store::ASSIGN ? entry : value;
        if (a.columns == 1) field.multiply(target, a.at(j, 0), b.at(j, 0));
        else field.dot(target, a.at(j, 0), a.across, b.at(j, 0), b.across, a.columns);
        if (store != Store::ASSIGN) field.add_(entry, entry, value, store == Store::SUBTRACT, out.limbs);
    }
}

}  // namespace

void row_dots(View out, View a, View b, Store store) {
    const Int depth = a.columns;
    if (!depth && store != Store::ASSIGN) return;
    const int digits = digits_for(sum_bits(out.limbs, depth), SIGNED_RADIX);
    if (out.rows < 4 || depth < 2 || kernel().engine == Engine::RESIDUES || digits * depth > MOST_PAIRS)
        return one_by_one(out, a, b, store);

    if (!b.down) std::swap(a, b);
    const double* shared = a.down ? nullptr : shared_digits(a, digits);
    Targets targets(out.limbs, store);
    for (Int first = 0; first < out.rows; first += BUNCH) {
        for (Int j = first; j < std::min<Int>(out.rows, first + BUNCH); ++j) targets.push(out.at(j, 0), 0);
        const Lines left{a.at(first, 0), a.down, a.across}, right{b.at(first, 0), b.down, b.across};
        targets.flush(NOWHERE, [&](const Bunch& bunch) {
            vectors().dots({&bunch, left, right, depth, digits, shared});
        });
        targets.settle();
    }
}

}  // namespace mp
