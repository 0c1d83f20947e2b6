// What the likelihood routines share: their data, and the Gaussian or Student-t density.
#pragma once

#include <optional>

#include "cells.hpp"

namespace specgp::SPECGP_ISA {

// As Route and Output in routines.py.
enum class Route : Index {
  kRowByRow = 1,
  kCollapsed,
  kRotated,
  kIndependent,
  kManyBands,
  kColumns,
  kBandByBand
};
enum Output : Index {
  kMeanBar = 4,
  kByTimeBar,
  kByBandBar,
  kVarianceBar,
  kJitterBar,
  kNuBar,
  kBasisBar = 11
};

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

// From the inputs (y, order, mean, by_time, by_band, variance, jitter).
inline Cells read_cells(const Call &call, const Model &model) {
  const Index N = model.times, M = model.cells;
  return {call.in(3).expect(N, M), {call.in(5), N, M},        {call.in(8), N, M},
          {call.in(6), N, 1},      per_column(call.in(7), M), per_column(call.in(9), M),
          call.in(4).indices(N, N)};
}

// Write the value, and complete the gradient if there are outputs for one. evaluate(totals, weight)
// says whether the model is possible and, given a weight, writes the gradient of
// -(ln det K + weight · χ²) / 2. An impossible model gives -∞ and a gradient of zeros.
template <class Evaluate>
void finish_likelihood(const Call &call, Evaluate evaluate) {
  const double nu = call.in(10).expect(1)[0];
  const bool with_gradient = call.outputs > 2;
  Totals totals;
  bool fine = nu > 0;
  if (!with_gradient || nu != kInf) fine = fine && evaluate(totals, std::nullopt);
  if (with_gradient) {
    // The Student-t gradient is the Gaussian one with χ² weighted, so χ² had to come first.
    fine = fine && evaluate(totals, nu == kInf ? 1 : (nu + totals.count) / (nu + totals.chi2));
    if (fine) call.out(kNuBar)[0] = log_density(totals, nu).derivative;
    for (Index i = 2; !fine && i < call.outputs; ++i) call.out(i).fill(0);
  }
  call.out(0)[0] = fine ? log_density(totals, nu).value : -kInf;
}

// These take long to compile, so they have a file of their own.
void integrated_likelihood(const Call &call);
void weights(const Call &call);

}  // namespace specgp::SPECGP_ISA
