// The recursion of routes 2 and 3: one step for each time, on L latent processes.
//
// H picks the first component of each block for its latent, and V holds the blocks' v. Forward,
//
//     S ← Φ S Φᵀ,  f ← Φ f,  X = V - S H,  C = Hᵀ X,  μ = Hᵀ f;    S += X G Xᵀ,  f += X g
//
// where the caller makes the precision G and the weighted innovation g from μ, C and the data.
// The reverse pass is the smoother: ρ is the gradient by f, and N is minus the Hessian.
//
// The number type T is a double, or a Vec of independent series.
#pragma once

#include "layout.hpp"

namespace specgp::SPECGP_ISA {

// What the reverse pass needs of one step: S and f after it, and X, G and g.
template <class T, class Shape>
struct Step {
  View<T, decltype(Shape::P)> s;
  View<T, Fixed<1>> f;
  View<T, decltype(Shape::L)> x, precision;
  View<T, Fixed<1>> g;

  SPECGP_INLINE static Index size(const Shape &k) { return k.P * (k.P + 1 + k.L) + k.L * (k.L + 1); }

  SPECGP_INLINE Step(const Shape &k, T *tape, Index n)
      : s{tape + n * size(k), k.P},
        f{s.data + k.P * k.P, {}},
        x{f.data + k.P, k.L},
        precision{x.data + k.P * k.L, k.L},
        g{precision.data + k.L * k.L, {}} {}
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
  Matrix<T, Latents> mu{k.L}, g{k.L};
  Matrix<T, Latents, Latents> covariance{k.L, k.L}, precision{k.L, k.L};  // C and G

  SPECGP_INLINE Filter(const Shape &shape, const Model &model) : Base(shape, model) {}

  // Move to time n, and set μ and C. `v` has one entry for each state.
  SPECGP_INLINE void predict(Index n, const T *v) {
    auto &s = this->matrix_;
    this->template carry<false>(n);
    each(k.L, [&](Index l) SPECGP_LAMBDA {
      mu(l) = -T{};  // adding to -0 costs nothing
      each(k.P, [&](Index i) SPECGP_LAMBDA { x_(i, l) = -T{}; });
      each(k.L, [&](Index j) SPECGP_LAMBDA { covariance(l, j) = -T{}; });
    });
    k.each_slot([&](const Slot &, auto size, Index offset, Index l) SPECGP_LAMBDA {
      each(size, [&](Index i) SPECGP_LAMBDA { x_(offset + i, l) += v[offset + i]; });
      each(k.P, [&](Index i) SPECGP_LAMBDA { x_(i, l) -= s(offset, i); });
      mu(l) += this->vector_(offset);
    });
    k.each_slot([&](const Slot &, auto, Index offset, Index l) SPECGP_LAMBDA {
      each(k.L, [&](Index j) SPECGP_LAMBDA { covariance(l, j) += x_(offset, j); });
    });
  }

  // Take in the data, once G and g are set. The tape may be null.
  SPECGP_INLINE void update(Index n, T *tape) {
    auto &s = this->matrix_;
    auto &f = this->vector_;
    each(k.P, [&](Index i) SPECGP_LAMBDA {
      each(k.L, [&](Index l) SPECGP_LAMBDA {
        gain_(l) = total_of(k.L, [&](Index j) SPECGP_LAMBDA { return x_(i, j) * precision(j, l); });
        f(i) += x_(i, l) * g(l);
      });
      each(k.P, [&](Index j) SPECGP_LAMBDA {
        if (j > i) return;
        s(i, j) += total_of(k.L, [&](Index l) SPECGP_LAMBDA { return gain_(l) * x_(j, l); });
        s(j, i) = s(i, j);
      });
    });
    if (!tape) return;
    const Step<T, Shape> step(k, tape, n);
    each(k.P, k.P, [&](Index i, Index j) SPECGP_LAMBDA { step.s(i, j) = s(i, j); });
    each(k.P, k.L, [&](Index i, Index l) SPECGP_LAMBDA { step.x(i, l) = x_(i, l); });
    each(k.L, k.L, [&](Index i, Index j) SPECGP_LAMBDA { step.precision(i, j) = precision(i, j); });
    each(k.P, [&](Index i) SPECGP_LAMBDA { step.f(i) = f(i); });
    each(k.L, [&](Index l) SPECGP_LAMBDA { step.g(l) = g(l); });
  }

 private:
  Matrix<T, States, Latents> x_{k.P, k.L};
  Matrix<T, Latents> gain_{k.L};
};

// The reverse of Filter, for -(ln det K + weight · χ²) / 2.
template <class T, class Shape>
class Smoother : public Recursion<T, Shape> {
  using Base = Recursion<T, Shape>;
  using Base::k;
  using typename Base::Latents;
  using typename Base::States;

 public:
  Matrix<T, Latents> pull{k.L}, z{k.L};                                  // Xᵀ ρ and g - G Xᵀ ρ
  Matrix<T, Latents, Latents> explained{k.L, k.L}, precision{k.L, k.L};  // Xᵀ N X and G + G Xᵀ N X G

  SPECGP_INLINE Smoother(const Shape &shape, const Model &model, T *tape, double weight)
      : Base(shape, model), tape_(tape), weight_(weight) {}

  // Undo the update at time n, setting the four results above and adding to v̄.
  SPECGP_INLINE void undo_update(Index n, T *v_bar) {
    auto &hessian = this->matrix_;
    auto &rho = this->vector_;
    const Step<T, Shape> step(k, tape_, n);
    multiply(nx_, k.P, k.P, k.L, hessian, step.x);
    multiply(gain_, k.P, k.L, k.L, nx_, step.precision);
    each(k.L, [&](Index l) SPECGP_LAMBDA {
      pull(l) = total_of(k.P, [&](Index i) SPECGP_LAMBDA { return step.x(i, l) * rho(i); });
    });
    const auto x_transposed = [&](Index l, Index i) SPECGP_LAMBDA { return step.x(i, l); };
    multiply(explained, k.L, k.P, k.L, x_transposed, nx_);
    multiply(inner_, k.L, k.L, k.L, explained, step.precision);
    multiply(precision, k.L, k.L, k.L, step.precision, inner_);
    each(k.L, [&](Index l) SPECGP_LAMBDA {
      z(l) = step.g(l);
      each(k.L, [&](Index j) SPECGP_LAMBDA {
        z(l) -= step.precision(l, j) * pull(j);
        precision(l, j) += step.precision(l, j);
      });
    });
    // With Z = N X G - H precision / 2:  V̄ = Z + weight (ρ + H z / 2) zᵀ,  N -= Z Hᵀ + H Zᵀ.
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
          return total_of(k.P, [&](Index p) SPECGP_LAMBDA { return other(p) * past.s(offset + j, p); });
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
