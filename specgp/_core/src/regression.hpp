// A model with linear terms and a scale, as its routes receive it, and what they return.
//
//     K = S (Σ + Σₖ Tₖ ⊗ Rₖ + Σⱼ xⱼ xⱼᵀ ⊗ diag(βⱼ²) + Σₛ xₛ xₛᵀ ⊗ aₛ aₛᵀ) S,   S = diag(scale)
//
// Each band has a weight for each own column j. A shared column s has one weight, of unit variance.
// The rows of the bases stay in the caller's order.
#pragma once

#include "cells.hpp"
#include "dense.hpp"

namespace specgp::SPECGP_ISA {

struct Regression {
  Array scale;                   // M
  Array basis, widths;           // N × p and M × p: the xⱼ and βⱼ
  Array shared_basis, patterns;  // N × r and M × r: the xₛ and aₛ

  static constexpr Index kArrays = 5;

  // From the five arrays that at(0) to at(4) give.
  template <class At>
  static Regression of(const Model &model, At at) {
    const Index p = at(1).shape[1], r = at(3).shape[1];
    return {at(0).expect(model.bands), at(1).expect(model.times, p), at(2).expect(model.bands, p),
            at(3).expect(model.times, r), at(4).expect(model.bands, r)};
  }

  Index own() const { return basis.shape[1]; }
  Index shared() const { return shared_basis.shape[1]; }
  Index weights() const { return widths.size() + shared(); }

  bool finite() const {
    return all_finite(scale) && all_finite(basis) && all_finite(widths) &&
           all_finite(shared_basis) && all_finite(patterns);
  }
};

// The gradient of -(ln det K + weight · χ²) / 2, which starts as zeros. `mean`, `by_time`,
// `variance` and `jitter` are empty if they are not wanted; the last two are shaped as their
// inputs.
struct RegressionBar {
  ModelBar model;
  Regression linear;
  double weight;
  Array mean, by_time, by_band, variance, jitter;
  bool wants_basis;  // if not, a route may leave `linear.basis` as it is

  bool wants_noise() const { return variance.size() || jitter.size(); }

  void add_noise(Index row, Index column, double value) const {
    if (variance.size())
      variance.row(variance.shape[0] == 1 ? 0 : row)[variance.shape[1] == 1 ? 0 : column] += value;
    if (jitter.size()) jitter[jitter.size() == 1 ? 0 : column] += value;
  }

  // Set the mean's part from one row of K⁻¹ r, which is `z` times `units`, both padded. Each cell's
  // weight · z r - 1 is added to `log_scale`.
  __attribute__((noinline)) void set_row(const Cells &cells, Index n, const double *z,
                                         const double *units, double *log_scale) const {
    double *means = mean.size() ? mean.row(n) : nullptr, *depths_bar = by_band.data;
    const double *depths = cells.by_band, shape = cells.by_time.at(n, 0), factor = weight;
    Vec along{};
    cells.each_residual(n, [&](Index m, Index left, Mask observed, Vec r) SPECGP_LAMBDA {
      const Vec bar = keep(observed, factor * load(z + m) * load(units + m));
      if (means) store(means + m, bar, left);
      store(log_scale + m, load(log_scale + m) + keep(observed, bar * r - 1.0));
      // The mean may be NaN where the data are missing.
      store(depths_bar + m, load(depths_bar + m, left) + keep(observed, bar * shape), left);
      along += keep(observed, bar * load(depths + m));
    });
    if (by_time.size()) by_time[n] = sum(along);
  }
};

// The weights given the data: each band's own, in the data's units, and then the shared ones.
// Their covariance is the sum of a block for each band and of `loadings` times its transpose.
struct Posterior {
  double *mean;       // M p + r, and zero to begin with
  bool with_spread;   // whether the rest is wanted
  Dense blocks = {};  // M p × p, a square root for each band; there may be no rows
  Dense loadings = {};
};

// The gradient by β is (E v² - 1) / β for the weight β v. That form cancels if the data take less
// than this share of the prior's variance; the chain rule cancels if they take nearly all.
constexpr double kLittleLearnt = 0.01;

// What a route is given. One of `gradient` and `posterior` may be set.
struct Problem {
  const Model &model;
  const Cells &cells;
  const Regression &linear;
  const RegressionBar *gradient;
  Posterior *posterior;
};

}  // namespace specgp::SPECGP_ISA
