// Each band's weights as if it shared no noise, one band to a vector lane.
//
// The whitened basis is X′ R with orthonormal X′. A band's weights are w = β v with unit normal v,
// and u = R w. With the QR factorisation [R β; I] = [Q₁; T⁻¹] T, and h = X′ᵀ K₀⁻¹ r,
//
//     Cov(u) = G = Q₁ Q₁ᵀ,   Cov(v, u) = P = T⁻¹ Q₁ᵀ,   u = G h,   v = P h
//
// All of these are bounded by 1, whatever β is. The weight of a masked cell has no prior: its row
// of I is zero, and its β is 1.
#pragma once

#include "regression.hpp"

namespace specgp::SPECGP_ISA {

using Lanes = View<Vec, Index>;

// The same memory, with a row for each entry.
inline Dense by_entry(Lanes a) {
  return {reinterpret_cast<double *>(a.data), a.columns * a.columns, kLanes, kLanes};
}

// c = a bᵀ for square matrices, which may both be upper triangular.
__attribute__((noinline)) inline void lane_dots(Lanes c, Lanes a, Lanes b, bool triangular) {
  const Index p = c.columns;
  const bool symmetric = a.data == b.data;
  each_run<3>(p, [&](Index i, auto height) SPECGP_LAMBDA {
    each_run<4>(symmetric ? i + height : p, [&](Index j, auto width) SPECGP_LAMBDA {
      Matrix<Vec, decltype(height), decltype(width)> total(height, width);
      const Index first = triangular ? std::max(i, j) : 0;
      const Vec *left = &a(i, first), *right = &b(j, first);
      for (Index k = first; k < p; ++k, ++left, ++right)
        each(width, height,
             [&](Index s, Index r) SPECGP_LAMBDA { total(r, s) += left[r * p] * right[s * p]; });
      each(height, width, [&](Index r, Index s) SPECGP_LAMBDA { c(i + r, j + s) = total(r, s); });
    });
  });
  for (Index i = 0; symmetric && i < p; ++i)
    for (Index j = 0; j < i; ++j) c(j, i) = c(i, j);
}

class BandWeights {
 public:
  double log_det = 0;  // Σ ln det TᵀT
  const Dense learnt;  // p × M: (1 - Var(v)) / β

  // `widths` and `priors` are p × M: |β|, and the diagonal of I.
  BandWeights(Dense r, Dense widths, Dense priors, bool keep_roots)
      : learnt(uninitialised(r.rows, widths.columns)),
        p(r.rows),
        size_(p * p),
        chunks_(padded(widths.columns) / kLanes) {
    roots_ = keep_roots ? zeros<Vec>(1.0 * chunks_ * size_) : nullptr;
    const Lanes t = work(), lower = work(), q1 = work(), spare = work();
    LogSum logs;
    Mask bad{};
    for (Index m = 0; m < widths.columns; m += kLanes) {
      const Mask real = first_lanes(widths.columns - m);
      const Lanes inverse = keep_roots ? root(m) : spare;
      for (Index i = 0; i < p; ++i) {  // the lower triangles stay zero
        for (Index j = i; j < p; ++j) {
          q1(i, j) = t(i, j) = r(i, j) * load(&widths(j, m));
          inverse(i, j) = lower(i, j) = Vec{};
        }
        inverse(i, i) = splat(1);
        lower(i, i) = real ? load(&priors(i, m)) : splat(1);
      }
      triangulate(t, lower);
      for (Index j = 0; j < p; ++j) {
        bad |= ~((t(j, j) > LogSum::kSmallest) & (t(j, j) < LogSum::kLargest));
        logs.add(t(j, j));
        t(j, j) = 1 / t(j, j);
      }
      divide(inverse, t), divide(q1, t);
      lane_dots(G(m), q1, q1, true);
      lane_dots(P(m), inverse, q1, true);
      // 1 - Var(v) is also β diag(P R), which does not cancel where the prior rules.
      for (Index j = 0; j < p; ++j) {
        const Lanes pull = P(m);
        Vec known = splat(1), slope{};
        for (Index k = j; k < p; ++k) known -= inverse(j, k) * inverse(j, k);
        for (Index k = 0; k <= j; ++k) slope += pull(j, k) * r(k, j);
        store(&learnt(j, m), known > kLittleLearnt ? known / load(&widths(j, m)) : slope);
      }
    }
    log_det = any(bad) ? kNaN : 2 * logs.total();
  }

  // Those of the bands from m on, which is a multiple of the vector width.
  Lanes G(Index m) const { return {g_ + m / kLanes * size_, p}; }
  Lanes P(Index m) const { return {p_ + m / kLanes * size_, p}; }
  Lanes root(Index m) const { return {roots_ + m / kLanes * size_, p}; }  // T⁻¹

  Lanes work() const { return {zeros<Vec>(size_), p}; }

  // G b or P b in every band, for b of p × M.
  Dense apply(Lanes (BandWeights::*matrix)(Index) const, Dense b) const {
    const Dense result = uninitialised(p, b.columns);
    for (Index m = 0; m < b.columns; m += kLanes) {
      const Lanes a = (this->*matrix)(m);
      each_run<4>(p, [&](Index i, auto height) SPECGP_LAMBDA {
        Matrix<Vec, decltype(height)> total(height);
        each(p, height,
             [&](Index j, Index r) SPECGP_LAMBDA { total(r) += a(i + r, j) * load(&b(j, m)); });
        each(height, [&](Index r) SPECGP_LAMBDA { store(&result(i + r, m), total(r)); });
      });
    }
    return result;
  }

 private:
  // Householder's reflections, for two upper triangles one above the other.
  void triangulate(Lanes top, Lanes lower) const {
    for (Index j = 0; j < p; ++j) {
      Vec norm = top(j, j) * top(j, j);
      for (Index i = 0; i <= j; ++i) norm += lower(i, j) * lower(i, j);
      norm = square_root(norm);
      const Vec head = top(j, j) + norm, scale = 1 / (norm * head);
      top(j, j) = norm;
      each_run<4>(
          p,
          [&](Index k, auto width) SPECGP_LAMBDA {
            Matrix<Vec, decltype(width)> along(width);
            each(width, [&](Index s) SPECGP_LAMBDA { along(s) = head * top(j, k + s); });
            each(j + 1, width, [&](Index i, Index s) SPECGP_LAMBDA {
              along(s) += lower(i, j) * lower(i, k + s);
            });
            each(width, [&](Index s) SPECGP_LAMBDA {
              along(s) *= scale;
              top(j, k + s) = head * along(s) - top(j, k + s);
            });
            each(j + 1, width, [&](Index i, Index s) SPECGP_LAMBDA {
              lower(i, k + s) -= along(s) * lower(i, j);
            });
          },
          j + 1);
    }
  }

  // x ← x T⁻¹ for an upper triangular x, where T's diagonal is inverted already.
  void divide(Lanes x, Lanes t) const {
    each_run<4>(p, [&](Index i, auto height) SPECGP_LAMBDA {
      for (Index j = i; j < p; ++j) {
        Matrix<Vec, decltype(height)> rest(height);
        each(height, [&](Index r) SPECGP_LAMBDA { rest(r) = x(i + r, j); });
        for (Index k = i; k < j; ++k)
          each(height, [&](Index r) SPECGP_LAMBDA { rest(r) -= x(i + r, k) * t(k, j); });
        each(height, [&](Index r) SPECGP_LAMBDA { x(i + r, j) = rest(r) * t(j, j); });
      }
    });
  }

  const Index p, size_, chunks_;
  Vec *g_ = scratch<Vec>(1.0 * chunks_ * size_), *p_ = scratch<Vec>(1.0 * chunks_ * size_);
  Vec *roots_;
};

}  // namespace specgp::SPECGP_ISA
