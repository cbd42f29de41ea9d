#include "kernels.h"

namespace mp {
namespace {

Kernel portable(const char* name, const Vectors& set, Engine engine) {
    return {name, &set, {SIGNED_RADIX, set.lanes, set.tile}, engine};
}

// The portable tiles all give the same digits, so results do not depend on which runs.
std::vector<Kernel> available() {
    const Vectors* best = &FOUR_LANES;
    bool fused = true, avx2 = false, ifma = false;
    DigitKernel unsigned_digits{UNSIGNED_RADIX, 8, tile_ifma_emulated};
    std::vector<Kernel> list;
#ifdef HPCSDP_X86
    __builtin_cpu_init();
    fused = avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512cd") &&
                        __builtin_cpu_supports("avx512dq");
    ifma = avx512 && __builtin_cpu_supports("avx512ifma");
    best = avx512 ? &AVX512 : avx2 ? &AVX2 : best;
    if (ifma) list.push_back({"ifma", best, {UNSIGNED_RADIX, 8, tile_ifma}, Engine::CHEAPER});
#endif
    list.push_back(portable("portable", *best, fused ? Engine::CHEAPER : Engine::RESIDUES));
    list.push_back(portable("portable-digits", *best, Engine::DIGITS));
    list.push_back(portable("portable-generic", FOUR_LANES, Engine::DIGITS));
    list.push_back(portable("portable-residues", *best, Engine::RESIDUES));
    list.push_back({"ifma-emulated", best, unsigned_digits, Engine::DIGITS});
    if (ifma) list.push_back({"ifma-digits", best, list[0].digits, Engine::DIGITS});
    if (best->lanes < 8) list.push_back(portable("portable-wide", EIGHT_LANES, Engine::DIGITS));
#ifdef HPCSDP_X86
    else if (avx2) list.push_back(portable("portable-avx2", AVX2, Engine::DIGITS));
#endif
    return list;
}

const std::vector<Kernel> KERNELS = available();
const Kernel* chosen = &KERNELS[0];

}  // namespace

const Kernel& kernel() { return *chosen; }
const Vectors& vectors() { return *chosen->vectors; }

std::vector<std::string> kernel_names() {
    std::vector<std::string> names;
    for (const Kernel& each : KERNELS) names.push_back(each.name);
    return names;
}

bool use_kernel(const std::string& name) {
    for (const Kernel& each : KERNELS)
        if (each.name == name) return chosen = &each, true;
    return false;
}

}  // namespace mp
