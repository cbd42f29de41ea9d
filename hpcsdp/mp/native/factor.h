// Factorisations and triangular solves, halved recursively so that nearly all their work is products.
#pragma once

#include <optional>

#include "view.h"

namespace mp {

// 2^exponent times the unit vector `index`: its square was added to the matrix.
struct Lift {
    Int index, exponent;
};

// Overwrite a symmetric matrix by its Cholesky factor; return the pivot that is not positive, or −1.
// With a threshold, a pivot below it times the geometric mean of the earlier ones is lifted by about that
// mean. Pivots are compared as if the matrix had been scaled to a unit diagonal.
Int cholesky(View a, std::optional<double> log2_threshold, std::vector<Lift>& lifts);
// rhs = L⁻¹·rhs, or L⁻ᵀ·rhs. Only the lower triangle is read, and with `unit` not its diagonal.
void solve_triangular(View lower, View rhs, bool transposed, bool unit);
// out = L⁻¹, such that out·L is near the identity entry by entry.
void invert_lower(View out, View lower);
// Overwrite a square or tall matrix by L and U with a[order] = L·U; false if it is singular.
bool lu(View a, std::vector<Int>& order);

}  // namespace mp
