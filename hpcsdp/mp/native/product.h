// Matrix products. Each entry has an error below 2^-precision·(|A|·|B|), as in floating point.
#pragma once

#include "fixed.h"
#include "view.h"

namespace mp {

enum class Store { ASSIGN, ADD, SUBTRACT };
// LOWER is the entries on and below the diagonal, of a square or a tall matrix.
enum class Part { ALL, LOWER };

inline Int width_of(Part part, Int row, Int columns) {
    return part == Part::ALL ? columns : std::min(columns, row + 1);
}

// out = a·b, or out ±= a·b, at the precision of `out`, which overlaps neither.
void product(View out, View a, View b, Store store = Store::ASSIGN, Part part = Part::ALL);

// The bits to keep of each term of a sum, below the largest exponents. The largest term is at least a quarter
// of what its exponents say, and the errors of all terms add up.
inline int sum_bits(int limbs, Int terms) {
    return 64 * (limbs - 1) + 2 + (terms > 1 ? 64 - __builtin_clzll(terms - 1) : 0);
}

// Where a bunch of results goes: into their entries, or into a buffer from which `settle` adds them.
class Targets : public Joiner {
public:
    Targets(int limbs, Store store)
        : Joiner(limbs), adder_(limbs, store == Store::SUBTRACT), words_(limbs + 1) {
        static std::vector<Word> buffer;
        values_ = store == Store::ASSIGN ? nullptr : room(buffer, BUNCH * words_);
    }
    void push(Word* entry, Int unit) {
        Word* target = values_ ? values_ + count() * words_ : entry;
        if (values_) adder_.push(entry, entry, target);
        Joiner::push(target, unit);
    }
    void settle() {
        if (values_) adder_.finish();
    }

private:
    Adder adder_;
    Int words_;
    Word* values_;
};

}  // namespace mp
