#include "residues.h"

#include <cmath>
#include <map>

#include "engines.h"

namespace mp {
namespace {

// Residues are at most 2^22 in size and digits 2^23, so sums of this many products are exact in doubles.
constexpr Int DIGIT_TERMS = 240;
static_assert(ResidueTile::PANEL <= 500);
// Cutting the tables short spoils so many of the last digits of a result.
constexpr int NOISY_PLACES = 2;
constexpr double ROUNDER = 0x1.8p52, BITS_PER_PRIME = 22.99;
constexpr Int LARGEST_TILE = 256;
constexpr int ROW_MAJOR = 101, PLAIN = 111, TRANSPOSED = 112, LOWER = 122;

std::uintptr_t dgemm = 0, dsyrk = 0;
bool wide_integers = false;

struct Operand {
    const double* data;
    Int stride;
    bool transposed;
};

template <class I>
void call_dgemm(Int m, Int n, Int k, Operand a, Operand b, double* c, Int stride) {
    using Function =
        void(int, int, int, I, I, I, double, const double*, I, const double*, I, double, double*, I);
    reinterpret_cast<Function*>(dgemm)(ROW_MAJOR, a.transposed ? TRANSPOSED : PLAIN,
                                       b.transposed ? TRANSPOSED : PLAIN, I(m), I(n), I(k), 1, a.data,
                                       I(a.stride), b.data, I(b.stride), 0, c, I(stride));
}

template <class I>
void call_dsyrk(Int n, Int k, const double* a, double* c) {
    using Function = void(int, int, int, I, I, double, const double*, I, double, double*, I);
    reinterpret_cast<Function*>(dsyrk)(ROW_MAJOR, LOWER, TRANSPOSED, I(n), I(k), 1, a, I(n), 0, c, I(n));
}

// c = a·b
void gemm(Int m, Int n, Int k, Operand a, Operand b, double* c, Int stride) {
    if (dgemm) return (wide_integers ? call_dgemm<Int> : call_dgemm<int>)(m, n, k, a, b, c, stride);
    for (Int i = 0; i < m; ++i) {
        std::fill_n(c + i * stride, n, 0.0);
        for (Int l = 0; l < k; ++l) {
            const double x = a.data[a.transposed ? l * a.stride + i : i * a.stride + l];
            for (Int j = 0; j < n; ++j)
                c[i * stride + j] += x * b.data[b.transposed ? j * b.stride + l : l * b.stride + j];
        }
    }
}

// The residue nearest to zero.
inline double reduced(double x, double prime, double inverse) {
    return x - prime * (x * inverse + ROUNDER - ROUNDER);
}

// out = in modulo a prime, or with `keep` out += in.
VECTORISED void reduce(float* __restrict out, const double* in, Int count, double prime, double inverse,
                       bool keep) {
    if (keep)
        for (Int i = 0; i < count; ++i) out[i] = float(reduced(in[i] + out[i], prime, inverse));
    else
        for (Int i = 0; i < count; ++i) out[i] = float(reduced(in[i], prime, inverse));
}

VECTORISED void weigh(double* __restrict out, const float* in, Int count, double prime, double inverse,
                      double weight) {
    for (Int i = 0; i < count; ++i) out[i] = reduced(in[i] * weight, prime, inverse);
}

VECTORISED void widen(double* __restrict out, const float* in, Int count) {
    for (Int i = 0; i < count; ++i) out[i] = in[i];
}

// out += in − quotient·digit, from doubles that hold integers.
VECTORISED void add_integers(Int* __restrict out, const double* in, const double* quotients, double digit,
                             Int count) {
    const auto bits_of = [](double x) {
        Int bits;
        std::memcpy(&bits, &x, 8);
        return bits;
    };
    for (Int e = 0; e < count; ++e) {
        const double x = in[e] - quotients[e] * digit, high = x * 0x1p-24 + ROUNDER,
                     low = x - (high - ROUNDER) * 0x1p24;
        out[e] +=
            (bits_of(high) - bits_of(ROUNDER)) * (1 << 24) + (bits_of(low + ROUNDER) - bits_of(ROUNDER));
    }
}

Int power_modulo(Int base, Int exponent, Int prime) {
    Int result = 1;
    for (; exponent; exponent /= 2, base = base * base % prime)
        if (exponent & 1) result = result * base % prime;
    return result;
}

double nearest_zero(Int residue, Int prime) {
    return double(2 * residue > prime ? residue - prime : residue);
}

// The leading digits, balanced, of an integer whose digits are given least significant first.
void leading_digits(double* out, int places, const std::vector<Int>& digits) {
    Int carry = 0;
    for (int place = places - 1; place >= 0; --place) {
        const Int digit = digits[digits.size() - 1 - place] + carry;
        carry = digit >> (Moduli::RADIX - 1) != 0;
        out[place] = double(digit - (carry << Moduli::RADIX));
    }
}

Moduli build(int digits, int count) {
    constexpr int RADIX = Moduli::RADIX;
    Moduli moduli;
    moduli.digits = digits, moduli.count = count;
    std::vector<Int> primes, modulus{1};
    for (Int candidate = (1 << 23) - 1; Int(primes.size()) < count; candidate -= 2) {
        Int divisor = 3;
        while (divisor * divisor <= candidate && candidate % divisor) divisor += 2;
        if (divisor * divisor <= candidate) continue;
        primes.push_back(candidate);
        Int carry = 0;
        for (Int& digit : modulus)
            carry += digit * candidate, digit = carry & ((1 << RADIX) - 1), carry >>= RADIX;
        if (carry) modulus.push_back(carry);
    }
    modulus.push_back(0);
    const int places = moduli.places = int(modulus.size()) - std::max(0, digits - 1 - NOISY_PLACES);
    moduli.unit = RADIX * Int(modulus.size() - 1) + 2 - 2 * RADIX * digits;
    moduli.modulus.resize(places);
    leading_digits(moduli.modulus.data(), places, modulus);
    moduli.cofactors.resize(count * (places + 1));
    for (int index = 0; index < count; ++index) {
        const Int prime = primes[index];
        moduli.primes.push_back(double(prime)), moduli.inverses.push_back(1.0 / double(prime));
        for (int d = 0; d < digits; ++d)
            moduli.powers.push_back(nearest_zero(power_modulo(1 << RADIX, digits - 1 - d, prime), prime));
        std::vector<Int> cofactor(modulus.size());
        Int rest = 0, residue = 0;
        for (Int place = modulus.size() - 1; place >= 0; --place) {
            rest = (rest << RADIX) + modulus[place];
            cofactor[place] = rest / prime, rest %= prime;
            residue = ((residue << RADIX) + cofactor[place]) % prime;
        }
        moduli.weights.push_back(nearest_zero(power_modulo(residue, prime - 2, prime), prime));
        leading_digits(&moduli.cofactors[index * (places + 1)], places, cofactor);
        moduli.cofactors[index * (places + 1) + places] = 1.0 / double(prime);
    }
    return moduli;
}

int residue_digits(int bits) { return (bits + 2 + Moduli::RADIX - 1) / Moduli::RADIX; }

}  // namespace

void set_blas(std::uintptr_t gemm_address, std::uintptr_t syrk_address, bool wide) {
    dgemm = gemm_address, dsyrk = syrk_address, wide_integers = wide;
}

bool has_blas() { return dgemm; }

// A sum stays below an eighth of the modulus, so doubles find the multiple of the modulus to take off.
int Moduli::count_for(int bits, Int terms) {
    return int((2 * RADIX * residue_digits(bits) + 1 + (64 - __builtin_clzll(terms | 1))) / BITS_PER_PRIME) +
           1;
}

const Moduli& Moduli::of(int bits, Int terms) {
    static std::map<std::pair<int, int>, Moduli> known;
    const std::pair key{residue_digits(bits), count_for(bits, terms)};
    const auto found = known.find(key);
    return found != known.end() ? found->second
                                : known.emplace(key, build(key.first, key.second)).first->second;
}

ResidueTile::ResidueTile(const Moduli& moduli, Int rows, Int columns, Int depth, bool square)
    : moduli_(moduli), rows_(rows), columns_(columns), square_(square) {
    static std::vector<float> floats;
    static std::vector<double> doubles;
    depth = std::min(depth, PANEL);
    const Int a_size = moduli.count * stride_of(depth * rows),
              b_size = square ? 0 : moduli.count * stride_of(depth * columns);
    a_ = room(floats, a_size + b_size + moduli.count * entries());
    b_ = a_ + a_size, sums_ = b_ + b_size;
    digits_ =
        room(doubles, BUNCH * (moduli.digits + moduli.count) + depth * (rows + columns) + rows * columns);
    bunch_ = digits_ + BUNCH * moduli.digits, work_ = bunch_ + BUNCH * moduli.count;
}

void ResidueTile::reduce_digits(float* out, Int stride, Int count) {
    const Int digits = moduli_.digits;
    for (Int first = 0; first < digits; first += DIGIT_TERMS) {
        gemm(moduli_.count, count, std::min(DIGIT_TERMS, digits - first),
             {&moduli_.powers[first], digits, false}, {digits_ + first * count, count, false}, bunch_, count);
        for (int p = 0; p < moduli_.count; ++p)
            reduce(out + p * stride, bunch_ + p * count, count, moduli_.primes[p], moduli_.inverses[p],
                   first > 0);
    }
}

void ResidueTile::multiply(Int depth) {
    double *a = work_, *b = square_ ? a : a + depth * rows_, *c = b + depth * columns_;
    for (int p = 0; p < moduli_.count; ++p) {
        widen(a, a_ + p * stride_of(depth * rows_), depth * rows_);
        if (!square_) widen(b, b_ + p * stride_of(depth * columns_), depth * columns_);
        if (square_ && dsyrk) (wide_integers ? call_dsyrk<Int> : call_dsyrk<int>)(rows_, depth, a, c);
        else gemm(rows_, columns_, depth, {a, rows_, true}, {b, columns_, false}, c, columns_);
        float* sums = sums_ + p * entries();
        const double prime = moduli_.primes[p], inverse = moduli_.inverses[p];
        if (!square_) reduce(sums, c, entries(), prime, inverse, started_);
        for (Int i = 0; square_ && i < rows_; sums += ++i)
            reduce(sums, c + i * rows_, i + 1, prime, inverse, started_);
    }
    started_ = true;
}

const float* ResidueTile::residues() {
    if (!started_) std::fill_n(sums_, moduli_.count * entries(), 0.0f);
    return sums_;
}

// The explicit Chinese remainder theorem: with y = residue·weight, the value is Σ y·M/p − M·round(Σ y/p).
void rebuild(Joiner& joiner, const Moduli& moduli, const float* residues, Int stride) {
    const int count = joiner.count();
    static std::vector<double> y_buffer, sums_buffer;
    static std::vector<Int> digits_buffer;
    const int places = moduli.places, width = places + 1, kept = places - NOISY_PLACES;
    double *y = room(y_buffer, moduli.count * count), *sums = room(sums_buffer, width * count);
    Int* digits = room(digits_buffer, places * count);
    double fractions[BUNCH] = {}, quotients[BUNCH] = {};
    for (int p = 0; p < moduli.count; ++p)
        weigh(y + p * count, residues + p * stride, count, moduli.primes[p], moduli.inverses[p],
              moduli.weights[p]);
    std::fill_n(digits, places * count, 0);
    for (Int first = 0; first < moduli.count; first += DIGIT_TERMS) {
        gemm(width, count, std::min(DIGIT_TERMS, moduli.count - first),
             {&moduli.cofactors[first * width], width, true}, {y + first * count, count, false}, sums, count);
        for (int e = 0; e < count; ++e) {
            fractions[e] += sums[places * count + e];
            quotients[e] = fractions[e] + ROUNDER - ROUNDER;
            fractions[e] -= quotients[e];
        }
        for (int place = 0; place < places; ++place)
            add_integers(digits + place * count, sums + place * count, quotients, moduli.modulus[place],
                         count);
    }
    // Rounding off the noise leaves a short result exact.
    for (int place = places - 1; place >= kept; --place)
        for (int e = 0; e < count; ++e)
            digits[(place - 1) * count + e] +=
                (digits[place * count + e] + (1 << (Moduli::RADIX - 1))) >> Moduli::RADIX;
    joiner.join(digits, count, Moduli::RADIX, kept);
}

void residue_product(const Product& task, int bits) {
    const Int m = task.out.rows, n = task.out.columns;
    const Moduli& moduli = Moduli::of(bits, task.scaling.a.view.columns);
    const auto evenly = [](Int length) { return 1 + (length - 1) / (1 + (length - 1) / LARGEST_TILE); };
    const Int height = evenly(m), width = evenly(n);
    for (Int top = 0; top < m; top += height)
        for (Int left = 0; left < n; left += width) {
            const Int rows = std::min(height, m - top), columns = std::min(width, n - left);
            if (!task.wanted(top + rows - 1, left)) continue;
            const Factor &a = task.scaling.a, &b = task.scaling.b;
            const Range both = overlap(a.span(top, rows), b.span(left, columns));
            ResidueTile tile(moduli, rows, columns, task.scaling.a.view.columns, false);
            for (Int first = both.begin; first < both.end; first += tile.PANEL) {
                const auto entries = [first](const Factor& factor, Int offset) {
                    return [&factor, first, offset](Splitter& splitter, Int i, Int k) {
                        splitter.push(factor.view.at(offset + i, first + k),
                                      factor.shift(offset + i, first + k));
                    };
                };
                tile.add(std::min(tile.PANEL, both.end - first), task.out.limbs, entries(a, top),
                         entries(b, left));
            }
            const float* residues = tile.residues();
            Targets targets(task.out.limbs, task.store);
            for (Int first = 0; first < rows * columns; first += BUNCH) {
                for (Int at = first, end = std::min(rows * columns, first + BUNCH); at < end;) {
                    const Int count = std::min(end - at, columns - at % columns);
                    task.aim(targets, top + at / columns, left + at % columns, count, moduli.unit);
                    at += count;
                }
                rebuild(targets, moduli, residues + first, rows * columns), targets.settle();
            }
        }
}

}  // namespace mp
