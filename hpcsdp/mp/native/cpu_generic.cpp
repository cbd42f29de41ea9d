// The routines in plain C++: for ARM and older CPUs, and to test the layouts of AVX-512 on any machine.
#include "routines.h"

namespace mp {
namespace {

struct Four {
    typedef double Floats __attribute__((vector_size(32), may_alias));
    typedef Int Ints __attribute__((vector_size(32), may_alias));
    typedef Word Words __attribute__((vector_size(32), may_alias));
};

struct Eight {
    typedef double Floats __attribute__((vector_size(64), may_alias));
    typedef Int Ints __attribute__((vector_size(64), may_alias));
    typedef Word Words __attribute__((vector_size(64), may_alias));
};

#define EACH_LANE for (int lane = 0; lane < int(sizeof(Words) / 8); ++lane)

template <class Types>
struct Plain : Types {
    using Floats = typename Types::Floats;
    using Ints = typename Types::Ints;
    using Words = typename Types::Words;

    static Floats all(double x) { return x - Floats{}; }
    static Floats fma(Floats a, Floats b, Floats c) {
        EACH_LANE c[lane] = __builtin_fma(a[lane], b[lane], c[lane]);
        return c;
    }
    static Floats scalar_fma(double a, Floats b, Floats c) { return fma(all(a), b, c); }
    static Words up(Words x, Words bits) { return x << (bits & 63) & ((bits >> 6) - 1); }
    static Words down(Words x, Words bits) { return x >> (bits & 63) & ((bits >> 6) - 1); }
    static Ints signed_down(Ints x, Words bits) { return x >> Ints(bits); }
    static Words leading_zeros(Words x) {
        EACH_LANE x[lane] = __builtin_clzll(x[lane]);
        return x;
    }
    static bool any(Words x) {
        Word some = 0;
        EACH_LANE some |= x[lane];
        return some;
    }
    static Words read_some(const Word* from, int count) {
        Words x{};
        __builtin_memcpy(&x, from, 8 * count);
        return x;
    }
    static void write_some(Word* to, Words x, int count) { __builtin_memcpy(to, &x, 8 * count); }
    static void load(Words& low, Words& high, const Word* const* x, Int at) {
        low = high = Words{};
        EACH_LANE low[lane] = x[lane][at], high[lane] = x[lane][at + 1];
    }
    static void store(Word* const* x, Int at, Words low, Words high) {
        EACH_LANE x[lane][at] = low[lane], x[lane][at + 1] = high[lane];
    }
};

struct Ifma : Eight {
    static constexpr Word MASK = (Word(1) << 52) - 1;
    static Words add_low(Words sum, Words a, Words b) { return sum + ((a & MASK) * (b & MASK) & MASK); }
    static Words add_high(Words sum, Words a, Words b) {
        EACH_LANE sum[lane] += Word(Wide(a[lane] & MASK) * (b[lane] & MASK) >> 52);
        return sum;
    }
};

}  // namespace

constexpr Vectors FOUR_LANES = routines<Plain<Four>>(), EIGHT_LANES = routines<Plain<Eight>>();
void tile_ifma_emulated(const TileTask& task) { ifma_tile<Ifma>(task); }

}  // namespace mp
