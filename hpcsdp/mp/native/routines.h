// All the vector routines for one instruction set.
#pragma once

#include "lane_dots.h"
#include "tiles.h"

namespace mp {

template <class V>
static constexpr Vectors routines() {
    using L = Lanes<V>;
    return {L::WIDTH, L::balanced, L::biased, L::join, L::add, LaneDots<V>::dots, fma_tile<V>};
}

}  // namespace mp
