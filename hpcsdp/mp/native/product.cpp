// Scaling a product into fixed point, and choosing the engine and the width for it.
// Every choice rests on the operands and the kernel alone, so a product is the same on any rank.
#include "product.h"

#include <optional>

#include "engines.h"
#include "entrywise.h"
#include "residues.h"

namespace mp {
namespace {

enum class Engine { CHEAPER, DIGITS, RESIDUES };

struct Kernel {
    std::string name;
    DigitKernel digits;
    Engine engine;
};

const std::vector<Kernel>& kernels() {
    static const std::vector<Kernel> all = [] {
        // The portable tiles give the same digits and share one cost, so results do not depend on which runs.
        const DigitKernel generic{48, 4, tile_fma_generic, 0.09}, emulated{52, 8, tile_ifma_emulated, 0.07};
        DigitKernel portable = generic;
        Engine engine = Engine::CHEAPER;
        std::vector<Kernel> list;
#ifdef HPCSDP_X86
        const bool avx512 = __builtin_cpu_supports("avx512f");
        if (avx512 && __builtin_cpu_supports("avx512ifma"))
            list.push_back({"ifma", {52, 8, tile_ifma, emulated.pair_cost}, engine});
        if (avx512) portable = {48, 8, tile_fma_avx512, generic.pair_cost};
        else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) portable.tile = tile_fma_avx2;
        else engine = Engine::RESIDUES;
#endif
        list.push_back({"portable", portable, engine});
        list.push_back({"portable-digits", portable, Engine::DIGITS});
        list.push_back({"portable-generic", generic, Engine::DIGITS});
        list.push_back({"portable-residues", portable, Engine::RESIDUES});
        list.push_back({"ifma-emulated", emulated, Engine::DIGITS});
        if (list[0].name == "ifma") list.push_back({"ifma-digits", list[0].digits, Engine::DIGITS});
        return list;
    }();
    return all;
}

std::size_t chosen = 0;

// The exponent given to a zero: far below any other, and safe to add a few times.
constexpr Int ABSENT = -(Int(1) << 50), PRESENT = -(Int(1) << 45);
// Distances below the scale are cut off here, so that two of them add up in 16 bits.
constexpr int FAR = 16000;
// Beyond this many digit pairs in a sum, the signed tile's integers could overflow.
constexpr Int MOST_PAIRS = 30000;
constexpr int SPARE_BITS = 6, LOSS_STEP = 8, MOST_LOSS = 2048;

// A factor and the exponents of its entries, as [row][k].
struct Scaled : Factor {
    std::vector<Int> exponents;

    void read(View from) {
        view = from;
        const Int depth = view.columns;
        exponents.resize(view.rows * depth), inner.resize(depth), outer.resize(view.rows);
        begin.assign(view.rows, depth), end.assign(view.rows, 0);
        for (Int i = 0; i < view.rows; ++i)
            for (Int k = 0; k < depth; ++k) {
                const Word head = view.head(i, k);
                exponents[i * depth + k] = head ? exponent_of(head) : ABSENT;
                if (head) begin[i] = std::min(begin[i], k), end[i] = k + 1;
            }
    }

    void scale_rows() {
        for (Int i = 0; i < view.rows; ++i) {
            Int top = PRESENT;
            for (Int k = begin[i]; k < end[i]; ++k) top = std::max(top, exponents[i * view.columns + k] + inner[k]);
            outer[i] = top;
        }
    }

    // Bring every row and then every column of this factor to size 1; the other takes up the columns' scales.
    void level_against(Scaled& other) {
        std::fill(inner.begin(), inner.end(), 0);
        scale_rows();
        std::fill(other.inner.begin(), other.inner.end(), ABSENT);
        for (Int i = 0; i < view.rows; ++i)
            for (Int k = begin[i]; k < end[i]; ++k)
                other.inner[k] = std::max(other.inner[k], exponents[i * view.columns + k] - outer[i]);
        for (Int k = 0; k < view.columns; ++k) inner[k] = other.inner[k] > PRESENT ? -other.inner[k] : 0;
        other.scale_rows();
    }

    std::int16_t below_scale(Int i, Int k) const {
        return std::int16_t(std::min<Int>(FAR, -exponents[i * view.columns + k] - shift(i, k)));
    }
};

struct Plan {
    double cost;
    int bits, allowed;
    bool residues;
};

class Planner {
public:
    Scaled a, b;
    std::vector<std::int16_t> losses;
    Int loss_step;

    Plan prepare(View out, View left, View right, Part part) {
        a.read(left), b.read(right.transposed());
        m_ = out.rows, n_ = out.columns, depth_ = left.columns, limbs_ = out.limbs, part_ = part;
        // Levelling one factor loses nothing if its sizes are a row's times a column's, so try both.
        const bool right_first = b.span(0, 1).end - b.span(0, 1).begin == depth_ && b.begin.back() == 0;
        const Plan first = attempt(right_first);
        if (first.allowed <= 32 && !redone_) return first;
        kept_losses_.swap(losses), kept_[0] = a, kept_[1] = b;
        const Plan second = attempt(!right_first);
        if (second.cost <= first.cost) return second;
        kept_losses_.swap(losses), std::swap<Factor>(kept_[0], a), std::swap<Factor>(kept_[1], b);
        return first;
    }

private:
    typedef std::int16_t Shorts __attribute__((vector_size(16), aligned(2), may_alias));

    Plan attempt(bool level_right) {
        level_right ? b.level_against(a) : a.level_against(b);
        measure_losses();
        return cheapest();
    }

    // A product in which + is min and × is +, eight columns at a time.
    void measure_losses() {
        loss_step = (n_ + 7) / 8 * 8;
        losses.resize(m_ * loss_step), row_.resize(depth_), columns_.assign(depth_ * loss_step, FAR);
        for (Int j = 0; j < n_; ++j)
            for (Int k = b.begin[j]; k < b.end[j]; ++k) columns_[(j / 8 * depth_ + k) * 8 + j % 8] = b.below_scale(j, k);
        for (Int i = 0; i < m_; ++i) {
            for (Int k = a.begin[i]; k < a.end[i]; ++k) {
                const std::int16_t distance = a.below_scale(i, k);
                row_[k].lanes = Shorts{} + distance;
            }
            for (Int j = 0; j < (part_ == Part::ALL ? n_ : i + 1); j += 8) {
                const Shorts* column = reinterpret_cast<const Shorts*>(&columns_[j * depth_]);
                Shorts least = Shorts{} + FAR;
                for (Int k = a.begin[i]; k < a.end[i]; ++k) {
                    const Shorts sum = row_[k].lanes + column[k];
                    least = sum < least ? sum : least;
                }
                *reinterpret_cast<Shorts*>(&losses[i * loss_step + j]) = least;
            }
        }
    }

    // A wider fixed point costs every entry; a narrower one leaves more of them to floating point.
    Plan cheapest() {
        Int terms_by_loss[MOST_LOSS / LOSS_STEP + 2] = {}, terms = 0, entries = 0;
        for (Int i = 0; i < m_; ++i)
            for (Int j = 0; j < (part_ == Part::ALL ? n_ : i + 1); ++j) {
                const Int overlap = std::min(a.end[i], b.end[j]) - std::max(a.begin[i], b.begin[j]);
                const int loss = losses[i * loss_step + j];
                if (overlap <= 0 || loss >= FAR) continue;
                terms_by_loss[(std::min(loss, MOST_LOSS + 1) + LOSS_STEP - 1) / LOSS_STEP] += overlap;
                terms += overlap, ++entries;
            }
        const double float_cost = 8 + 0.25 * limbs_ * limbs_;
        const int needed = 64 * (limbs_ - 1) + SPARE_BITS + (64 - __builtin_clzll(depth_));
        Plan best{1e300, 0, 0, false};
        Int left = terms;
        for (int loss = 0; loss <= MOST_LOSS && (left || !loss); loss += LOSS_STEP) {
            if (loss && !terms_by_loss[loss / LOSS_STEP]) continue;
            left -= terms_by_loss[loss / LOSS_STEP];
            Plan plan = fixed_point(needed + loss, double(terms), double(entries));
            plan.cost += float_cost * double(left), plan.allowed = loss;
            if (plan.cost < best.cost) best = plan, redone_ = left;
        }
        return best;
    }

    // The modelled nanoseconds of the cheaper engine.
    Plan fixed_point(int bits, double terms, double entries) const {
        const Kernel& kernel = kernels()[chosen];
        const double digits = digit_count(kernel.digits, bits), primes = Moduli::count_for(bits, depth_);
        const double inputs = double((m_ + n_) * depth_), outputs = double(m_ * n_);
        const double by_digits = terms * kernel.digits.pair_cost * digits * (digits + 1) / 2 + digits * (1.5 * inputs + 2.5 * entries);
        const double by_residues = primes * (0.055 * outputs * double(depth_) + 300) +
                                   (inputs + 1.5 * outputs) * primes * (1.2 + 0.028 * primes);
        bool residues = kernel.engine == Engine::RESIDUES;
        if (kernel.engine == Engine::CHEAPER) residues = has_blas() && by_residues < by_digits;
        if (kernel.digits.radix == 48 && digits * double(depth_) > MOST_PAIRS) residues = true;
        return {residues ? by_residues : by_digits, bits, 0, residues};
    }

    struct Lanes {
        Shorts lanes;
    };
    Int m_, n_, depth_, redone_;
    int limbs_;
    Part part_;
    std::vector<Lanes> row_;
    std::vector<std::int16_t> columns_, kept_losses_;
    Factor kept_[2];
};

// The same matrix with numbers of so many limbs: its top limbs, or a longer copy in `holder`.
View with_limbs(View view, int limbs, std::optional<Temporary>& holder) {
    if (view.limbs >= limbs) return {view.data + view.limbs - limbs, view.rows, view.columns, view.down, view.across, limbs};
    holder.emplace(view.rows, view.columns, limbs);
    entrywise(COPY, *holder, view, view, 0);
    return *holder;
}

}  // namespace

void product(View out, View a, View b, Store store, Part part) {
    require(out.rows == a.rows && out.columns == b.columns && a.columns == b.rows, "the shapes of the factors do not match");
    require(part == Part::ALL || out.rows == out.columns, "a symmetric product must be square");
    if (out.empty()) return;
    static thread_local Planner planner;
    std::optional<Temporary> a_holder, b_holder;
    a = with_limbs(a, out.limbs, a_holder), b = with_limbs(b, out.limbs, b_holder);
    // Packing a thin product would cost more than it saves.
    const bool thin = std::min(out.rows, out.columns) < 3 || a.columns < 3 || out.rows * out.columns * a.columns < 100;
    const Plan plan = thin ? Plan{} : planner.prepare(out, a, b, part);
    const Product task{out, store, part, Field(out.limbs), planner.a, planner.b, planner.losses.data(), planner.loss_step, plan.allowed};
    if (!thin) plan.residues ? residue_product(task, plan.bits) : digit_product(task, kernels()[chosen].digits, plan.bits);

    Word value[MAX_LIMBS + 1];
    for (Int i = 0; i < out.rows; ++i)
        for (Int j = 0; j < out.columns && task.wanted(i, j); ++j) {
            Int begin = 0, end = a.columns;
            if (!thin) {
                if (task.losses[i * task.loss_step + j] <= plan.allowed) continue;
                begin = std::max(task.a.begin[i], task.b.begin[j]), end = std::min(task.a.end[i], task.b.end[j]);
            }
            if (begin < end) task.field.dot(value, a.at(i, begin), a.across, b.at(begin, j), b.down, end - begin);
            else set_zero(value, out.limbs);
            task.put(i, j, value);
        }
}

std::vector<std::string> kernel_names() {
    std::vector<std::string> names;
    for (const Kernel& kernel : kernels()) names.push_back(kernel.name);
    return names;
}

bool use_kernel(const std::string& name) {
    for (std::size_t index = 0; index < kernels().size(); ++index)
        if (kernels()[index].name == name) return chosen = index, true;
    return false;
}

std::string kernel_name() { return kernels()[chosen].name; }

}  // namespace mp
