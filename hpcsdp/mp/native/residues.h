// Fixed-point matrices modulo many primes, so that a product is one dgemm for each prime.
#pragma once

#include "fixed.h"
#include "view.h"

namespace mp {

// The addresses of cblas_dgemm and cblas_dsyrk, and whether they take 64-bit integers. Zero means none.
void set_blas(std::uintptr_t dgemm, std::uintptr_t dsyrk, bool wide);
bool has_blas();

// Primes enough for sums of `terms` products of numbers with `bits` bits, and the tables of both conversions.
struct Moduli {
    static constexpr int RADIX = 24;
    int digits, count;
    std::vector<double> primes, inverses;
    std::vector<double> powers;     // [prime][digit]: the weight of a digit, modulo the prime
    std::vector<double> weights;    // (M/p)⁻¹ modulo p, for the product M of the primes
    int places;                     // how many leading digits of a result are rebuilt
    std::vector<double> cofactors;  // [prime][place]: the leading digits of M/p, then 1/p
    std::vector<double> modulus;    // the leading digits of M
    Int unit;                       // a result is Σ digit[place]·2^(unit − RADIX·place)

    static const Moduli& of(int bits, Int terms);
    static int count_for(int bits, Int terms);
};

// A tile of A·Bᵀ modulo each prime, summed over panels of the inner index.
class ResidueTile {
public:
    static constexpr Int PANEL = 125;

    // A `square` tile is A·Aᵀ, of which only the lower triangle counts.
    ResidueTile(const Moduli& moduli, Int rows, Int columns, bool square);

    // Add `depth` ≤ PANEL terms. entry(splitter, i, k) pushes one entry of a factor.
    template <class A, class B>
    void add(Int depth, A a_entry, B b_entry) {
        convert(a_, rows_, depth, a_entry);
        if (!square_) convert(b_, columns_, depth, b_entry);
        multiply(depth);
    }

    // The sums as [prime][row][column], reduced.
    double* residues();

private:
    template <class Entry>
    void convert(double* out, Int width, Int depth, Entry entry) {
        Splitter& splitter = Splitter::start(Moduli::RADIX, moduli_.digits);
        const Int size = width * depth;
        for (Int first = 0, k = 0, i = 0; first < size; first += BUNCH) {
            const Int count = std::min<Int>(BUNCH, size - first);
            for (Int e = 0; e < count; ++e) {
                entry(splitter, i, k);
                if (++i == width) i = 0, ++k;
            }
            splitter.balanced(digits_, count);
            reduce_digits(out + first, size, count);
        }
    }
    void reduce_digits(double* out, Int stride, Int count);
    void multiply(Int depth);

    const Moduli& moduli_;
    Int rows_, columns_, unreduced_ = 0;
    bool square_;
    double *a_, *b_, *sums_, *digits_, *bunch_;
};

// The values, in units of 2^moduli.unit, of `count` ≤ BUNCH entries with residues at [prime·stride + entry].
const Joiner& rebuild(const Moduli& moduli, const double* residues, Int stride, int count);

}  // namespace mp
