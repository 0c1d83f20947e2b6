// The data of a likelihood, and what each route returns for them.
#pragma once

#include "elementary.hpp"
#include "model.hpp"

namespace specgp::SPECGP_ISA {

// An N × M array that may be stored with one row, or one column, or both.
class Field {
 public:
  Field(Array array, Index rows, Index columns)
      : data_(array.data),
        row_step_(array.shape[0] == 1 ? 0 : array.shape[1]),
        one_column_(array.shape[1] == 1) {
    array.expect(array.shape[0] == 1 ? 1 : rows, one_column_ ? 1 : columns);
  }

  SPECGP_INLINE double at(Index n, Index m) const {
    return data_[n * row_step_ + (one_column_ ? 0 : m)];
  }
  SPECGP_INLINE Vec at(Index n, Index m, Index count) const {
    const double *row = data_ + n * row_step_;
    return one_column_ ? splat(*row) : load(row + m, count);
  }

 private:
  const double *data_;
  Index row_step_;
  bool one_column_;
};

// The residual is y - mean, and the white variance is variance + jitter. NaN in y is missing.
// The rows, and those of the gradient, stay in the caller's order.
struct Cells {
  Array y;
  Field mean, variance;
  const double *jitter;  // one for each column, padded
  const Index *order;    // the row of each sorted time, or null if the rows are sorted

  SPECGP_INLINE Index row(Index n) const { return order ? order[n] : n; }

  // A vector of cells. Those that are missing, or past the end, have r = 0 and σ² = 1.
  struct Chunk {
    Mask observed;
    Vec residual, noise;
  };

  SPECGP_INLINE Chunk at(Index n, Index m, Index count) const {
    const Vec value = load(y.data + n * y.shape[1] + m, count);
    Mask observed = value == value;
    if (count < kLanes) observed &= first_lanes(count);
    const Vec noise = variance.at(n, m, count) + load(jitter + m);
    return {observed, keep(observed, value - mean.at(n, m, count)), observed ? noise : splat(1)};
  }

  bool observed(Index n, Index m) const { return !std::isnan(y.row(n)[m]); }
  double residual(Index n, Index m) const { return y.row(n)[m] - mean.at(n, m); }
  double noise(Index n, Index m) const { return variance.at(n, m) + jitter[m]; }

  // Call visit(m, count) for each vector of a row. Whole ones get a constant count.
  template <class Visit>
  SPECGP_INLINE void each_chunk(Visit visit) const {
    const Index columns = y.shape[1];
    Index m = 0;
    for (; m + kLanes <= columns; m += kLanes) visit(m, Index{kLanes});
    if (m < columns) visit(m, columns - m);
  }
};

// The gradient of -(ln det K + weight · χ²) / 2. The weight is 1 for a Gaussian process.
struct Gradient {
  const ModelBar &model;
  double weight;
  Array mean;      // N × M
  Array variance;  // N × M, or empty if it is not wanted
  double *jitter;  // padded, and zero to begin with

  // From z = K⁻¹ r and the diagonal of K⁻¹. Both must be zero at missing cells.
  SPECGP_INLINE void set(Index n, Index m, Index count, Vec z, Vec precision) const {
    const Vec noise_bar = 0.5 * (weight * z * z - precision);
    const Index cell = n * mean.shape[1] + m;
    store(mean.data + cell, weight * z, count);
    if (variance.shape[0]) store(variance.data + cell, noise_bar, count);
    store(jitter + m, load(jitter + m) + noise_bar);
  }
};

struct Totals {
  double log_det = 0, chi2 = 0, count = 0;
};

enum class Outcome {
  kDone,
  kImpossible,  // K is not positive definite, or a number is not finite
  kDeclined     // the route does not apply, or would lose digits; route 1 decides
};

}  // namespace specgp::SPECGP_ISA
