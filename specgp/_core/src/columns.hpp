// The route by columns, which serves every model with linear terms: the rest of K is factored row
// by row, and each weight is a dense column beside it.
#pragma once

#include "regression.hpp"
#include "woodbury.hpp"

namespace specgp::SPECGP_ISA {

class Columns {
 public:
  explicit Columns(const Problem &problem)
      : problem_(problem), model_(problem.model), cells_(problem.cells), linear_(problem.linear) {
    for (Index w = 0; w < model_.bands * p; ++w)
      place_[w] = linear_.widths[w] == 0 ? -1 : own_count_++;
  }

  Outcome run(Totals &totals) {
    const RegressionBar *bar = problem_.gradient;
    Series base(model_, bar ? &bar->model : nullptr);
    const Index count = own_count_ + r;
    const Dense columns = Woodbury::matrix(base, count, count);
    const Dense e = Woodbury::matrix(base, count, 1);
    const Array noise = scratch_array(N, M);
    noise.fill(kInf);
    bool finite = true;
    each_observed([&](Index i, Index row, Index m, Index band) {
      finite &= (noise[i] = cells_.noise(row, m)) < kInf;
      e(i, 0) = cells_.residual(row, m) / linear_.scale[band];
      each_entry(row, band,
                 [&](Index column, Array Regression::*x, Index at_x, Array Regression::*a,
                     Index at_a) { columns(i, column) = (linear_.*x)[at_x] * (linear_.*a)[at_a]; });
      band_counts_[band] += 1;
    });
    if (!finite || !base.factor(noise)) return Outcome::kImpossible;

    Woodbury whole(base, columns);
    whole.whiten(e);
    totals.log_det = whole.log_det;
    for (Index m = 0; m < model_.bands; ++m) {
      totals.count += band_counts_[m];
      totals.log_det += 2 * band_counts_[m] * std::log(linear_.scale[m]);
    }
    for (Index i = 0; i < e.rows; ++i) totals.chi2 += e(i, 0) * e(i, 0);
    if (problem_.posterior) describe(whole, e, *problem_.posterior);
    if (bar) pull_back(whole, e, *bar);
    return Outcome::kDone;
  }

 private:
  // visit(the cell in time order, its row and column in the data, its band)
  template <class Visit>
  void each_observed(Visit visit) const {
    for (Index n = 0; n < N; ++n)
      for (Index m = 0; m < M; ++m)
        if (cells_.observed(cells_.row(n), m))
          visit(n * M + m, cells_.row(n), m, model_.first_band(n) + m);
  }

  // Each entry of C is a value of a basis times one of a width or pattern: say where they are.
  template <class Visit>
  void each_entry(Index row, Index band, Visit visit) const {
    for (Index j = 0; j < p; ++j)
      if (const Index column = place_[band * p + j]; column >= 0)
        visit(column, &Regression::basis, row * p + j, &Regression::widths, band * p + j);
    for (Index s = 0; s < r; ++s)
      visit(own_count_ + s, &Regression::shared_basis, row * r + s, &Regression::patterns,
            band * r + s);
  }

  void describe(const Woodbury &whole, Dense e, Posterior &posterior) const {
    const Index own = model_.bands * p;
    if (posterior.with_spread) posterior.loadings = dense(own + r, whole.count);
    for (Index w = 0; w < own + r; ++w) {
      const Index column = w < own ? place_[w] : own_count_ + w - own;
      const double size = w < own ? linear_.widths[w] * linear_.scale[w / p] : 1;
      posterior.mean[w] = column < 0 ? 0 : -size * whole.negative_weights(e)(column, 0);
      if (posterior.with_spread && column >= 0)
        add_scaled(posterior.loadings.row(w), size, whole.root().row(column), padded(whole.count));
    }
  }

  void pull_back(Woodbury &whole, Dense e, const RegressionBar &bar) const {
    const Dense z = tabulate(e.rows, 1, [&](Index i, Index) { return bar.weight * e(i, 0); });
    whole.reverse(z, e);
    const Array noise_bar = whole.finish_gradient();
    const Dense columns_bar = whole.columns_bar();
    each_observed([&](Index i, Index row, Index m, Index band) {
      bar.add_noise(row, m, noise_bar[i]);
      each_entry(
          row, band,
          [&](Index column, Array Regression::*x, Index at_x, Array Regression::*a, Index at_a) {
            (bar.linear.*x)[at_x] += columns_bar(i, column) * (linear_.*a)[at_a];
            (bar.linear.*a)[at_a] += columns_bar(i, column) * (linear_.*x)[at_x];
          });
    });
    for (Index w = 0; w < model_.bands * p; ++w) {
      if (place_[w] < 0) continue;
      const double *root = whole.root().row(place_[w]), v = whole.negative_weights(e)(place_[w], 0);
      const double known = 1 - dot(root, root, padded(whole.count));
      if (known > kLittleLearnt)
        bar.linear.widths[w] = (bar.weight * v * v - known) / linear_.widths[w];
    }
    const Index length = padded(model_.bands) + kLanes;
    double *row = zeros(length), *units = zeros(length), *log_scale = zeros(length);
    for (Index m = 0; m < model_.bands; ++m) units[m] = 1 / (bar.weight * linear_.scale[m]);
    for (Index n = 0; n < N; ++n) {
      const Index first = model_.first_band(n);
      for (Index m = 0; m < M; ++m) row[m] = z(n * M + m, 0);
      bar.set_row(cells_, cells_.row(n), row, units + first, log_scale + first);
    }
    for (Index m = 0; m < model_.bands; ++m) bar.linear.scale[m] = log_scale[m] / linear_.scale[m];
  }

  const Problem &problem_;
  const Model &model_;
  const Cells &cells_;
  const Regression &linear_;
  const Index N = model_.times, M = model_.cells, p = linear_.own(), r = linear_.shared();
  Index *place_ = scratch<Index>(1.0 * model_.bands * p);  // each weight's column; -1 if its β is 0
  Index own_count_ = 0;
  double *band_counts_ = zeros(model_.bands);
};

}  // namespace specgp::SPECGP_ISA
