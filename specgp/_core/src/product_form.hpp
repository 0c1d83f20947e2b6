// Whether the noise that each band has for itself is the same in all, but for a unit: the white
// variances are s[n] d[m], to rounding error, over the cells that have data.
#pragma once

#include "regression.hpp"

namespace specgp::SPECGP_ISA {

struct ProductForm {
  bool holds = true;
  bool uniform = false;  // whether d is 1 in every band
  Array noise;           // s, for the sorted times; ∞ where no band has data
  double *inverse;       // 1 / (scale √d) for each band, padded; 0 for a band with no data
  double *counts;        // of each band's cells
  Index present = 0;     // bands with data
  Index *holes;          // the sorted times that only some of those bands miss
  Index hole_count = 0;

  explicit ProductForm(const Problem &problem)
      : noise(scratch_array(problem.model.times)),
        inverse(zeros(padded(problem.model.bands))),
        counts(zeros(padded(problem.model.bands))),
        holes(scratch<Index>(problem.model.times)) {
    const Cells &cells = problem.cells;
    const Index N = problem.model.times, M = problem.model.bands;
    double *seen = scratch(N);
    for (Index n = 0; n < N; ++n) {
      const double *y = cells.y.row(cells.row(n));
      Mask missing{};
      cells.each_chunk([&](Index m, Index left)
                           SPECGP_LAMBDA { missing |= load(y + m, left) != load(y + m, left); });
      seen[n] = M;
      for (Index m = 0; any(missing) && m < M; ++m)
        if (std::isnan(y[m])) seen[n] -= 1, counts[m] -= 1;
    }
    for (Index m = 0; m < M; ++m) present += (counts[m] += N) > 0;
    for (Index n = 0; n < N; ++n)
      if (seen[n] > 0 && seen[n] < present) holes[hole_count++] = n;

    double *d = zeros(padded(M));
    separate(cells, seen, d);
    for (Index m = 0; m < M; ++m)
      if (counts[m] > 0) inverse[m] = 1 / (problem.linear.scale[m] * std::sqrt(d[m]));
  }

 private:
  // Each band's d is set against a band or a time that is known already.
  void separate(const Cells &cells, const double *seen, double *d) {
    const Index N = noise.size(), M = cells.y.shape[1];
    const bool alike =
        cells.variance.one_column() &&
        std::all_of(cells.jitter, cells.jitter + M, [&](double x) { return x == cells.jitter[0]; });
    Index unknown = alike ? 0 : present;
    if (alike) std::fill_n(d, M, 1.0);
    for (Index n = 0; n < N; ++n) {
      const Index row = cells.row(n);
      noise[n] = kInf;
      if (seen[n] == 0) continue;
      Index known = 0;
      while (known < M && !(cells.observed(row, known) && (d[known] != 0 || unknown == present)))
        ++known;
      if (!(holds = known < M)) return;
      const double s = noise[n] = cells.noise(row, known) / (d[known] != 0 ? d[known] : 1);
      if (!(holds = s >= 0 && s < kInf)) return;
      if (alike) continue;
      for (Index m = 0; unknown && m < M; ++m)
        if (d[m] == 0 && cells.observed(row, m)) {
          d[m] = cells.noise(row, m) / s, --unknown;
          if (!(holds = d[m] > 0 && d[m] < kInf)) return;
        }
      Mask apart{};
      cells.each_chunk([&](Index m, Index left) SPECGP_LAMBDA {
        const Cells::Chunk cell = cells.at(row, m, left);
        apart |= cell.observed & ~(abs(cell.noise - s * load(d + m)) <= 16 * kEps * cell.noise);
      });
      if (!(holds = !any(apart))) return;
    }
    uniform = std::all_of(d, d + M, [](double x) { return x == 0 || x == 1; });
  }
};

}  // namespace specgp::SPECGP_ISA
