#include <immintrin.h>

#include "routines.h"

namespace mp {
namespace {

struct Avx2 {
    typedef Word Words __attribute__((vector_size(32), may_alias));
    using Floats = __m256d;
    using Ints = __m256i;

    static Floats all(double x) { return _mm256_set1_pd(x); }
    static Floats fma(Floats a, Floats b, Floats c) { return _mm256_fmadd_pd(a, b, c); }
    static Floats scalar_fma(double a, Floats b, Floats c) { return fma(all(a), b, c); }
    static Words up(Words x, Words bits) { return Words(_mm256_sllv_epi64(Ints(x), Ints(bits))); }
    static Words down(Words x, Words bits) { return Words(_mm256_srlv_epi64(Ints(x), Ints(bits))); }
    static Ints signed_down(Ints x, Words bits) {
        const Words top = Words{} + (Word(1) << 63);
        return Ints(down(Words(x) ^ top, bits) - down(top, bits));
    }
    static Words leading_zeros(Words x) {
        const auto of = [&](int lane) { return Word(__builtin_clzll(x[lane])); };
        return Words{of(0), of(1), of(2), of(3)};
    }
    static bool any(Words x) { return !_mm256_testz_si256(Ints(x), Ints(x)); }

    static Words read_some(const Word* from, int count) {
        return Words{from[0], count > 1 ? from[1] : 0, count > 2 ? from[2] : 0, 0};
    }
    static void write_some(Word* to, Words x, int count) {
        to[0] = x[0];
        if (count > 1) to[1] = x[1];
        if (count > 2) to[2] = x[2];
    }

    // Two adjacent words from every other lane's number.
    LANE_INLINE Ints pairs(const Word* const* x, Int at) {
        const auto pair = [&](int lane) {
            return _mm_loadu_si128(reinterpret_cast<const __m128i*>(x[lane] + at));
        };
        return _mm256_inserti128_si256(_mm256_castsi128_si256(pair(0)), pair(2), 1);
    }
    LANE_INLINE void store_pairs(Word* const* x, Int at, Ints all) {
        _mm_storeu_si128(reinterpret_cast<__m128i*>(x[0] + at), _mm256_castsi256_si128(all));
        _mm_storeu_si128(reinterpret_cast<__m128i*>(x[2] + at), _mm256_extracti128_si256(all, 1));
    }
    LANE_INLINE void load(Words& low, Words& high, const Word* const* x, Int at) {
        const Ints even = pairs(x, at), odd = pairs(x + 1, at);
        low = Words(_mm256_unpacklo_epi64(even, odd)), high = Words(_mm256_unpackhi_epi64(even, odd));
    }
    LANE_INLINE void store(Word* const* x, Int at, Words low, Words high) {
        store_pairs(x, at, _mm256_unpacklo_epi64(Ints(low), Ints(high)));
        store_pairs(x + 1, at, _mm256_unpackhi_epi64(Ints(low), Ints(high)));
    }
};

}  // namespace

constexpr Vectors AVX2 = routines<Avx2>();

}  // namespace mp
