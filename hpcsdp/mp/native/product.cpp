// Choosing the engine and the width of the fixed point for a product.
// Every choice rests on the operands and the kernel alone, so a product is the same on any rank.
#include "product.h"

#include <optional>

#include "dots.h"
#include "engines.h"
#include "entrywise.h"
#include "residues.h"

namespace mp {
namespace {

// Beyond this many digit pairs in a sum, the signed tile's integers could overflow.
constexpr Int MOST_PAIRS = 20000;
constexpr int LOSS_STEP = 4, MOST_LOSS = 2048, USUAL_LOSS = 12;

// Costs are modelled nanoseconds.
struct Plan {
    double cost;
    int bits, allowed;
    bool residues;
};

class Planner {
public:
    Planner(const Scaling& scaling, int limbs, Part part)
        : m_(scaling.a.view.rows),
          n_(scaling.b.view.rows),
          depth_(scaling.a.view.columns),
          limbs_(limbs),
          part_(part) {
        entries_ = double(m_ * n_ - (part == Part::ALL ? 0 : n_ * n_ / 2));
        terms_ = double(depth_) * density(scaling.a) * density(scaling.b);
    }

    // The cheaper engine, for entries that lose at most so many bits.
    Plan fixed_point(int loss) const {
        const Kernel& kernel = mp::kernel();
        const int bits = sum_bits(limbs_, depth_) + loss;
        const double digits = digits_for(bits, kernel.digits.radix), primes = Moduli::count_for(bits, depth_);
        const double inputs = double((m_ + n_) * depth_), outputs = double(m_ * n_);
        const bool is_signed = kernel.digits.radix == SIGNED_RADIX;
        const double term = is_signed ? 0.11 * digits * (1 + digits / 4) : 0.031 * digits * digits;
        const double by_digits = entries_ * terms_ * term + digits * (inputs + 1.5 * entries_);
        const double by_residues = primes * (0.05 * outputs * double(depth_) + 300) +
                                   (inputs + 1.5 * outputs) * primes * (0.8 + 0.028 * primes);
        bool residues = kernel.engine == Engine::RESIDUES;
        if (kernel.engine == Engine::CHEAPER) residues = has_blas() && by_residues < by_digits;
        if (is_signed && digits * double(depth_) > MOST_PAIRS) residues = true;
        return {residues ? by_residues : by_digits, bits, loss, residues};
    }

    // A wider fixed point costs every entry; a narrower one leaves more of them to floating point.
    Plan cheapest(const Scaling& scaling) const {
        if (scaling.worst <= USUAL_LOSS) return fixed_point(scaling.worst);
        const int bins = (std::min(scaling.worst, MOST_LOSS) + LOSS_STEP - 1) / LOSS_STEP + 1;
        Int counts[MOST_LOSS / LOSS_STEP + 2], left = 0;
        std::fill_n(counts, bins + 1, 0);
        for (Int i = 0; i < m_; ++i)
            for (Int j = 0; j < width_of(part_, i, n_); ++j)
                if (const int loss = scaling.losses[i * scaling.loss_step + j]; loss < FAR)
                    ++counts[std::min(bins, (loss + LOSS_STEP - 1) / LOSS_STEP)], ++left;
        Plan best{1e300, 0, 0, false};
        for (int bin = 0; bin < bins; ++bin) {
            if (bin && !counts[bin]) continue;
            left -= counts[bin];
            Plan plan = fixed_point(bin * LOSS_STEP);
            plan.cost += double(left) * terms_ * (8 + 0.25 * limbs_ * limbs_);
            if (plan.cost < best.cost) best = plan;
        }
        return best;
    }

private:
    static double density(const Factor& factor) {
        Int filled = 0;
        for (const Range& range : factor.filled) filled += std::max<Int>(0, range.end - range.begin);
        return double(filled) / double(factor.view.rows * factor.view.columns);
    }

    Int m_, n_, depth_;
    int limbs_;
    Part part_;
    double entries_, terms_;
};

// Multiply in fixed point, and tell which entries that left out; nothing if it cannot be done.
std::optional<Product> fixed_product(View out, View a, View b, Store store, Part part) {
    static Scaler scaler;
    static Scaling first, second;
    if (!scaler.read(a, b.transposed())) return std::nullopt;
    scaler.level(first, scaler.right_is_full(), part);
    const Planner planner(first, out.limbs, part);
    const Scaling* scaling = &first;
    Plan plan = planner.cheapest(first);
    if (first.worst > USUAL_LOSS && plan.cost > 1.25 * planner.fixed_point(USUAL_LOSS).cost) {
        scaler.level(second, !scaler.right_is_full(), part);
        if (const Plan other = planner.cheapest(second); other.cost < plan.cost)
            plan = other, scaling = &second;
    }
    const Product task{out, store, part, *scaling, plan.allowed};
    plan.residues ? residue_product(task, plan.bits) : digit_product(task, kernel().digits, plan.bits);
    return task;
}

// The entries that fixed point left out.
void finish_in_floating_point(const Product& task) {
    const View out = task.out, a = task.scaling.a.view, b = task.scaling.b.view;
    const Field field(out.limbs);
    Word value[MAX_LIMBS + 1];
    for (Int i = 0; i < out.rows; ++i)
        for (Int j = 0; j < width_of(task.part, i, out.columns); ++j) {
            if (task.is_fixed(i, j)) continue;
            const auto [begin, end] = overlap(task.scaling.a.filled[i], task.scaling.b.filled[j]);
            Word *entry = out.at(i, j), *target = task.store == Store::ASSIGN ? entry : value;
            if (begin >= end) set_zero(target, out.limbs);
            else field.dot(target, a.at(i, begin), a.across, b.at(j, begin), b.across, end - begin);
            if (task.store != Store::ASSIGN)
                field.add_(entry, entry, value, task.store == Store::SUBTRACT, out.limbs);
        }
}

// Line by line along the longer side.
void thin_product(View out, View a, View b, Store store, Part part) {
    if (part == Part::ALL && out.rows < out.columns)
        return thin_product(out.transposed(), b.transposed(), a.transposed(), store, part);
    for (Int j = 0; j < out.columns; ++j) {
        const Int top = part == Part::ALL ? 0 : j, rows = out.rows - top;
        const View column{b.at(0, j), rows, b.rows, 0, b.down, b.limbs};
        row_dots(out.part(top, j, rows, 1), column, a.part(top, 0, rows, a.columns), store);
    }
}

// The same matrix with numbers of so many limbs: its top limbs, or a longer copy in `holder`.
View with_limbs(View view, int limbs, std::optional<Temporary>& holder) {
    if (view.limbs >= limbs)
        return {view.data + view.limbs - limbs, view.rows, view.columns, view.down, view.across, limbs};
    holder.emplace(view.rows, view.columns, limbs);
    entrywise(COPY, *holder, view, view, 0);
    return *holder;
}

}  // namespace

void product(View out, View a, View b, Store store, Part part) {
    require(out.rows == a.rows && out.columns == b.columns && a.columns == b.rows,
            "the shapes of the factors do not match");
    if (out.empty()) return;
    std::optional<Temporary> a_holder, b_holder;
    a = with_limbs(a, out.limbs, a_holder), b = with_limbs(b, out.limbs, b_holder);
    // Packing a thin product would cost more than it saves.
    if (std::min(out.rows, out.columns) < 3 || a.columns < 2 || out.rows * out.columns * a.columns < 48)
        return thin_product(out, a, b, store, part);
    const std::optional<Product> fixed = fixed_product(out, a, b, store, part);
    if (!fixed) return thin_product(out, a, b, store, part);
    if (fixed->scaling.any_far || fixed->scaling.worst > fixed->allowed) finish_in_floating_point(*fixed);
}

}  // namespace mp
