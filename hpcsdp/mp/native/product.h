// Matrix products. Each entry has an error below 2^-precision·(|A|·|B|), as in floating point.
#pragma once

#include <string>

#include "view.h"

namespace mp {

enum class Store { ASSIGN, SUBTRACT };
enum class Part { ALL, LOWER };

// out = a·b or out −= a·b, at the precision of `out`, which overlaps neither.
void product(View out, View a, View b, Store store = Store::ASSIGN, Part part = Part::ALL);

// The kernels that this CPU can run, the best first.
std::vector<std::string> kernel_names();
bool use_kernel(const std::string& name);
std::string kernel_name();

}  // namespace mp
