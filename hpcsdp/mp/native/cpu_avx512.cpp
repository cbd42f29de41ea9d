// GCC 12 mistakes the placeholders inside these intrinsics for uninitialised values.
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>

#include "routines.h"

namespace mp {
namespace {

struct Avx512 {
    typedef Word Words __attribute__((vector_size(64), may_alias));
    using Floats = __m512d;
    using Ints = __m512i;

    static Floats all(double x) { return _mm512_set1_pd(x); }
    static Floats fma(Floats a, Floats b, Floats c) { return _mm512_fmadd_pd(a, b, c); }
    // Compilers would keep the broadcast in a register and copy that, which is one instruction more.
    static Floats scalar_fma(const double& a, Floats b, Floats c) {
        asm("vfmadd231pd %[a]%{1to8%}, %[b], %[c]" : [c] "+v"(c) : [a] "m"(a), [b] "v"(b));
        return c;
    }
    static Words up(Words x, Words bits) { return Words(_mm512_sllv_epi64(Ints(x), Ints(bits))); }
    static Words down(Words x, Words bits) { return Words(_mm512_srlv_epi64(Ints(x), Ints(bits))); }
    static Ints signed_down(Ints x, Words bits) { return _mm512_srav_epi64(x, Ints(bits)); }
    static Words leading_zeros(Words x) { return Words(_mm512_lzcnt_epi64(Ints(x))); }
    static bool any(Words x) { return _mm512_test_epi64_mask(Ints(x), Ints(x)); }

    static __mmask8 first(int count) { return __mmask8((1 << count) - 1); }
    static Words read_some(const Word* from, int count) {
        return Words(_mm512_maskz_loadu_epi64(first(count), from));
    }
    static void write_some(Word* to, Words x, int count) {
        _mm512_mask_storeu_epi64(to, first(count), Ints(x));
    }

    // Two adjacent words from every other lane's number.
    LANE_INLINE Ints pairs(const Word* const* x, Int at) {
        const auto pair = [&](int lane) {
            return _mm_loadu_si128(reinterpret_cast<const __m128i*>(x[lane] + at));
        };
        Ints all = _mm512_broadcast_i32x4(pair(0));
        all = _mm512_mask_broadcast_i32x4(all, 0x00f0, pair(2));
        all = _mm512_mask_broadcast_i32x4(all, 0x0f00, pair(4));
        return _mm512_mask_broadcast_i32x4(all, 0xf000, pair(6));
    }
    LANE_INLINE void store_pairs(Word* const* x, Int at, Ints all) {
        const auto pair = [&](int lane) { return reinterpret_cast<__m128i*>(x[lane] + at); };
        _mm_storeu_si128(pair(0), _mm512_castsi512_si128(all));
        _mm_storeu_si128(pair(2), _mm512_extracti32x4_epi32(all, 1));
        _mm_storeu_si128(pair(4), _mm512_extracti32x4_epi32(all, 2));
        _mm_storeu_si128(pair(6), _mm512_extracti32x4_epi32(all, 3));
    }
    LANE_INLINE void load(Words& low, Words& high, const Word* const* x, Int at) {
        const Ints even = pairs(x, at), odd = pairs(x + 1, at);
        low = Words(_mm512_unpacklo_epi64(even, odd)), high = Words(_mm512_unpackhi_epi64(even, odd));
    }
    LANE_INLINE void store(Word* const* x, Int at, Words low, Words high) {
        store_pairs(x, at, _mm512_unpacklo_epi64(Ints(low), Ints(high)));
        store_pairs(x + 1, at, _mm512_unpackhi_epi64(Ints(low), Ints(high)));
    }
};

}  // namespace

constexpr Vectors AVX512 = routines<Avx512>();

}  // namespace mp
