#include <immintrin.h>

#include "tiles.h"

namespace {

struct Ifma {
    typedef mp::Word Words __attribute__((vector_size(64), may_alias));
    using Ints = __m512i;
    static Words add_low(Words sum, Words a, Words b) {
        return Words(_mm512_madd52lo_epu64(__m512i(sum), __m512i(a), __m512i(b)));
    }
    static Words add_high(Words sum, Words a, Words b) {
        return Words(_mm512_madd52hi_epu64(__m512i(sum), __m512i(a), __m512i(b)));
    }
};

}  // namespace

void mp::tile_ifma(const TileTask& task) { ifma_tile<Ifma>(task); }
