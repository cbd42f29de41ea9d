#include "decimal.h"

#include <algorithm>

namespace mp {
namespace {

constexpr std::size_t POWERS_KEPT = 4096;
constexpr Word FULL_GROUP = 10'000'000'000'000'000'000u, EIGHT = 100'000'000;

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_space(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }

bool take_sign(std::string_view& text) {
    if (text.empty() || (text[0] != '-' && text[0] != '+')) return false;
    const bool negative = text[0] == '-';
    text.remove_prefix(1);
    return negative;
}

// The value of the next eight characters, if all are digits. Neighbours merge in pairs, then fours.
bool eight_digits(std::string_view text, Word& value) {
    constexpr Word EACH = 0x0101010101010101;
    if (text.size() < 8) return false;
    std::memcpy(&value, text.data(), 8);
    value ^= '0' * EACH;
    if ((value | (value + 6 * EACH)) & 0xf0 * EACH) return false;
    value = (10 * value + (value >> 8)) & 0x00ff00ff00ff00ff;
    value = (100 * value + (value >> 16)) & 0x0000ffff0000ffff;
    value = (10000 * value + (value >> 32)) & 0xffffffff;
    return true;
}

// The digits as an integer of at most `most` limbs, times 10^exponent.
struct Significand {
    Word limbs[MAX_LIMBS + 1];
    int count = 0;
    Int exponent = 0;

    void append(Word group, Word factor) {
        for (int i = 0; i < count; ++i) {
            const Wide term = Wide(limbs[i]) * factor + group;
            limbs[i] = Word(term), group = Word(term >> 64);
        }
        if (group) limbs[count++] = group;
    }

    bool take(std::string_view& text, int most) {
        Word group = 0, factor = 1;
        std::size_t used = 0;
        bool point = false;
        for (; used < text.size(); ++used) {
            const char c = text[used];
            if (Word eight;
                (count >= most || factor <= FULL_GROUP / EIGHT) && eight_digits(text.substr(used), eight)) {
                used += 7;
                if (count >= most) {
                    exponent += 8 * !point;
                    continue;
                }
                group = EIGHT * group + eight, factor *= EIGHT, exponent -= 8 * point;
                if (factor > FULL_GROUP / EIGHT) append(group, factor), group = 0, factor = 1;
            } else if (!is_digit(c)) {
                if (c != '.' || point) break;
                point = true;
            } else if (count >= most) {
                exponent += !point;
            } else {
                group = 10 * group + Word(c - '0'), factor *= 10, exponent -= point;
                if (factor == FULL_GROUP) append(group, factor), group = 0, factor = 1;
            }
        }
        append(group, factor);
        text.remove_prefix(used);
        return used > std::size_t(point);
    }
};

}  // namespace

const Word* DecimalReader::power_of_ten(Int exponent) {
    if (const auto known = powers_.find(exponent); known != powers_.end()) return known->second.data();
    if (powers_.size() >= POWERS_KEPT) powers_.clear();
    Word *power = powers_[exponent].data(), square[MAX_LIMBS + 1];
    const Word ten = 10;
    set_power_of_two(power, field_.limbs, 0);
    field_.normalize(square, &ten, 1, 0, 0);
    for (Int rest = exponent < 0 ? -exponent : exponent; rest; rest /= 2) {
        if (rest & 1) field_.multiply(power, power, square);
        field_.multiply(square, square, square);
    }
    if (exponent < 0) reciprocal(power, power, field_.limbs);
    return power;
}

bool DecimalReader::read(Word* out, std::string_view text) {
    while (!text.empty() && is_space(text.front())) text.remove_prefix(1);
    while (!text.empty() && is_space(text.back())) text.remove_suffix(1);
    const bool negative = take_sign(text);
    Significand significand;
    if (!significand.take(text, field_.limbs + 1)) return false;
    if (!text.empty()) {
        if (text[0] != 'e' && text[0] != 'E') return false;
        text.remove_prefix(1);
        const bool down = take_sign(text);
        Int exponent = 0;
        for (const char c : text)
            if (!is_digit(c) || (exponent = 10 * exponent + (c - '0')) > max_exponent_) return false;
        if (text.empty()) return false;
        significand.exponent += down ? -exponent : exponent;
    }
    // Leading or trailing zeros can carry a number as far as an exponent can.
    if (significand.count && std::max(significand.exponent, -significand.exponent) > 2 * max_exponent_)
        return false;
    Word value[MAX_LIMBS + 1];
    field_.normalize(value, significand.limbs, significand.count, 0, negative);
    if (significand.count) field_.multiply(value, value, power_of_ten(significand.exponent));
    convert(out, limbs_, value, field_.limbs);
    return true;
}

}  // namespace mp
