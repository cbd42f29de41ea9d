#include <immintrin.h>

#include "tiles.h"

namespace {

struct Avx2 {
    using Floats = __m256d;
    using Ints = __m256i;
    static Floats all(double x) { return _mm256_set1_pd(x); }
    static Floats fma(Floats a, Floats b, Floats c) { return _mm256_fmadd_pd(a, b, c); }
};

}  // namespace

void mp::tile_fma_avx2(const TileTask& task) { fma_tile<Avx2>(task); }
