#include "entrywise.h"

#include <initializer_list>

namespace mp {
namespace {

void broadcast(View& out, View& a, View& b, bool sums) {
    Int rows = out.rows, columns = out.columns;
    for (const View* view : {&a, &b}) {
        if (sums && rows == 1) rows = view->rows;
        if (sums && columns == 1) columns = view->columns;
    }
    for (View* view : {&out, &a, &b}) {
        if (view->rows == 1) view->rows = rows, view->down = 0;
        if (view->columns == 1) view->columns = columns, view->across = 0;
        require(view->rows == rows && view->columns == columns, "the shapes of the operands do not match");
    }
}

template <class Function>
void each(View out, View a, View b, Function function) {
    for (Int i = 0; i < out.rows; ++i)
        for (Int j = 0; j < out.columns; ++j) function(out.at(i, j), a.at(i, j), b.at(i, j));
}

void add_products(const Field& field, View out, View a, View b, Int shift) {
    Word term[MAX_LIMBS + 1];
    if (out.columns == 1 || (out.across && !out.down))
        out = out.transposed(), a = a.transposed(), b = b.transposed();
    const Int terms = out.across ? 1 : out.columns;
    if (!out.across) out.columns = 1;
    each(out, a, b, [&](Word* z, const Word* x, const Word* y) {
        if (terms == 1) field.multiply(term, x, y);
        else field.dot(term, x, a.across, y, b.across, terms);
        scale(term, field.limbs, shift);
        field.add(z, z, term);
    });
}

}  // namespace

void entrywise(Operation op, View out, View a, View b, Int shift) {
    const int L = out.limbs;
    require(op == COPY || (a.limbs == L && b.limbs == L), "the precisions of the operands differ");
    broadcast(out, a, b, op == ADD_PRODUCT || op == ADD_TO);
    if (out.empty()) return;
    const Field field(L);
    Word term[MAX_LIMBS + 1];
    using In = const Word*;
    const auto assign = [&](auto function) {
        each(out, a, b, [&](Word* z, In x, In y) { function(z, x, y), scale(z, L, shift); });
    };
    switch (op) {
        case COPY: return assign([&](Word* z, In x, In) { convert(z, L, x, a.limbs); });
        case ADD: return assign([&](Word* z, In x, In y) { field.add(z, x, y); });
        case SUBTRACT: return assign([&](Word* z, In x, In y) { field.subtract(z, x, y); });
        case MULTIPLY: return assign([&](Word* z, In x, In y) { field.multiply(z, x, y); });
        case DIVIDE: return assign([&](Word* z, In x, In y) { divide(z, x, y, L); });
        case SQRT: return assign([&](Word* z, In x, In) { square_root(z, x, L); });
        case ADD_PRODUCT: return add_products(field, out, a, b, shift);
        case ADD_TO:
            return each(out, a, b, [&](Word* z, In x, In) {
                copy(term, x, L), scale(term, L, shift), field.add(z, z, term);
            });
    }
    require(false, "there is no such operation");
}

void max_abs(Word* largest, View a) {
    const Word* best = largest;
    each(a, a, a, [&](const Word* x, const Word*, const Word*) {
        if (compare_magnitudes(x, best, a.limbs) > 0) best = x;
    });
    copy(largest, best, a.limbs);
    largest[a.limbs] &= ~Word(1);
}

void symmetrize(View out, View a) {
    require(a.rows == a.columns && out.rows == a.rows && out.columns == a.rows && out.limbs == a.limbs,
            "only a square matrix can be symmetrised");
    const Field field(a.limbs);
    for (Int i = 0; i < a.rows; ++i)
        for (Int j = 0; j <= i; ++j) {
            field.add(out.at(i, j), a.at(i, j), a.at(j, i));
            scale(out.at(i, j), a.limbs, -1);
            copy(out.at(j, i), out.at(i, j), a.limbs);
        }
}

}  // namespace mp
