// The log-likelihood and its whole gradient in one call, by the cheapest route that is exact.
#pragma once

#include "cholesky.hpp"
#include "collapsed.hpp"
#include "rotated.hpp"
#include "sweeps.hpp"

namespace specgp::SPECGP_ISA {

// Route 1, which serves every model: factor, solve, and the reverse of both.
inline Outcome row_by_row(const Model &model, const Cells &cells, const Gradient *gradient,
                          Totals &totals) {
  const Generators k(model);
  const Index N = model.times, M = model.cells;
  const Factorisation factors = scratch_factors(k, gradient, gradient ? 1.0 * N * M * k.width : 0);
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
  sweeps.lower(e.data, e.data, true);
  for (Index i = 0; i < N * M; ++i) {
    if (d[i] == kInf) continue;
    totals.log_det += std::log(d[i]);
    totals.chi2 += e[i] * e[i] / d[i];
    totals.count += 1;
  }
  if (!gradient) return Outcome::kDone;

  const Factorisation seeds{noise, {factors.w.data + factors.w.size(), {N, M, k.width}}};
  const Array z = scratch_array(N, M), noise_bar = scratch_array(N, M);
  for (Index i = 0; i < N * M; ++i) {
    z[i] = gradient->weight * e[i] / d[i];
    seeds.d[i] = 0.5 * (z[i] * e[i] - 1) / d[i];
  }
  sweeps.upper(z.data, z.data, true);
  seeds.w.fill(0);
  sweeps.add_gradient(z.data, e.data, gradient->model, seeds.w);
  CholeskyReverse(k, factors).gradient(seeds, gradient->model, noise_bar);
  for (Index n = 0; n < N; ++n)
    for (Index m = 0; m < M; ++m) {
      gradient->mean.row(cells.row(n))[m] = z.row(n)[m];
      if (gradient->variance.size()) gradient->variance.row(cells.row(n))[m] = noise_bar.row(n)[m];
      gradient->jitter[m] += noise_bar.row(n)[m];
    }
  return Outcome::kDone;
}

enum class Route : Index { kAny, kRowByRow, kCollapsed, kRotated, kIndependent };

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
  if (route == Route::kCollapsed) outcome = Collapsed(model, cells, gradient).run(totals);
  if (route == Route::kRotated) outcome = Rotated(model, cells, gradient).run(totals);
  if (route == Route::kIndependent) outcome = independent_bands(model, cells, gradient, totals);
  if (outcome == Outcome::kDeclined) {
    route = Route::kRowByRow;
    outcome = row_by_row(model, cells, gradient, totals = {});
  }
  return outcome == Outcome::kDone && std::isfinite(totals.log_det + totals.chi2);
}

struct Slope {
  double value, derivative;
};

// ln Γ(a + k) - ln Γ(a) - k ln a and its derivative by a, with no cancellation at large a.
inline Slope log_gamma_ratio(double a, double k) {
  Slope total{0, 0};
  for (; a < 30; a += 1) {
    total.value += k * std::log1p(1 / a) - std::log1p(k / a);
    total.derivative += k / a * (1 / (a + k) - 1 / (a + 1));
  }
  const auto stirling = [](double x) {
    const double u = 1 / (x * x);
    return Slope{(1. / 12 - u * (1. / 360 - u * (1. / 1260 - u / 1680))) / x,
                 -u * (1. / 12 - u * (1. / 120 - u * (1. / 252 - u / 240)))};
  };
  const Slope high = stirling(a + k), low = stirling(a);
  const double log_ratio = std::log1p(k / a);
  return {total.value + (a + k - 0.5) * log_ratio - k + high.value - low.value,
          total.derivative + log_ratio - k / a + 0.5 * k / (a * (a + k)) + high.derivative -
              low.derivative};
}

// The Student-t log density and its derivative by ν. It is the Gaussian at ν = ∞.
inline Slope log_density(const Totals &t, double nu) {
  const double normal = -0.5 * (t.log_det + t.count * std::log(2 * M_PI));
  if (nu == kInf) return {normal - 0.5 * t.chi2, 0};
  const Slope gamma = log_gamma_ratio(0.5 * nu, 0.5 * t.count);
  const double tail = std::log1p(t.chi2 / nu);
  return {normal + gamma.value - 0.5 * (nu + t.count) * tail,
          0.5 * (gamma.derivative - tail + (nu + t.count) / (nu + t.chi2) * t.chi2 / nu)};
}

// (y, mean, variance, jitter, ν, order) → value, route, then the gradient with (mean, variance,
// jitter, ν) as its own part. The order is empty if the rows are sorted.
//
// Options: whether the gradient is wanted, whether that by each cell's variance
// is, and a Route to force. A model that cannot be evaluated gives -∞ and a gradient of zeros.
inline void likelihood(const Call &call) {
  const Model model(call, 6);
  const Index N = model.times, M = model.cells;
  const Field band_noise(call.in(6), M, 1);
  double *jitter = zeros(padded(M));
  for (Index m = 0; m < M; ++m) jitter[m] = band_noise.at(m, 0);
  const Cells cells{call.in(3).expect(N, M), {call.in(4), N, M}, {call.in(5), N, M}, jitter,
                    call.in(8).indices(N, N)};
  const double nu = call.in(7).expect(1)[0];
  Route route = call.config[2] ? Route::kRowByRow : choose_route(model);

  Totals totals;
  bool fine = nu > 0 && model.finite();
  if (!call.config[0] || nu != kInf) fine = fine && evaluate(route, model, cells, nullptr, totals);
  if (call.config[0]) {
    const ModelBar bar(call, model, 2, 4);
    // The Student-t gradient is the Gaussian one with χ² weighted, so χ² had to come first.
    const double weight = nu == kInf ? 1 : (nu + totals.count) / (nu + totals.chi2);
    const Gradient gradient{bar, weight, call.out(4).expect(N, M), call.out(5), zeros(padded(M))};
    if (call.config[1]) gradient.variance.expect(N, M);
    const Array jitter_bar = call.out(6).expect(M);
    fine = fine && evaluate(route, model, cells, &gradient, totals);
    std::copy_n(gradient.jitter, M, jitter_bar.data);
    // An overflow at any cell shows in its band's sum.
    fine = fine && bar.finite() && jitter_bar.finite();
    call.out(7)[0] = fine ? log_density(totals, nu).derivative : 0;
    if (!fine) {
      bar.clear();
      for (const Array &array : {gradient.mean, gradient.variance, jitter_bar}) array.fill(0);
    }
  }
  call.out(0)[0] = fine ? log_density(totals, nu).value : -kInf;
  call.out(1)[0] = static_cast<double>(route);
}

}  // namespace specgp::SPECGP_ISA
