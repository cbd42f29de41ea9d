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
// Residues wait as floats, which hold them exactly in half the room; one prime at a time becomes doubles.
class ResidueTile {
public:
    static constexpr Int PANEL = 192;

    // A `square` tile is A·Aᵀ, of which only the lower triangle is kept. No panel is longer than `depth`.
    ResidueTile(const Moduli& moduli, Int rows, Int columns, Int depth, bool square);

    // Add `depth` ≤ PANEL terms. entry(splitter, i, k) pushes one entry of a factor.
    template <class A, class B>
    void add(Int depth, int limbs, A a_entry, B b_entry) {
        Splitter splitter(limbs, Moduli::RADIX, moduli_.digits);
        convert(splitter, a_, rows_, depth, a_entry);
        if (!square_) convert(splitter, b_, columns_, depth, b_entry);
        multiply(depth);
    }

    Int entries() const { return square_ ? rows_ * (rows_ + 1) / 2 : rows_ * columns_; }
    // The sums as [prime][entry], row by row.
    const float* residues();

private:
    template <class Entry>
    void convert(Splitter& splitter, float* out, Int width, Int depth, Entry entry) {
        const Int size = width * depth;
        for (Int first = 0, k = 0, i = 0; first < size; first += BUNCH) {
            const Int count = std::min<Int>(BUNCH, size - first);
            for (Int e = 0; e < count; ++e) {
                entry(splitter, i, k);
                if (++i == width) i = 0, ++k;
            }
            splitter.cut(digits_, count);
            reduce_digits(out + first, stride_of(size), count);
        }
    }
    // Whole cache lines, and an odd number of them so that the primes do not crowd the cache.
    static Int stride_of(Int size) { return ((size + 15) / 16 | 1) * 16; }
    void reduce_digits(float* out, Int stride, Int count);
    void multiply(Int depth);

    const Moduli& moduli_;
    Int rows_, columns_;
    bool square_, started_ = false;
    float *a_, *b_, *sums_;
    double *digits_, *bunch_, *work_;
};

// Give the joiner's targets, in units of 2^moduli.unit, the values with residues at [prime·stride + target].
void rebuild(Joiner& joiner, const Moduli& moduli, const float* residues, Int stride);

}  // namespace mp
