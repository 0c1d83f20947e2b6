// The route by columns, which serves every model with linear terms: the rest of K is factored row
// by row, and each weight is a dense column beside it.
#pragma once

#include <optional>

#include "regression.hpp"
#include "woodbury.hpp"

namespace specgp::SPECGP_ISA {

// The covariance of all the bands, or the part of it that one band has for itself.
class Columns {
 public:
  std::optional<Woodbury> whole;  // after `factor`

  explicit Columns(const Problem &x)
      : Columns(x, x.model, x.gradient ? &x.gradient->model : nullptr, 0, x.linear.shared()) {}

  // `model` has the bands from `first` on. They take in this many of the shared columns.
  Columns(const Problem &problem, const Model &model, const ModelBar *bar, Index first,
          Index shared)
      : problem_(problem), model_(model), base_(model, bar), first_(first), r(shared) {
    for (Index w = 0; w < model_.bands * p; ++w)
      place_[w] = linear_.widths[first * p + w] == 0 ? -1 : own_count_++;
  }

  // Returns whether K has a factor.
  bool factor() {
    const Array noise = scratch_array(N, M);
    noise.fill(kInf);
    bool finite = true;
    each_observed([&](Index i, Index row, Index column, Index band) {
      finite &= (noise[i] = cells_.noise(row, column)) < kInf;
      band_counts_[band - first_] += 1;
    });
    if (!finite || !base_.factor(noise)) return false;
    const Dense columns = matrix(own_count_ + r);
    each_entry([&](Index i, Index j, Array Regression::*x, Index at_x, Array Regression::*a,
                   Index at_a) { columns(i, j) = (linear_.*x)[at_x] * (linear_.*a)[at_a]; });
    whole.emplace(base_, columns);
    return true;
  }

  // Right-hand sides for `whole`: zeros, with the residual over the scale in the last column.
  Dense with_residual(Index columns) const {
    const Dense b = matrix(columns);
    each_observed([&](Index i, Index row, Index column, Index band) {
      b(i, columns - 1) = cells_.residual(row, column) / linear_.scale[band];
    });
    return b;
  }

  Dense matrix(Index columns) const { return Woodbury::matrix(base_, own_count_ + r, columns); }

  // The last column of `e` is the whitened residual, here and below.
  void add_totals(Dense e, Totals &totals) const {
    totals.log_det += whole->log_det;
    for (Index m = 0; m < model_.bands; ++m) {
      totals.count += band_counts_[m];
      totals.log_det += 2 * band_counts_[m] * std::log(linear_.scale[first_ + m]);
    }
    for (Index i = 0; i < e.rows; ++i) totals.chi2 += e(i, e.columns - 1) * e(i, e.columns - 1);
  }

  // visit(a weight of the Posterior, its column, the factor between them), where β is not 0.
  template <class Visit>
  void each_weight(Visit visit) const {
    for (Index w = first_ * p, i = 0; i < model_.bands * p; ++w, ++i)
      if (place_[i] >= 0) visit(w, place_[i], linear_.widths[w] * linear_.scale[w / p]);
    for (Index s = 0; s < r; ++s) visit(model_.bands * p + s, own_count_ + s, 1.0);
  }

  // Set the weights' means, and the rows of a root of their covariance if `roots` has any.
  void describe(Dense e, double *mean, Dense roots) const {
    each_weight([&](Index w, Index j, double size) {
      mean[w] = -size * whole->negative_weights(e)(j, e.columns - 1);
      if (roots.rows) add_scaled(roots.row(w), size, whole->root().row(j), padded(whole->count));
    });
  }

  // Add the gradient of -(ln det K + Σ aᵀ K⁻¹ b) / 2, by all but the mean and the scale, and turn
  // eₐ into K⁻¹ a.
  void pull_back(Dense ea, Dense eb) {
    const RegressionBar &bar = *problem_.gradient;
    whole->reverse(ea, eb);
    const Array noise_bar = whole->finish_gradient();
    const Dense columns_bar = whole->columns_bar();
    if (bar.wants_noise())
      each_observed([&](Index i, Index row, Index column, Index) {
        bar.add_noise(row, column, noise_bar[i]);
      });
    each_entry(
        [&](Index i, Index j, Array Regression::*x, Index at_x, Array Regression::*a, Index at_a) {
          (bar.linear.*x)[at_x] += columns_bar(i, j) * (linear_.*a)[at_a];
          (bar.linear.*a)[at_a] += columns_bar(i, j) * (linear_.*x)[at_x];
        });
    each_weight([&](Index w, Index j, double) {
      const double *root = whole->root().row(j), known = 1 - dot(root, root, padded(whole->count));
      if (j >= own_count_ || known <= kLittleLearnt) return;
      const double square = dot(whole->negative_weights(ea).row(j),
                                whole->negative_weights(eb).row(j), padded(ea.columns));
      bar.linear.widths[w] = (square - known) / linear_.widths[w];
    });
  }

 private:
  // visit(the cell in time order, its row and column in the data, its band)
  template <class Visit>
  void each_observed(Visit visit) const {
    for (Index n = 0; n < N; ++n)
      for (Index m = 0; m < M; ++m)
        if (cells_.observed(cells_.row(n), first_ + m))
          visit(n * M + m, cells_.row(n), first_ + m, first_ + model_.first_band(n) + m);
  }

  // Each entry of C is a value of a basis times one of a width or pattern: say where they are.
  template <class Visit>
  void each_entry(Visit visit) const {
    each_observed([&](Index i, Index row, Index, Index band) {
      for (Index j = 0; j < p; ++j)
        if (const Index column = place_[(band - first_) * p + j]; column >= 0)
          visit(i, column, &Regression::basis, row * p + j, &Regression::widths, band * p + j);
      for (Index s = 0; s < r; ++s)
        visit(i, own_count_ + s, &Regression::shared_basis, row * r + s, &Regression::patterns,
              band * r + s);
    });
  }

  const Problem &problem_;
  const Model &model_;
  const Cells &cells_ = problem_.cells;
  const Regression &linear_ = problem_.linear;
  Series base_;
  const Index first_, r, N = model_.times, M = model_.cells, p = linear_.own();
  Index *place_ = scratch<Index>(1.0 * model_.bands * p);  // each weight's column; -1 if its β is 0
  Index own_count_ = 0;
  double *band_counts_ = zeros(model_.bands);
};

// Set the gradients by the mean and the scale. z(n, m) is K⁻¹ r at a sorted time, before the scale.
template <class Solved>
void pull_back_mean(const Problem &problem, Solved z) {
  const Model &model = problem.model;
  const Array scale = problem.linear.scale;
  const Index length = padded(model.bands) + kLanes;
  double *row = zeros(length), *units = zeros(length), *log_scale = zeros(length);
  for (Index m = 0; m < model.bands; ++m) units[m] = 1 / scale[m];
  for (Index n = 0; n < model.times; ++n) {
    const Index first = model.first_band(n);
    for (Index m = 0; m < model.cells; ++m) row[m] = z(n, m);
    problem.gradient->set_row(problem.cells, problem.cells.row(n), row, units + first,
                              log_scale + first);
  }
  for (Index m = 0; m < model.bands; ++m)
    problem.gradient->linear.scale[m] = log_scale[m] / scale[m];
}

inline Outcome by_columns(const Problem &problem, Totals &totals) {
  Columns k(problem);
  if (!k.factor()) return Outcome::kImpossible;
  const Dense e = k.with_residual(1);
  k.whole->whiten(e);
  k.add_totals(e, totals);
  if (Posterior *posterior = problem.posterior) {
    if (posterior->with_spread)
      posterior->loadings = dense(problem.linear.weights(), k.whole->count);
    k.describe(e, posterior->mean, posterior->loadings);
  }
  if (const RegressionBar *bar = problem.gradient) {
    k.pull_back(e, tabulate(e.rows, 1, [&](Index i, Index) { return bar->weight * e(i, 0); }));
    pull_back_mean(problem, [&](Index n, Index m) { return e(n * problem.model.cells + m, 0); });
  }
  return Outcome::kDone;
}

}  // namespace specgp::SPECGP_ISA
