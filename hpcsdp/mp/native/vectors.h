// The routines that are compiled once for each instruction set. All sets give the same bits.
//
// The files that compile them call no inline function from elsewhere, lest the linker share their wider code.
#pragma once

#include "number.h"

namespace mp {

constexpr int BUNCH = 128, MOST_LANES = 8;
// Enough for twice the longest mantissa.
constexpr int MAX_FIXED_LIMBS = 2 * MAX_LIMBS + 48;
constexpr int SIGNED_RADIX = 47, UNSIGNED_RADIX = 51;
constexpr int TILE_ROWS = 4, TILE_OUT_STEP = BUNCH + 8;  // not a power of two, which would crowd the cache

// Numbers that lie anywhere, each with a power of two. Past `count` the lists are filled to a whole vector.
struct Bunch {
    int limbs, count;
    Word* numbers[BUNCH + MOST_LANES];
    Int shifts[BUNCH + MOST_LANES];
};

// Digits come most significant first: a[digit][k][row] and b[digit][k][lane], with `depth` values of k.
// A tile sums over k in [begin, end) and over the digit pairs (i, j) with i + j < digits. The low half of a
// product goes one place below its high half, in out[place·TILE_OUT_STEP + row·lanes + lane].
struct TileTask {
    const void *a, *b;
    Int depth, begin, end;
    int digits;
    Int* out;
};

// Entry k of line j stands at data + j·down + k·across.
struct Lines {
    const Word* data;
    Int down, across;
};

// The j-th number of `out` is Σ a(j, k)·b(j, k) over k < depth, summed in fixed point below its largest term.
// If all lines of `a` are one, `shared` has its balanced digits as [digit][k], each number on its own scale.
struct DotTask {
    const Bunch* out;
    Lines a, b;
    Int depth;
    int digits;
    const double* shared;
};

struct Vectors {
    int lanes;
    // out[digit·step + i] for numbers[i]·2^shifts[i], which is below 1 in size. Digits come most significant
    // first, with weights 2^(1 − radix·(digit + 1)). These are rounded, and at most 2^(radix − 1) in size.
    void (*balanced)(double* out, Int step, const Bunch& bunch, int radix, int digits);
    // The same for the unsigned digits of the number plus 1, with the number cut towards zero.
    void (*biased)(Word* out, Int step, const Bunch& bunch, int radix, int digits);
    // numbers[i] = Σ digits[place·step + i]·2^(shifts[i] − radix·place), for digits below 2^62 in size.
    void (*join)(const Bunch& bunch, const Int* digits, Int step, int radix, int places);
    // out[i] = (a[i] ± b[i])·2^shift, bit for bit as `Field` gives it. An output may be its own operand.
    void (*add)(const Bunch& out, const Word* const* a, const Word* const* b, bool subtract, Int shift);
    void (*dots)(const DotTask&);
    void (*tile)(const TileTask&);
};

extern const Vectors AVX2, AVX512, FOUR_LANES, EIGHT_LANES;
void tile_ifma(const TileTask&);
void tile_ifma_emulated(const TileTask&);

// Those of the kernel in use.
const Vectors& vectors();

}  // namespace mp
