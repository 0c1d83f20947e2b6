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

  bool one_row() const { return row_step_ == 0; }
  bool one_column() const { return one_column_; }

  SPECGP_INLINE const double *row(Index n) const { return data_ + n * row_step_; }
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

// The residual is y - mean - by_time · by_band, and the white variance is variance + jitter; the
// vectors spare the caller N × M temporaries. NaN in y is missing. The rows, and those of the
// gradient, stay in the caller's order.
struct Cells {
  Array y;
  Field mean, variance, by_time;
  const double *by_band, *jitter;  // one for each column, padded
  const Index *order;              // the row of each sorted time, or null if the rows are sorted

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
    const Vec residual = value - mean.at(n, m, count) - by_time.at(n, 0) * load(by_band + m);
    return {observed, keep(observed, residual), observed ? noise : splat(1)};
  }

  // The same for one column, with a lane for each of `count` sorted times from n on.
  SPECGP_INLINE Chunk down(Index n, Index m, Index count) const {
    const auto rows = [&](auto at) SPECGP_LAMBDA {
      return in_lanes([&](Index i) SPECGP_LAMBDA { return at(row(n + (i < count ? i : 0))); });
    };
    const auto of = [&](const Field &field, Index column) SPECGP_LAMBDA {
      if (field.one_row()) return splat(field.at(0, column));
      const Index at = field.one_column() ? 0 : column;
      return rows([&](Index r) SPECGP_LAMBDA { return field.row(r)[at]; });
    };
    const Vec value = rows([&](Index r) SPECGP_LAMBDA { return y[r * y.shape[1] + m]; });
    const Mask observed = count < kLanes ? (value == value) & first_lanes(count) : value == value;
    const Vec residual = value - of(mean, m) - of(by_time, 0) * by_band[m];
    return {observed, keep(observed, residual), observed ? of(variance, m) + jitter[m] : splat(1)};
  }

  bool observed(Index n, Index m) const { return !std::isnan(y.row(n)[m]); }
  double residual(Index n, Index m) const {
    return y.row(n)[m] - mean.at(n, m) - by_time.at(n, 0) * by_band[m];
  }
  double noise(Index n, Index m) const { return variance.at(n, m) + jitter[m]; }

  // Call visit(m, count, observed, residual) for each vector of a row, for routes that need no
  // more.
  template <class Visit>
  SPECGP_INLINE void each_residual(Index n, Visit visit) const {
    const double *values = y.row(n), *means = mean.row(n), *depths = by_band,
                 shape = by_time.at(n, 0);
    const auto run = [&](auto mean_at) SPECGP_LAMBDA {
      each_chunk([&](Index m, Index count) SPECGP_LAMBDA {
        const Vec value = load(values + m, count);
        const Mask observed =
            count < kLanes ? (value == value) & first_lanes(count) : value == value;
        visit(m, count, observed,
              keep(observed, value - mean_at(m, count) - shape * load(depths + m)));
      });
    };
    if (mean.one_column())
      run([level = splat(*means)](Index, Index) SPECGP_LAMBDA { return level; });
    else
      run([&](Index m, Index count) SPECGP_LAMBDA { return load(means + m, count); });
  }

  // Call visit(m, count) for each vector of a row.
  template <class Visit>
  SPECGP_INLINE void each_chunk(Visit visit) const {
    each_vector(y.shape[1], visit);
  }
};

// The gradient of -(ln det K + weight · χ²) / 2. The weight is 1 for a Gaussian process.
struct Gradient {
  ModelBar model;
  double weight;
  double *mean, *variance, *by_time;  // each may be null, if it is not wanted
  double *by_band, *jitter;           // padded, and zero to begin with

  // From z = K⁻¹ r and the diagonal of K⁻¹, which must both be zero at missing cells. The sum of
  // the results along a row goes to end_row.
  SPECGP_INLINE Vec set(const Cells &cells, Index n, Index m, Index count, Vec z,
                        Vec precision) const {
    const Vec mean_bar = weight * z, noise_bar = 0.5 * (mean_bar * z - precision);
    const Index cell = n * cells.y.shape[1] + m;
    if (mean) store(mean + cell, mean_bar, count);
    if (variance) store(variance + cell, noise_bar, count);
    store(jitter + m, load(jitter + m) + noise_bar);
    // The mean may be NaN where the data are missing.
    store(by_band + m,
          load(by_band + m) + keep(mean_bar != 0.0, mean_bar * cells.by_time.at(n, 0)));
    return keep(mean_bar != 0.0, mean_bar * load(cells.by_band + m));
  }

  SPECGP_INLINE void end_row(Index n, Vec along) const {
    if (by_time) by_time[n] = sum(along);
  }

  // The same for whole arrays, in the caller's order or sorted by time.
  void set_all(const Cells &cells, Array z, Array precision, bool sorted = false) const {
    for (Index n = 0; n < z.shape[0]; ++n) {
      const Index row = sorted ? cells.row(n) : n;
      Vec along{};
      cells.each_chunk([&](Index m, Index left) SPECGP_LAMBDA {
        along +=
            set(cells, row, m, left, load(z.row(n) + m, left), load(precision.row(n) + m, left));
      });
      end_row(row, along);
    }
  }
};

struct Totals {
  double log_det = 0, chi2 = 0, count = 0;
};

enum class Outcome {
  kDone,
  kImpossible,  // K is not positive definite, or a number is not finite
  kDeclined     // the route does not apply, or would lose digits; row by row decides
};

// The collapsed route. It takes long to compile, so it has a file of its own.
Outcome collapsed(const Model &model, const Cells &cells, const Gradient *gradient, Totals &totals);

}  // namespace specgp::SPECGP_ISA
