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
constexpr int STRIDE = BUNCH + 8;  // not a power of two, which would crowd the cache
// Enough for twice the longest mantissa.
constexpr int MAX_FIXED_LIMBS = 2 * MAX_LIMBS + 48;

template <int OUT_STEP, int IN_STEP>
inline void strided_copy(Word* __restrict out, const Word* in, int count) {
    for (; count >= 4; count -= 4, out += 4 * OUT_STEP, in += 4 * IN_STEP)
        out[0] = in[0], out[OUT_STEP] = in[IN_STEP], out[2 * OUT_STEP] = in[2 * IN_STEP],
        out[3 * OUT_STEP] = in[3 * IN_STEP];
    if (count > 0) out[0] = in[0];
    if (count > 1) out[OUT_STEP] = in[IN_STEP];
    if (count > 2) out[2 * OUT_STEP] = in[2 * IN_STEP];
}

// The digits of numbers below 1 in size, most significant first, with weights 2^(1 − radix·(d + 1)).
class Splitter {
public:
    // There is one, for a call into the kernel holds Python's lock.
    static Splitter& start(int radix, int digits);

    // Add x·2^shift to the bunch.
    void push(const Word* x, int limbs, Int shift) {
        const Word down = Word(1 - exponent_of(x[limbs]) - shift);
        const int number = count_++;
        const Word sign = x[limbs] << 63;
        strided_copy<STRIDE, -1>(&rows_[1 + std::min<Word>(down / 64, height_)][number], x + limbs - 1,
                                 limbs);
        shifts_[number] = down % 64, signs_[number] = sign;
    }
    void push_zero() { shifts_[count_] = signs_[count_] = 0, ++count_; }

    // Each writes out[digit·step + number] and starts a new bunch.
    // Rounded, and each digit at most 2^(radix − 1) in size.
    void balanced(double* out, Int step);
    // The unsigned digits of x + 1, with x cut towards zero.
    void biased(Word* out, Int step);

private:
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
        const int length = int(lengths_[number]), kept = std::min(length, limbs);
        const Word* top = &rows_[length - kept][number];
        for (int i = 0; i < limbs - kept; ++i) out[i] = 0;
        strided_copy<1, STRIDE>(out + limbs - kept, top, kept);
        out[limbs] =
            length ? head_of(unit + lowest_ + 64 * length - Int(shifts_[number]), signs_[number] & 1) : 0;
    }

private:
    Int lowest_;
    alignas(64) Word rows_[MAX_FIXED_LIMBS][STRIDE], signs_[BUNCH], lengths_[BUNCH], shifts_[BUNCH];
};

}  // namespace mp
