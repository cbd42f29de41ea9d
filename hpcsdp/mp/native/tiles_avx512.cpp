#include <immintrin.h>

#include "tiles.h"

namespace {

struct Avx512 {
    using Floats = __m512d;
    using Ints = __m512i;
    static Floats all(double x) { return _mm512_set1_pd(x); }
    static Floats fma(Floats a, Floats b, Floats c) { return _mm512_fmadd_pd(a, b, c); }
};

}  // namespace

void mp::tile_fma_avx512(const TileTask& task) { fma_tile<Avx512>(task); }
