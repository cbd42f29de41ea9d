// Collecting numbers into bunches for the vector routines.
#pragma once

#include <algorithm>
#include <stdexcept>

#include "vectors.h"

#if defined(HPCSDP_X86) && defined(__GLIBC__) && !defined(__SANITIZE_ADDRESS__)
#define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define VECTORISED
#endif

namespace mp {

// The vector routines read a number from its top down, which defeats the CPU's own prefetching.
inline void prefetch(const Word* x, int limbs) { __builtin_prefetch(x), __builtin_prefetch(x + limbs); }

class Collector {
public:
    explicit Collector(int limbs) { bunch_.limbs = limbs, bunch_.count = 0; }
    int count() const { return bunch_.count; }
    int limbs() const { return bunch_.limbs; }
    void push(Word* x, Int shift) {
        prefetch(x, bunch_.limbs);
        bunch_.numbers[bunch_.count] = x, bunch_.shifts[bunch_.count++] = shift;
    }

    // Pass the bunch on, with its last vector filled up, and start another.
    template <class Use>
    void flush(Word* filler, Use use) {
        std::fill_n(bunch_.numbers + bunch_.count, MOST_LANES, filler);
        std::fill_n(bunch_.shifts + bunch_.count, MOST_LANES, 0);
        use(bunch_);
        bunch_.count = 0;
    }

protected:
    static void check_width(int radix, int digits) {
        if (radix * digits / 64 + 4 > MAX_FIXED_LIMBS)
            throw std::invalid_argument("the precision is out of range");
    }

private:
    Bunch bunch_;
};

// From numbers to digits: push up to BUNCH of them, each with the shift that takes it below 1, and cut.
class Splitter : public Collector {
public:
    Splitter(int limbs, int radix, int digits) : Collector(limbs), radix_(radix), digits_(digits) {
        check_width(radix, digits);
    }
    void push_zero() { push(NOTHING, 0); }
    void cut(double* out, Int step) {
        flush(NOTHING, [&](const Bunch& bunch) { vectors().balanced(out, step, bunch, radix_, digits_); });
    }
    void cut(Word* out, Int step) {
        flush(NOTHING, [&](const Bunch& bunch) { vectors().biased(out, step, bunch, radix_, digits_); });
    }

private:
    int radix_, digits_;
};

// From digits to numbers: push up to BUNCH targets, each with the unit of its first digit, and join.
class Joiner : public Collector {
public:
    using Collector::Collector;
    void skip() { push(NOWHERE, 0); }
    void join(const Int* digits, Int step, int radix, int places) {
        check_width(radix, places);
        flush(NOWHERE, [&](const Bunch& bunch) { vectors().join(bunch, digits, step, radix, places); });
    }
};

// Sums and differences, none of which may read another's result before `finish`.
class Adder {
public:
    Adder(int limbs, bool subtract, Int shift = 0) : out_(limbs), subtract_(subtract), shift_(shift) {}
    void push(Word* out, const Word* a, const Word* b) {
        if (out_.count() == BUNCH) finish();
        prefetch(a, out_.limbs()), prefetch(b, out_.limbs());
        a_[out_.count()] = a, b_[out_.count()] = b, out_.push(out, 0);
    }
    void finish() {
        std::fill_n(a_ + out_.count(), MOST_LANES, NOTHING),
            std::fill_n(b_ + out_.count(), MOST_LANES, NOTHING);
        out_.flush(NOWHERE, [&](const Bunch& bunch) { vectors().add(bunch, a_, b_, subtract_, shift_); });
    }

private:
    Collector out_;
    const Word *a_[BUNCH + MOST_LANES], *b_[BUNCH + MOST_LANES];
    bool subtract_;
    Int shift_;
};

}  // namespace mp
