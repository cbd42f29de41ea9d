// The kernels that this CPU can run, and the one in use.
#pragma once

#include <string>
#include <vector>

#include "vectors.h"

namespace mp {

struct DigitKernel {
    int radix, lanes;
    void (*tile)(const TileTask&);
};

// The error of a term is at most 2·(digits + 2)·2^(−radix·digits) with signed digits, and four times that
// with unsigned ones.
inline int digits_for(int bits, int radix) {
    const int spare = 33 - __builtin_clz(bits / radix + 3) + 2 * (radix == UNSIGNED_RADIX);
    return (bits + spare + radix - 1) / radix;
}

// With RESIDUES nothing is multiplied in digits, which suits a CPU without fused multiply-add.
enum class Engine { CHEAPER, DIGITS, RESIDUES };

struct Kernel {
    std::string name;
    const Vectors* vectors;
    DigitKernel digits;
    Engine engine;
};

const Kernel& kernel();
// The best first.
std::vector<std::string> kernel_names();
bool use_kernel(const std::string& name);

}  // namespace mp
