// Between floating-point numbers and the digits of fixed-point ones, a bunch of numbers at a time.
// Limbs and digits lie as [place][number], so that all but the first or last step runs on vectors.
#pragma once

#include <algorithm>

#include "number.h"

#if defined(HPCSDP_X86) && defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__)
#define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define VECTORISED
#endif

namespace mp {

constexpr int BUNCH = 128;
// Enough for twice the longest mantissa.
constexpr int MAX_FIXED_LIMBS = 2 * MAX_LIMBS + 48;

// The digits of numbers below 1 in size, most significant first, with weights 2^(1 − radix·(d + 1)).
class Splitter {
public:
    // There is one, for a call into the kernel holds Python's lock.
    static Splitter& start(int radix, int digits);

    // Add x·2^shift to the bunch.
    void push(const Word* x, int limbs, Int shift) {
        const Word down = Word(1 - exponent_of(x[limbs]) - shift);
        Word* out = &rows_[1 + std::min<Word>(down / 64, height_)][count_];
        for (int i = 0; i < limbs; ++i) out[i * STRIDE] = x[limbs - 1 - i];
        shifts_[count_] = down % 64, signs_[count_] = x[limbs] << 63;
        ++count_;
    }
    void push_zero() { shifts_[count_] = signs_[count_] = 0, ++count_; }
    int count() const { return count_; }

    // Each writes out[digit·step + number] and starts a new bunch.
    // Rounded, and each digit at most 2^(radix − 1) in size.
    void balanced(double* out, Int step);
    // The unsigned digits of x + 1, with x cut towards zero.
    void biased(Word* out, Int step);

private:
    static constexpr int STRIDE = BUNCH + 8;  // not a power of two, which would crowd the cache
    void clear(int count);

    int radix_, digits_, height_, count_;
    alignas(64) Word rows_[MAX_FIXED_LIMBS + MAX_LIMBS][STRIDE], shifts_[BUNCH], signs_[BUNCH];
};

// The numbers Σ digits[d·step + number]·2^(−radix·d), for digits below 2^62 in size.
class Joiner {
public:
    static const Joiner& join(int radix, const Int* digits, Int step, int places, int count);

    // One of them, times 2^unit.
    void take(Word* __restrict out, int limbs, int number, Int unit) const {
        int top = height_ - 1;
        while (top >= 0 && !rows_[top][number]) --top;
        if (top < 0) return set_zero(out, limbs);
        Word high = rows_[top][number];
        const int bits = __builtin_clzll(high);
        for (int i = 1; i <= limbs; ++i) {
            const Word low = i <= top ? rows_[top - i][number] : 0;
            out[limbs - i] = high << bits | low >> 1 >> (63 - bits);
            high = low;
        }
        out[limbs] = head_of(unit + lowest_ + 64 * (top + 1) - bits, signs_[number] & 1);
    }

private:
    int height_;
    Int lowest_;
    alignas(64) Word rows_[MAX_FIXED_LIMBS][BUNCH + 8], signs_[BUNCH];
};

}  // namespace mp
