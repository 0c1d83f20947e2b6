// Series that share their times and blocks but are otherwise independent, one to a vector lane:
// the bands under a diagonal R, or the series of the rotated route.
#pragma once

#include "cells.hpp"
#include "kalman.hpp"

namespace specgp::SPECGP_ISA {

class Independent {
 public:
  // For the gradient: z = K⁻¹ r and the diagonal of K⁻¹, both N × M, and the gradient by the
  // amplitudes. The gradients by Φ and v go straight to the model's.
  struct Results {
    Array z, precision;
    const Array *amplitude_bar;
  };

  // Series m has the kernel Σ amplitudes[k][m] Tₖ over the terms from `first` to `last`.
  Independent(const Model &model, const Term *first, const Term *last, const Array *amplitudes,
              const Cells &cells, const Gradient *gradient, Results results)
      : model_(model),
        layout_(model, first, last, true),
        first_term_(first - model.begin()),
        amplitudes_(amplitudes),
        cells_(cells),
        gradient_(gradient),
        results_(results) {}

  Outcome run(Totals &totals) const {
    Outcome outcome = Outcome::kDone;
    const auto recur = [&](const auto &shape) { outcome = all_series(shape, totals); };
    if (!with_fixed_shape<FixedShape<1, 1, 0>, FixedShape<1, 0, 1>, FixedShape<1, 2, 0>>(layout_,
                                                                                         recur))
      recur(AnyShape<Fixed<1>>{layout_, {}});
    return outcome;
  }

 private:
  Vec amplitude(const Slot &slot, Index m) const {
    return load(amplitudes_[slot.term - first_term_].data + m, model_.bands - m);
  }

  template <class Shape>
  __attribute__((noinline)) Outcome all_series(const Shape &k, Totals &totals) const {
    const Index times = model_.times, bands = model_.bands;
    const Cells cells = cells_;
    Vec *tape = gradient_ ? scratch<Vec>(1.0 * times * Step<Vec, Shape>::size(k)) : nullptr;
    Vec *table_bar = gradient_ ? zeros<Vec>(model_.table.size()) : nullptr;
    Vec *v = scratch<Vec>(k.P), *v_bar = scratch<Vec>(k.P);
    Cells::Chunk *column = scratch<Cells::Chunk>(times);
    Filter<Vec, Shape> filter(k, model_);
    Smoother<Vec, Shape> smoother(k, model_, tape, gradient_ ? gradient_->weight : 1);
    LogSum log_det;
    Vec chi2{};
    Mask count{}, failed{};
    for (Index m = 0, left = bands; left > 0; m += kLanes, left -= kLanes) {
      Vec prior{};
      for (const Slot &slot : layout_) {
        for (Index i = 0; i < slot.block.size; ++i)
          v[slot.offset + i] = amplitude(slot, m) * model_.v[slot.block.v + i];
        prior += v[slot.offset];
      }
      const Vec floor = kSingular * abs(prior) + LogSum::kSmallest;
      // The rows are far apart in memory. In a loop of their own, the waits for them overlap.
      for (Index n = 0; n < times; ++n) column[n] = cells.at(cells.row(n), m, left);
      filter.restart();
      for (Index n = 0; n < times; ++n) {
        const Cells::Chunk &cell = column[n];
        filter.predict(n, v);
        const Vec d = cell.observed ? cell.noise + filter.covariance(0) : splat(1);
        const Vec innovation = cell.residual - filter.mu(0);
        filter.precision(0) = keep(cell.observed, 1 / d);
        filter.g(0) = filter.precision(0) * innovation;
        filter.update(n, tape);
        failed |= cell.observed & ~((d > floor) & (d < LogSum::kLargest) & (cell.noise >= 0.0));
        log_det.add(d);
        chi2 += filter.g(0) * innovation;
        count -= cell.observed;
      }
      if (any(failed)) return Outcome::kImpossible;
      if (!gradient_) continue;
      smoother.restart();
      std::fill_n(v_bar, Index{k.P}, Vec{});
      for (Index n = times - 1; n >= 0; --n) {
        smoother.undo_update(n, v_bar);
        column[n].residual = smoother.z(0);
        column[n].noise = smoother.precision(0);
        if (n > 0)
          smoother.undo_predict(n, [&](Index entry, Vec value)
                                       SPECGP_LAMBDA { table_bar[entry * times + n] += value; });
      }
      for (Index n = 0; n < times; ++n) {
        store(results_.z.data + cells.row(n) * bands + m, column[n].residual, left);
        store(results_.precision.data + cells.row(n) * bands + m, column[n].noise, left);
      }
      pull_back(m, v_bar);
    }
    for (Index e = 0; gradient_ && e < model_.table.size(); ++e)
      gradient_->model.table[e] = sum(table_bar[e]);
    totals = {log_det.total(), sum(chi2), sum(__builtin_convertvector(count, Vec))};
    return Outcome::kDone;
  }

  void pull_back(Index m, const Vec *v_bar) const {
    const Index left = model_.bands - m;
    for (const Slot &slot : layout_)
      for (Index i = 0; i < slot.block.size; ++i) {
        double *target = results_.amplitude_bar[slot.term - first_term_].data + m;
        const Vec seed = v_bar[slot.offset + i];
        store(target, load(target, left) + seed * model_.v[slot.block.v + i], left);
        gradient_->model.v[slot.block.v + i] += sum(seed * amplitude(slot, m));
      }
  }

  const Model &model_;
  const Layout layout_;
  const Index first_term_;
  const Array *amplitudes_;
  const Cells &cells_;
  const Gradient *gradient_;
  const Results results_;
};

// The likelihood when every R is diagonal.
inline Outcome independent_bands(const Model &model, const Cells &cells, const Gradient *gradient,
                                 Totals &totals) {
  Array *amplitudes = scratch<Array>(model.term_count);
  for (Index k = 0; k < model.term_count; ++k) amplitudes[k] = model.terms[k].mixing;
  Independent::Results results{};
  if (gradient)
    results = {scratch_array(model.times, model.bands), scratch_array(model.times, model.bands),
               gradient->model.mixing};
  const Outcome outcome =
      Independent(model, model.begin(), model.end(), amplitudes, cells, gradient, results)
          .run(totals);
  if (gradient && outcome == Outcome::kDone) gradient->set_all(cells, results.z, results.precision);
  return outcome;
}

}  // namespace specgp::SPECGP_ISA
