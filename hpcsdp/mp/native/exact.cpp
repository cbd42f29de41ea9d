#include "exact.h"

#include <numeric>

#include "entrywise.h"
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
    Splitter splitter(terms.limbs, 32, places);
    std::vector<double> bunch(places * BUNCH);
    for (Int j = 0; j < terms.columns; ++j)
        for (Int first = 0; first < terms.rows; first += BUNCH) {
            const Int count = std::min<Int>(BUNCH, terms.rows - first);
            for (Int i = first; i < first + count; ++i) splitter.push(terms.at(i, j), -exponents[j]);
            splitter.cut(bunch.data(), count);
            for (int d = 0; d < places; ++d)
                digits[d * terms.columns + j] +=
                    Int(std::accumulate(&bunch[d * count], &bunch[d * count] + count, 0.0));
        }
}

void from_integer_sums(View column, const Int* digits, const Int* exponents) {
    Joiner joiner(column.limbs);
    for (Int first = 0; first < column.rows; first += BUNCH) {
        for (Int i = first; i < std::min<Int>(column.rows, first + BUNCH); ++i)
            joiner.push(column.at(i, 0), exponents[i] - 31);
        joiner.join(digits + first, column.rows, 32, 2 * (column.limbs + 1));
    }
}

Int GramTile::primes() const { return moduli_of(*this).count; }

Int GramTile::entries() const {
    return on_diagonal(*this) ? (bottom - top) * (bottom - top + 1) / 2 : (bottom - top) * (right - left);
}

void GramTile::residues(std::int32_t* out, const std::vector<View>& shares) const {
    const Moduli& moduli = moduli_of(*this);
    const Int rows = bottom - top, columns = right - left;
    ResidueTile tile(moduli, rows, columns, ResidueTile::PANEL, on_diagonal(*this));
    std::vector<View> panel;
    const auto entries_from = [&](Int offset) {
        return [&, offset](Splitter& splitter, Int i, Int k) {
            splitter.push(panel[k].at(0, offset + i), -exponents[offset + i]);
        };
    };
    const auto flush = [&] {
        if (!panel.empty()) tile.add(panel.size(), panel[0].limbs, entries_from(top), entries_from(left));
        panel.clear();
    };
    for (const View& share : shares)
        for (Int k = 0; k < share.rows; ++k) {
            panel.push_back(share.part(k, 0, 1, share.columns));
            if (Int(panel.size()) == tile.PANEL) flush();
        }
    flush();
    std::copy_n(tile.residues(), moduli.count * entries(), out);
}

void GramTile::value(View out, const double* residues) const {
    const Moduli& moduli = moduli_of(*this);
    // Sums over ranks differ by multiples of the primes; one representative makes the rounding the same.
    Joiner joiner(out.limbs);
    std::vector<float> reduced(moduli.count * BUNCH);
    for (Int first = 0, i = 0, j = 0; first < entries(); first += BUNCH) {
        const Int count = std::min<Int>(BUNCH, entries() - first);
        for (int p = 0; p < moduli.count; ++p) {
            const auto prime = std::int32_t(moduli.primes[p]);
            for (Int e = 0; e < count; ++e) {
                const double sum = residues[p * entries() + first + e];
                const auto rest = std::int32_t(Int(sum) - prime * Int(sum * moduli.inverses[p]));
                reduced[p * count + e] = float(rest + (rest < 0 ? prime : 0) - (rest >= prime ? prime : 0));
            }
        }
        for (int e = 0; e < count; ++e) {
            joiner.push(out.at(i, j), moduli.unit + exponents[top + i] + exponents[left + j]);
            if (++j == row_length(*this, i)) j = 0, ++i;
        }
        rebuild(joiner, moduli, reduced.data(), count);
    }
    if (on_diagonal(*this)) mirror(out);
}

}  // namespace mp
