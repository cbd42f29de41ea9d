// Decimal strings into numbers, rounded to nearest.
#pragma once

#include <array>
#include <string_view>
#include <unordered_map>

#include "number.h"

namespace mp {

class DecimalReader {
public:
    DecimalReader(int limbs, Int max_exponent)
        : limbs_(limbs), max_exponent_(max_exponent), field_(limbs + 2) {}
    // False if the text is not a decimal number, or its exponent is past the limit.
    bool read(Word* out, std::string_view text);

private:
    const Word* power_of_ten(Int exponent);

    int limbs_;
    Int max_exponent_;
    Field field_;  // two limbs longer, so that only the last rounding shows
    std::unordered_map<Int, std::array<Word, MAX_LIMBS + 1>> powers_;
};

}  // namespace mp
