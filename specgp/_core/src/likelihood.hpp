// The log-likelihood and its whole gradient in one call, by the cheapest route that is exact.
#pragma once

#include "cholesky.hpp"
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

// As Route and Output in routines.py.
enum class Route : Index { kRowByRow = 1, kCollapsed, kRotated, kIndependent };
enum Output : Index { kMeanBar = 4, kByTimeBar, kByBandBar, kVarianceBar, kJitterBar, kNuBar };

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

// A vector over the columns, or one number for all of them, padded.
inline const double *per_column(Array given, Index columns) {
  const Field field(given, columns, 1);
  double *result = zeros(padded(columns));
  for (Index m = 0; m < columns; ++m) result[m] = field.at(m, 0);
  return result;
}

// (y, order, mean, by_time, by_band, variance, jitter, ν) → value and route, and then, if there are
// more outputs, the gradient with the last six as its own part. The order is empty if the rows
// are sorted, and the gradients by mean, by_time and variance are empty if they are not wanted.
// Option 0 forces row by row. A model that cannot be evaluated gives -∞ and a gradient of zeros.
inline void likelihood(const Call &call) {
  const Model model(call, 8);
  const Index N = model.times, M = model.cells;
  const Cells cells{call.in(3).expect(N, M), {call.in(5), N, M},        {call.in(8), N, M},
                    {call.in(6), N, 1},      per_column(call.in(7), M), per_column(call.in(9), M),
                    call.in(4).indices(N, N)};
  const double nu = call.in(10).expect(1)[0];
  const bool with_gradient = call.outputs > 2;
  Route route = call.config[0] ? Route::kRowByRow : choose_route(model);

  Totals totals;
  bool fine = nu > 0 && model.finite();
  if (!with_gradient || nu != kInf) fine = fine && evaluate(route, model, cells, nullptr, totals);
  if (with_gradient) {
    const auto wanted = [&](Index i, Index columns) {
      return call.out(i).size() ? call.out(i).expect(N, columns).data : nullptr;
    };
    // The Student-t gradient is the Gaussian one with χ² weighted, so χ² had to come first.
    const double weight = nu == kInf ? 1 : (nu + totals.count) / (nu + totals.chi2);
    const Gradient gradient{ModelBar(call, model, 2, 6),
                            weight,
                            wanted(kMeanBar, M),
                            wanted(kVarianceBar, M),
                            wanted(kByTimeBar, 1),
                            zeros(padded(M)),
                            zeros(padded(M))};
    fine = fine && evaluate(route, model, cells, &gradient, totals);
    std::copy_n(gradient.by_band, M, call.out(kByBandBar).expect(M).data);
    std::copy_n(gradient.jitter, M, call.out(kJitterBar).expect(M).data);
    if (fine) call.out(kNuBar)[0] = log_density(totals, nu).derivative;
    // An overflow at any cell shows in its band's sums.
    fine = fine && gradient.model.finite() && all_finite(call.out(kByBandBar)) &&
           all_finite(call.out(kJitterBar));
    for (Index i = 2; !fine && i < call.outputs; ++i) call.out(i).fill(0);
  }
  call.out(0)[0] = fine ? log_density(totals, nu).value : -kInf;
  call.out(1)[0] = static_cast<double>(route);
}

}  // namespace specgp::SPECGP_ISA
