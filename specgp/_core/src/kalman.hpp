// The recursion of every route but row by row: one step for each time, on L latent processes.
//
// H picks the first component of each block for its latent, and V holds the blocks' v. Forward,
//
//     S ← Φ S Φᵀ,  f ← Φ f,  X = V - S H,  C = Hᵀ X,  μ = Hᵀ f;    S += X̃ k X̃ᵀ,  f += X̃ g
//
// with X̃ = X Y. From μ, C and the data, the caller makes L independent measurements: their
// directions Y, precisions k and weighted innovations g. Y k Yᵀ is never formed, because rounding
// it would cost digits whenever the data cannot tell the latents apart.
//
// The reverse pass is the smoother: ρ is the gradient by f, and N is minus the Hessian. The number
// type T is a double, or a Vec of independent series.
#pragma once

#include "layout.hpp"

namespace specgp::SPECGP_ISA {

// Y[i, j]. One latent has the direction 1.
template <class Latents, class Basis>
SPECGP_INLINE auto direction(Latents, const Basis &basis, Index i, Index j) {
  if constexpr (std::is_same_v<Latents, Fixed<1>>)
    return 1.0;
  else
    return basis(i, j);
}

// What the reverse pass needs of one step: S and f after it, and X̃, k, g and Y.
template <class T, class Shape>
struct Step {
  View<T, decltype(Shape::P)> s;
  View<T, Fixed<1>> f;
  View<T, decltype(Shape::L)> x;
  View<T, Fixed<1>> precision, g;
  View<T, decltype(Shape::L)> basis;

  static constexpr bool kHasBasis = !std::is_same_v<decltype(Shape::L), Fixed<1>>;

  SPECGP_INLINE static Index size(const Shape &k) {
    return k.P * (k.P + 1 + k.L) + k.L * (2 + kHasBasis * k.L);
  }

  SPECGP_INLINE Step(const Shape &k, T *tape, Index n)
      : s{tape + n * size(k), k.P},
        f{s.data + k.P * k.P, {}},
        x{f.data + k.P, k.L},
        precision{x.data + k.P * k.L, {}},
        g{precision.data + k.L, {}},
        basis{g.data + k.L, k.L} {}
};

// What the two passes share: products with Φ.
template <class T, class Shape>
class Recursion {
 protected:
  using States = decltype(Shape::P);
  using Latents = decltype(Shape::L);

  SPECGP_INLINE Recursion(const Shape &shape, const Model &model)
      : k(shape), table_(model.table.data), times_(model.times) {}

  // put(i, Σⱼ Φ[i, j] get(j)), or with Φᵀ if Back, for the blocks that reach row `from` or beyond.
  template <bool Back, class Get, class Put>
  SPECGP_INLINE void apply_phi(Index n, Get get, Put put, Index from = 0) const {
    k.each_slot([&](const Slot &slot, auto size, Index offset, Index) SPECGP_LAMBDA {
      const double *phi = table_ + slot.block.entry * times_ + n;
      each(size, [&](Index i) SPECGP_LAMBDA {
        if (offset + i >= from)
          put(offset + i, total_of(size, [&](Index j) SPECGP_LAMBDA {
                return phi[(Back ? j * size + i : i * size + j) * times_] * get(offset + j);
              }));
      });
    });
  }

  // matrix ← Φ matrix Φᵀ and vector ← Φ vector, or with Φᵀ if Back. It leaves Φ matrix in half_
  // and the old vector in before_.
  template <bool Back>
  SPECGP_INLINE void carry(Index n) {
    each(k.P, [&](Index c) SPECGP_LAMBDA {
      before_(c) = vector_(c);
      apply_phi<Back>(
          n, [&](Index j) SPECGP_LAMBDA { return matrix_(j, c); },
          [&](Index i, T value) SPECGP_LAMBDA { half_(i, c) = value; });
    });
    each(k.P, [&](Index r) SPECGP_LAMBDA {
      apply_phi<Back>(
          n, [&](Index j) SPECGP_LAMBDA { return half_(r, j); },
          [&](Index i, T value) SPECGP_LAMBDA { matrix_(i, r) = matrix_(r, i) = value; }, r);
    });
    apply_phi<Back>(
        n, [&](Index j) SPECGP_LAMBDA { return before_(j); },
        [&](Index i, T value) SPECGP_LAMBDA { vector_(i) = value; });
  }

  const Shape k;
  Matrix<T, States, States> matrix_{k.P, k.P}, half_{k.P, k.P};
  Matrix<T, States> vector_{k.P}, before_{k.P};

 public:
  SPECGP_INLINE void restart() {
    each(k.P, [&](Index i) SPECGP_LAMBDA { vector_(i) = T{}; });
    each(k.P, k.P, [&](Index i, Index j) SPECGP_LAMBDA { matrix_(i, j) = T{}; });
  }

 private:
  const double *table_;
  Index times_;
};

template <class T, class Shape>
class Filter : public Recursion<T, Shape> {
  using Base = Recursion<T, Shape>;
  using Base::k;
  using typename Base::Latents;
  using typename Base::States;

 public:
  Matrix<T, Latents> mu{k.L}, precision{k.L}, g{k.L};
  Matrix<T, Latents, Latents> covariance{k.L, k.L}, basis{k.L, k.L};  // C and Y
  Matrix<T, States, Latents> x{k.P, k.L};

  SPECGP_INLINE Filter(const Shape &shape, const Model &model) : Base(shape, model) {}

  // Move to time n. `v` has one entry for each state.
  SPECGP_INLINE void predict(Index n, const T *v) {
    this->template carry<false>(n);
    project(v);
  }

  // Set X, μ and C from S and f.
  SPECGP_INLINE void project(const T *v) {
    each(k.L, [&](Index l) SPECGP_LAMBDA {
      mu(l) = -T{};  // adding to -0 costs nothing
      each(k.P, [&](Index i) SPECGP_LAMBDA { x(i, l) = -T{}; });
      each(k.L, [&](Index j) SPECGP_LAMBDA { covariance(l, j) = -T{}; });
    });
    k.each_slot([&](const Slot &, auto size, Index offset, Index l) SPECGP_LAMBDA {
      each(size, [&](Index i) SPECGP_LAMBDA { x(offset + i, l) += v[offset + i]; });
      each(k.P, [&](Index i) SPECGP_LAMBDA { x(i, l) -= this->matrix_(offset, i); });
      mu(l) += this->vector_(offset);
    });
    k.each_slot([&](const Slot &, auto, Index offset, Index l) SPECGP_LAMBDA {
      each(k.L, [&](Index j) SPECGP_LAMBDA { covariance(l, j) += x(offset, j); });
    });
  }

  // Take in the data, once Y, k and g are set. The tape may be null.
  SPECGP_INLINE void update(Index n, T *tape) {
    auto &s = this->matrix_;
    auto &f = this->vector_;
    multiply(turned_, k.P, k.L, k.L, x,
             [&](Index i, Index j) SPECGP_LAMBDA { return direction(k.L, basis, i, j); });
    each(k.P, [&](Index i) SPECGP_LAMBDA {
      each(k.L, [&](Index l) SPECGP_LAMBDA { f(i) += turned_(i, l) * g(l); });
      each(k.P, [&](Index j) SPECGP_LAMBDA {
        if (j > i) return;
        s(i, j) += total_of(k.L, [&](Index l) SPECGP_LAMBDA {
          return turned_(i, l) * precision(l) * turned_(j, l);
        });
        s(j, i) = s(i, j);
      });
    });
    if (!tape) return;
    const Step<T, Shape> step(k, tape, n);
    each(k.P, k.P, [&](Index i, Index j) SPECGP_LAMBDA { step.s(i, j) = s(i, j); });
    each(k.P, k.L, [&](Index i, Index l) SPECGP_LAMBDA { step.x(i, l) = turned_(i, l); });
    each(k.P, [&](Index i) SPECGP_LAMBDA { step.f(i) = f(i); });
    each(k.L, [&](Index l) SPECGP_LAMBDA { step.g(l) = g(l), step.precision(l) = precision(l); });
    if constexpr (Step<T, Shape>::kHasBasis)
      each(k.L, k.L, [&](Index i, Index j) SPECGP_LAMBDA { step.basis(i, j) = basis(i, j); });
  }

 private:
  Matrix<T, States, Latents> turned_{k.P, k.L};
};

// The reverse of Filter, for -(ln det K + weight · χ²) / 2.
template <class T, class Shape>
class Smoother : public Recursion<T, Shape> {
  using Base = Recursion<T, Shape>;
  using Base::k;
  using typename Base::Latents;
  using typename Base::States;

 public:
  // What explain() gives.
  Matrix<T, Latents> pull{k.L};
  Matrix<T, Latents, Latents> explained{k.L, k.L};
  // Aᵀ K⁻¹ r and Aᵀ K⁻¹ A at one time, where A maps the latents to the data.
  Matrix<T, Latents> z{k.L};
  Matrix<T, Latents, Latents> precision{k.L, k.L};

  SPECGP_INLINE Smoother(const Shape &shape, const Model &model, T *tape, double weight)
      : Base(shape, model), tape_(tape), weight_(weight) {}

  // For quantities that have the covariance x with the state, the later data add xᵀ ρ to their
  // mean and take xᵀ N x from their covariance.
  template <class Cross>
  SPECGP_INLINE void explain(const Cross &x) {
    const auto transposed = [&](Index l, Index i) SPECGP_LAMBDA { return x(i, l); };
    multiply(nx_, k.P, k.P, k.L, this->matrix_, x);
    multiply(explained, k.L, k.P, k.L, transposed, nx_);
    multiply(pull, k.L, k.P, Fixed<1>{}, transposed, this->vector_);
  }

  // Undo the update at time n, setting z and precision, and adding to v̄.
  SPECGP_INLINE void undo_update(Index n, T *v_bar) {
    auto &hessian = this->matrix_;
    auto &rho = this->vector_;
    const Step<T, Shape> step(k, tape_, n);
    const auto y = [&](Index i, Index j) SPECGP_LAMBDA { return direction(k.L, step.basis, i, j); };
    const auto k_yt = [&](Index i, Index j) SPECGP_LAMBDA { return step.precision(i) * y(j, i); };
    explain(step.x);
    // z = Y (g - k X̃ᵀ ρ),  precision = Y (I + k X̃ᵀ N X̃) k Yᵀ
    each(k.L, [&](Index l) SPECGP_LAMBDA {
      pull(l) = step.g(l) - step.precision(l) * pull(l);
      each(k.L, [&](Index j) SPECGP_LAMBDA { explained(l, j) *= step.precision(l); });
      explained(l, l) += 1.0;
    });
    multiply(z, k.L, k.L, Fixed<1>{}, y, pull);
    multiply(inner_, k.L, k.L, k.L, explained, k_yt);
    multiply(precision, k.L, k.L, k.L, y, inner_);
    multiply(gain_, k.P, k.L, k.L, nx_, k_yt);
    // With Z = N X̃ k Yᵀ - H precision / 2:  V̄ = Z + weight (ρ + H z / 2) zᵀ,  N -= Z Hᵀ + H Zᵀ.
    k.each_slot([&](const Slot &, auto size, Index offset, Index l) SPECGP_LAMBDA {
      each(k.L, [&](Index j) SPECGP_LAMBDA { gain_(offset, j) -= 0.5 * precision(l, j); });
      each(size, [&](Index i) SPECGP_LAMBDA {
        const T lever = i == 0 ? rho(offset) + 0.5 * z(l) : rho(offset + i);
        v_bar[offset + i] += gain_(offset + i, l) + weight_ * lever * z(l);
      });
      rho(offset) += z(l);
    });
    k.each_slot([&](const Slot &, auto, Index offset, Index l) SPECGP_LAMBDA {
      each(k.P, [&](Index i) SPECGP_LAMBDA {
        hessian(i, offset) -= i == offset ? 2 * gain_(i, l) : gain_(i, l);
        hessian(offset, i) = hessian(i, offset);
      });
    });
  }

  // Undo the move from time n - 1, and call add(entry, value) with each entry of
  // Φ̄ = N Φ S + weight ρ (f - S Φᵀ ρ)ᵀ.
  template <class Add>
  SPECGP_INLINE void undo_predict(Index n, Add add) {
    const Step<T, Shape> past(k, tape_, n - 1);
    this->template carry<true>(n);
    k.each_slot([&](const Slot &slot, auto size, Index offset, Index) SPECGP_LAMBDA {
      if (slot.block.white) return;
      each(size, [&](Index j) SPECGP_LAMBDA {
        const auto with_s = [&](auto other) SPECGP_LAMBDA {
          return total_of(k.P,
                          [&](Index p) SPECGP_LAMBDA { return other(p) * past.s(offset + j, p); });
        };
        const T lever = weight_ * (past.f(offset + j) -
                                   with_s([&](Index p) SPECGP_LAMBDA { return this->vector_(p); }));
        each(size, [&](Index i) SPECGP_LAMBDA {
          add(slot.block.entry + i * size + j,
              this->before_(offset + i) * lever +
                  with_s([&](Index p) SPECGP_LAMBDA { return this->half_(p, offset + i); }));
        });
      });
    });
  }

 private:
  T *tape_;
  double weight_;
  Matrix<T, States, Latents> nx_{k.P, k.L}, gain_{k.P, k.L};
  Matrix<T, Latents, Latents> inner_{k.L, k.L};
};

}  // namespace specgp::SPECGP_ISA
