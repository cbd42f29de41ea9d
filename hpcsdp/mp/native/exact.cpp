#include "exact.h"

#include <numeric>

#include "residues.h"

namespace mp {
namespace {

constexpr int GRAM_GUARD_BITS = 28;

const Moduli& moduli_of(const GramTile& tile) {
    return Moduli::of(tile.precision + GRAM_GUARD_BITS, tile.terms);
}
bool on_diagonal(const GramTile& tile) { return tile.top == tile.left && tile.bottom == tile.right; }
Int row_length(const GramTile& tile, Int row) { return on_diagonal(tile) ? row + 1 : tile.right - tile.left; }

}  // namespace

void column_exponents(Int* exponents, View a) {
    for (Int i = 0; i < a.rows; ++i)
        for (Int j = 0; j < a.columns; ++j) exponents[j] = std::max(exponents[j], exponent_of(a.head(i, j)));
}

void integer_sums(Int* digits, View terms, const Int* exponents) {
    const int places = 2 * (terms.limbs + 1);
    Splitter& splitter = Splitter::start(32, places);
    std::vector<double> bunch(places * BUNCH);
    for (Int j = 0; j < terms.columns; ++j)
        for (Int first = 0; first < terms.rows; first += BUNCH) {
            const Int count = std::min<Int>(BUNCH, terms.rows - first);
            for (Int i = first; i < first + count; ++i)
                splitter.push(terms.at(i, j), terms.limbs, -exponents[j]);
            splitter.balanced(bunch.data(), count);
            for (int d = 0; d < places; ++d)
                digits[d * terms.columns + j] +=
                    Int(std::accumulate(&bunch[d * count], &bunch[d * count] + count, 0.0));
        }
}

void from_integer_sums(View column, const Int* digits, const Int* exponents) {
    for (Int first = 0; first < column.rows; first += BUNCH) {
        const int count = int(std::min<Int>(BUNCH, column.rows - first));
        const Joiner& joined = Joiner::join(32, digits + first, column.rows, 2 * (column.limbs + 1), count);
        for (int e = 0; e < count; ++e)
            joined.take(column.at(first + e, 0), column.limbs, e, exponents[first + e] - 31);
    }
}

Int GramTile::primes() const { return moduli_of(*this).count; }

Int GramTile::entries() const {
    return on_diagonal(*this) ? (bottom - top) * (bottom - top + 1) / 2 : (bottom - top) * (right - left);
}

void GramTile::residues(std::int32_t* out, const std::vector<View>& shares) const {
    const Moduli& moduli = moduli_of(*this);
    const Int rows = bottom - top, columns = right - left;
    ResidueTile tile(moduli, rows, columns, on_diagonal(*this));
    std::vector<View> panel;
    const auto entries_from = [&](Int offset) {
        return [&, offset](Splitter& splitter, Int i, Int k) {
            splitter.push(panel[k].at(0, offset + i), panel[k].limbs, -exponents[offset + i]);
        };
    };
    const auto flush = [&] {
        if (!panel.empty()) tile.add(panel.size(), entries_from(top), entries_from(left));
        panel.clear();
    };
    for (const View& share : shares)
        for (Int k = 0; k < share.rows; ++k) {
            panel.push_back(share.part(k, 0, 1, share.columns));
            if (Int(panel.size()) == tile.PANEL) flush();
        }
    flush();
    const double* sums = tile.residues();
    for (Int line = 0; line < moduli.count * rows; ++line)
        for (Int j = 0, length = row_length(*this, line % rows); j < length; ++j)
            *out++ = std::int32_t(sums[line * columns + j]);
}

void GramTile::value(View out, const double* residues) const {
    const Moduli& moduli = moduli_of(*this);
    // Sums over ranks differ by multiples of the primes; one representative makes the rounding the same.
    std::vector<double> reduced(moduli.count * BUNCH);
    for (Int first = 0, i = 0, j = 0; first < entries(); first += BUNCH) {
        const Int count = std::min<Int>(BUNCH, entries() - first);
        for (int p = 0; p < moduli.count; ++p) {
            const auto prime = std::int32_t(moduli.primes[p]);
            for (Int e = 0; e < count; ++e) {
                const double sum = residues[p * entries() + first + e];
                const auto rest = std::int32_t(Int(sum) - prime * Int(sum * moduli.inverses[p]));
                reduced[p * count + e] = rest + (rest < 0 ? prime : 0) - (rest >= prime ? prime : 0);
            }
        }
        const Joiner& joined = rebuild(moduli, reduced.data(), count, int(count));
        for (int e = 0; e < count; ++e) {
            joined.take(out.at(i, j), out.limbs, e, moduli.unit + exponents[top + i] + exponents[left + j]);
            if (on_diagonal(*this)) copy(out.at(j, i), out.at(i, j), out.limbs);
            if (++j == row_length(*this, i)) j = 0, ++i;
        }
    }
}

}  // namespace mp
