// The log-likelihood and its whole gradient in one call, by the cheapest route that is exact.
#pragma once

#include "cholesky.hpp"
#include "density.hpp"
#include "rotated.hpp"
#include "sweeps.hpp"

namespace specgp::SPECGP_ISA {

// The row-by-row route, which serves every model: factor, solve, and the reverse of both.
inline Outcome row_by_row(const Model &model, const Cells &cells, const Gradient *gradient,
                          Totals &totals) {
  const Generators k(model);
  const Index N = model.times, M = model.cells;
  const Factorisation factors = scratch_factors(k, gradient);
  const Array noise = scratch_array(N, M), e = scratch_array(N, M), &d = factors.d;
  for (Index n = 0; n < N; ++n)
    for (Index m = 0; m < M; ++m) {
      const Index row = cells.row(n);
      const bool observed = cells.observed(row, m);
      if (observed && cells.noise(row, m) == kInf) return Outcome::kImpossible;
      noise.row(n)[m] = observed ? cells.noise(row, m) : kInf;
      e.row(n)[m] = observed ? cells.residual(row, m) : 0;
    }
  if (!Cholesky(k).run(noise, factors)) return Outcome::kImpossible;
  Sweeps sweeps(k, factors.w);
  double *states = gradient ? scratch(1.0 * N * k.stride) : nullptr;
  sweeps.lower(e.data, e.data, true, states);
  for (Index i = 0; i < N * M; ++i) {
    if (d[i] == kInf) continue;
    totals.log_det += std::log(d[i]);
    totals.chi2 += e[i] * e[i] / d[i];
    totals.count += 1;
  }
  if (!gradient) return Outcome::kDone;

  const Array z = scratch_array(N, M), d_bar = noise, noise_bar = scratch_array(N, M);
  const double weight = gradient->weight;
  for (Index i = 0; i < N * M; ++i) {
    z[i] = weight * e[i] / d[i];
    d_bar[i] = 0.5 * (z[i] * e[i] - 1) / d[i];
  }
  sweeps.upper(z.data, z.data, true);
  const Array w_bar = scratch_array(M, k.width);
  const auto w_bar_at = [&](Index n) {
    w_bar.fill(0);
    sweeps.add_gradient(n, z.data, e.data, states, gradient->model, w_bar.data);
    return w_bar.data;
  };
  CholeskyReverse(k, factors).gradient(d_bar, w_bar_at, gradient->model, noise_bar);
  const Array precision = noise_bar;
  for (Index i = 0; i < N * M; ++i) {
    z[i] /= weight;
    precision[i] = weight * z[i] * z[i] - 2 * noise_bar[i];
  }
  gradient->set_all(cells, z, precision, true);
  return Outcome::kDone;
}

inline Route choose_route(const Model &model) {
  Index latents = 0;
  for (const Term &term : model) latents += term.latents;
  if (model.all_of(Mixing::kAlpha) && latents <= std::max<Index>(model.cells, 4))
    return Route::kCollapsed;
  return model.all_of(Mixing::kDiagonal) && model.on_grid() ? Route::kIndependent : Route::kRotated;
}

// Returns false if the likelihood is zero or not a number. `route` becomes the one that decided.
inline bool evaluate(Route &route, const Model &model, const Cells &cells, const Gradient *gradient,
                     Totals &totals) {
  totals = {};
  Outcome outcome = Outcome::kDeclined;
  if (route == Route::kCollapsed) outcome = collapsed(model, cells, gradient, totals);
  if (route == Route::kRotated) outcome = Rotated(model, cells, gradient).run(totals);
  if (route == Route::kIndependent) outcome = independent_bands(model, cells, gradient, totals);
  if (outcome == Outcome::kDeclined) {
    route = Route::kRowByRow;
    outcome = row_by_row(model, cells, gradient, totals = {});
  }
  return outcome == Outcome::kDone && std::isfinite(totals.log_det + totals.chi2);
}

// (y, order, mean, by_time, by_band, variance, jitter, ν) → value and route, and then, if there are
// more outputs, the gradient with the last six as its own part. The order is empty if the rows
// are sorted, and the gradients by mean, by_time and variance are empty if they are not wanted.
// Option 0 forces row by row. A model that cannot be evaluated gives -∞ and a gradient of zeros.
inline void likelihood(const Call &call) {
  const Model model(call, 8);
  const Index N = model.times, M = model.cells;
  const Cells cells = read_cells(call, model);
  Route route = call.config[0] ? Route::kRowByRow : choose_route(model);
  finish_likelihood(call, [&](Totals &totals, std::optional<double> weight) {
    if (!weight) return model.finite() && evaluate(route, model, cells, nullptr, totals);
    const auto wanted = [&](Index i, Index columns) {
      return call.out(i).size() ? call.out(i).expect(N, columns).data : nullptr;
    };
    const Gradient gradient{
        ModelBar(call, model, 2, 6), *weight,          wanted(kMeanBar, M), wanted(kVarianceBar, M),
        wanted(kByTimeBar, 1),       zeros(padded(M)), zeros(padded(M))};
    const bool fine = model.finite() && evaluate(route, model, cells, &gradient, totals);
    std::copy_n(gradient.by_band, M, call.out(kByBandBar).expect(M).data);
    std::copy_n(gradient.jitter, M, call.out(kJitterBar).expect(M).data);
    // An overflow at any cell shows in its band's sums.
    return fine && gradient.model.finite() && all_finite(call.out(kByBandBar)) &&
           all_finite(call.out(kJitterBar));
  });
  call.out(1)[0] = static_cast<double>(route);
}

}  // namespace specgp::SPECGP_ISA
