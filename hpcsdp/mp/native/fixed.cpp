#include "fixed.h"

#include <stdexcept>

namespace mp {
namespace {

using Row = Word[STRIDE];
constexpr Word TOP_BIT = Word(1) << 63;

// Loops run over whole vectors.
int padded(int count) { return (count + 7) & ~7; }

// Shift each number down by its own count of bits. Row 0 is zero, and row i of the result lands in row i + 1.
VECTORISED void align(Row* rows, int height, const Word* __restrict shifts, int count) {
    for (int i = height; i > 0; --i)
        for (int e = 0; e < count; ++e)
            rows[i][e] = rows[i][e] >> shifts[e] | rows[i - 1][e] << 1 << (63 - shifts[e]);
}

VECTORISED void cut_balanced(double* __restrict out, Int step, const Row* rows, const Word* signs, int radix,
                             int digits, int count) {
    // An integer below 2^52 in the low bits of this double is that much more than 2^52.
    constexpr Word TWO_52 = Word(0x433) << 52;
    const double offset = 0x1p52 + double(Word(1) << (radix - 1));
    for (int d = 0; d < digits; ++d, out += step) {
        const Word *high = rows[1 + radix * d / 64], *low = rows[2 + radix * d / 64];
        const int up = radix * d % 64;
        for (int e = 0; e < count; ++e) {
            // The digit's top bit counts negative, and the digit above makes up for it by rounding.
            const Word window = (high[e] << up | low[e] >> 1 >> (63 - up)) ^ TOP_BIT;
            Word bits = ((window >> (63 - radix)) + 1) >> 1 | TWO_52;
            double digit;
            std::memcpy(&digit, &bits, 8), digit -= offset;
            std::memcpy(&bits, &digit, 8), bits ^= signs[e];
            std::memcpy(out + e, &bits, 8);
        }
    }
}

VECTORISED void cut_biased(Word* __restrict out, Int step, const Row* rows, const Word* signs, int radix,
                           int digits, int count) {
    const Word mask = (Word(1) << radix) - 1;
    Word carries[BUNCH];
    for (int e = 0; e < count; ++e) carries[e] = signs[e] >> 63;
    for (int d = digits - 1; d >= 0; --d) {
        const Word *high = rows[1 + radix * d / 64], *low = rows[2 + radix * d / 64];
        const Word bias = Word(d == 0) << (radix - 1);
        const int up = radix * d % 64;
        for (int e = 0; e < count; ++e) {
            const Word window = (high[e] << up | low[e] >> 1 >> (63 - up)) ^ -(signs[e] >> 63);
            const Word sum = (window >> (64 - radix)) + carries[e];
            out[d * step + e] = (sum & mask) ^ bias;
            carries[e] = sum >> radix;
        }
    }
}

// Carry, pack the digits into limbs, least significant first, and make the numbers positive.
VECTORISED int assemble(Row* __restrict rows, Word* __restrict signs, const Int* digits, Int step, int radix,
                        int places, int count) {
    const Word mask = (Word(1) << radix) - 1;
    Int carries[BUNCH];
    int row = 0, filled = 0;
    for (int e = 0; e < count; ++e) carries[e] = 0, rows[0][e] = 0;
    for (int d = places - 1; d >= 0; --d) {
        for (int e = 0; e < count; ++e) {
            const Word sum = Word(carries[e] + digits[d * step + e]);
            carries[e] = Int(((sum ^ TOP_BIT) >> radix) - (TOP_BIT >> radix));
            rows[row][e] |= (sum & mask) << filled;
            rows[row + 1][e] = (sum & mask) >> 1 >> (63 - filled);
        }
        filled += radix, row += filled / 64, filled %= 64;
    }
    for (int e = 0; e < count; ++e) {
        signs[e] = -(Word(carries[e]) >> 63);
        rows[row][e] |= Word(carries[e]) << filled;
        rows[row + 1][e] = ((Word(carries[e]) ^ signs[e]) >> 1 >> (63 - filled)) ^ signs[e];
        carries[e] = Int(signs[e]);
    }
    for (int i = 0; i < row + 2; ++i)
        for (int e = 0; e < count; ++e) {
            rows[i][e] = (rows[i][e] ^ signs[e]) - Word(carries[e]);
            carries[e] &= -Int(rows[i][e] == 0);
        }
    return row + 2;
}

// Find each number's length in limbs, and shift it up until the top bit of its top limb is set.
VECTORISED void left_justify(Row* __restrict rows, int height, Word* __restrict lengths,
                             Word* __restrict shifts, int count) {
    for (int e = 0; e < count; ++e) lengths[e] = 0, shifts[e] = 1;
    for (int i = 0; i < height; ++i)
        for (int e = 0; e < count; ++e) {
            const Word limb = rows[i][e], empty = -Word(limb == 0);
            lengths[e] = (lengths[e] & empty) | (Word(i + 1) & ~empty);
            shifts[e] = (shifts[e] & empty) | limb;
        }
    for (int e = 0; e < count; ++e) shifts[e] = __builtin_clzll(shifts[e]);
    for (int i = height - 1; i > 0; --i)
        for (int e = 0; e < count; ++e)
            rows[i][e] = rows[i][e] << shifts[e] | rows[i - 1][e] >> 1 >> (63 - shifts[e]);
    for (int e = 0; e < count; ++e) rows[0][e] <<= shifts[e];
}

void check_width(int radix, int digits) {
    if (radix * digits / 64 + 4 > MAX_FIXED_LIMBS)
        throw std::invalid_argument("the precision is out of range");
}

}  // namespace

Splitter& Splitter::start(int radix, int digits) {
    static Splitter splitter;
    check_width(radix, digits);
    splitter.radix_ = radix, splitter.digits_ = digits, splitter.height_ = radix * digits / 64 + 1;
    splitter.clear(BUNCH);
    return splitter;
}

void Splitter::clear(int count) {
    for (int i = 1; i <= height_; ++i) std::memset(rows_[i], 0, 8 * count);
    count_ = 0;
}

void Splitter::balanced(double* out, Int step) {
    align(rows_, height_, shifts_, padded(count_));
    cut_balanced(out, step, rows_, signs_, radix_, digits_, count_);
    clear(count_);
}

void Splitter::biased(Word* out, Int step) {
    align(rows_, height_, shifts_, padded(count_));
    cut_biased(out, step, rows_, signs_, radix_, digits_, count_);
    clear(count_);
}

const Joiner& Joiner::join(int radix, const Int* digits, Int step, int places, int count) {
    static Joiner joiner;
    check_width(radix, places);
    const int height = assemble(joiner.rows_, joiner.signs_, digits, step, radix, places, count);
    left_justify(joiner.rows_, height, joiner.lengths_, joiner.shifts_, count);
    joiner.lowest_ = -Int(radix) * (places - 1);
    return joiner;
}

}  // namespace mp
