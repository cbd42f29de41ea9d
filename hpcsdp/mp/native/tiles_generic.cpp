// Both tiles in plain C++: for ARM and older CPUs, and to test the layouts of AVX-512 on any machine.
#include "tiles.h"

namespace {

struct FourLanes {
    typedef double Floats __attribute__((vector_size(32), may_alias));
    typedef std::int64_t Ints __attribute__((vector_size(32), may_alias));
};

struct EightLanes {
    typedef double Floats __attribute__((vector_size(64), may_alias));
    typedef std::int64_t Ints __attribute__((vector_size(64), may_alias));
};

template <class Lanes>
struct Fma : Lanes {
    using Floats = typename Lanes::Floats;
    static Floats all(double x) { return x - Floats{}; }
    static Floats fma(Floats a, Floats b, Floats c) {
        for (unsigned lane = 0; lane < sizeof(c) / 8; ++lane)
            c[lane] = __builtin_fma(a[lane], b[lane], c[lane]);
        return c;
    }
};

struct Ifma {
    typedef std::uint64_t Words __attribute__((vector_size(64), may_alias));
    static constexpr std::uint64_t MASK = (std::uint64_t(1) << 52) - 1;
    static Words add_low(Words sum, Words a, Words b) { return sum + (a * b & MASK); }
    static Words add_high(Words sum, Words a, Words b) {
        for (int lane = 0; lane < 8; ++lane)
            sum[lane] +=
                std::uint64_t(static_cast<unsigned __int128>(a[lane] & MASK) * (b[lane] & MASK) >> 52);
        return sum;
    }
};

}  // namespace

void mp::tile_fma_generic(const TileTask& task) { fma_tile<Fma<FourLanes>>(task); }
void mp::tile_fma_wide(const TileTask& task) { fma_tile<Fma<EightLanes>>(task); }
void mp::tile_ifma_emulated(const TileTask& task) { ifma_tile<Ifma>(task); }
