// A matrix of numbers inside someone else's buffer.
#pragma once

#include <stdexcept>
#include <vector>

#include "number.h"

namespace mp {

struct View {
    Word* data;
    Int rows, columns;
    Int down, across;  // strides, in words
    int limbs;

    Word* at(Int row, Int column) const { return data + row * down + column * across; }
    Word head(Int row, Int column) const { return at(row, column)[limbs]; }
    bool empty() const { return !rows || !columns; }
    View transposed() const { return {data, columns, rows, across, down, limbs}; }
    View part(Int row, Int column, Int height, Int width) const {
        return {at(row, column), height, width, down, across, limbs};
    }
    // Rows and columns both backwards, which makes an upper triangle a lower one.
    View reversed() const { return {at(rows - 1, columns - 1), rows, columns, -down, -across, limbs}; }
};

// A matrix of zeros in a buffer of its own.
struct Temporary : View {
    std::vector<Word> words;

    Temporary(Int height, Int width, int length)
        : View{nullptr, height, width, width * (length + 1), length + 1, length},
          words(height * width * (length + 1)) {
        data = words.data();
    }
    Temporary(const Temporary&) = delete;
};

inline void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

// Room for `count` values in a buffer that is kept between calls, on a boundary fit for any vector.
// A call into the kernel holds Python's lock, so such a buffer has one user at a time.
template <class T>
T* room(std::vector<T>& buffer, Int count) {
    if (Int(buffer.size()) < count + 64) {
        buffer = std::vector<T>();
        buffer.resize(count + 64);
    }
    return reinterpret_cast<T*>((reinterpret_cast<std::uintptr_t>(buffer.data()) + 63) & ~std::uintptr_t(63));
}

}  // namespace mp
