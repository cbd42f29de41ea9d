// Many dot products at once. Each has an error below 2^-precision times the sum of its terms' sizes.
#pragma once

#include "product.h"

namespace mp {

// Row j of the column `out` gets Σ a(j, k)·b(j, k), or loses it. A stride `a.down` of 0 is the fastest.
void row_dots(View out, View a, View b, Store store);

}  // namespace mp
