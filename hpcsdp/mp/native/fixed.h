// Between floating-point numbers and the digits of fixed-point ones.
#pragma once

#include "number.h"

namespace mp {

// Enough for twice the longest mantissa.
constexpr int MAX_FIXED_LIMBS = 2 * MAX_LIMBS + 8;

// At least 57 bits of a mantissa, from bit `place` up. Bits outside the mantissa are zero.
inline Word bits_at(const Word* x, int limbs, Int place) {
    const Int last = 64 * (limbs - 1);
    if (place > last) return place >= last + 64 ? 0 : x[limbs - 1] >> (place - last);
    if (place < 0) return place <= -64 ? 0 : x[0] << -place;
    Word bits;
    std::memcpy(&bits, reinterpret_cast<const char*>(x) + place / 8, 8);
    return bits >> place % 8;
}

// Digits of x·2^shift, which is below 1 in size: the value is Σ digit[d]·2^(1 − RADIX·(d + 1)), rounded.
// Each digit is at most 2^(RADIX − 1) in size.
template <int RADIX, class Digit>
inline void balanced_digits(Digit* out, Int step, int count, const Word* x, int limbs, Int shift) {
    const Word head = x[limbs];
    const Int sign = 1 - 2 * Int(head & 1);
    Int place = 64 * limbs - (exponent_of(head) + shift) - RADIX;
    for (int d = 0; d < count; ++d, place -= RADIX) {
        const Word bits = bits_at(x, limbs, place);
        out[d * step] = Digit(sign * ((Int(bits << (63 - RADIX)) >> (64 - RADIX)) + Int(bits & 1)));
    }
}

// out = Σ digit[d]·2^(unit − RADIX·d), for digits below 2^62 in size.
template <int RADIX>
inline void from_digits(const Field& field, Word* out, const Int* digits, Int step, int count, Int unit) {
    constexpr Word MASK = (Word(1) << RADIX) - 1;
    Word limbs[MAX_FIXED_LIMBS], pending = 0;
    int length = 0, filled = 0;
    Int carry = 0;
    for (int d = count - 1; d >= 0; --d) {
        carry += digits[d * step];
        const Word bits = Word(carry) & MASK;
        carry >>= RADIX;
        pending |= bits << filled;
        if ((filled += RADIX) >= 64) {
            limbs[length++] = pending;
            filled -= 64;
            pending = bits >> (RADIX - filled);
        }
    }
    limbs[length++] = pending | Word(carry) << filled;
    limbs[length++] = Word(carry >> 1 >> (63 - filled));
    const Word negative = carry < 0;
    Word rise = negative;
    for (int i = 0; i < length; ++i) rise = __builtin_add_overflow(limbs[i] ^ -negative, rise, &limbs[i]);
    field.normalize(out, limbs, length, unit - Int(RADIX) * (count - 1), negative);
}

}  // namespace mp
