// Collapsed: the bands at a time speak of the latents only through Λ = Aᵀ Σ⁻¹ A and η = Aᵀ Σ⁻¹ r,
// where A stacks the α. One vector pass makes those, the recursion takes one step for each time,
// and a second vector pass makes χ² and the gradients from the residuals.
#include "cells.hpp"
#include "kalman.hpp"

namespace specgp::SPECGP_ISA {

namespace {

class Collapsed {
 public:
  Collapsed(const Model &model, const Cells &cells, const Gradient *gradient)
      : model_(model), cells_(cells), gradient_(gradient) {
    for (const Slot &slot : layout_) {
      const Term &term = model.terms[slot.term];
      for (Index m = 0; m < model.bands; ++m)
        loading_[slot.latent * stride_ + m] = term.mixing.row(m)[slot.column];
      std::copy_n(model.v.data + slot.block.v, slot.block.size, v_ + slot.offset);
      rounding_[slot.latent] += kSingular * std::fabs(model.v[slot.block.v]) + LogSum::kSmallest;
    }
  }

  Outcome run(Totals &totals) {
    Outcome outcome = Outcome::kDone;
    with_latents([&](auto L) { outcome = gather(L, totals); });
    if (outcome != Outcome::kDone) return outcome;
    const auto recur = [&](const auto &shape) { outcome = filter_and_smooth(shape, totals); };
#if defined(__x86_64__) && !defined(__AVX2__)
    // On x86 the portable copy is a last resort, and is kept quick to compile.
    if (!with_fixed_shape<FixedShape<1, 1, 0>>(layout_, recur))
      recur(AnyShape<Index>{layout_, layout_.latents});
#else
    // The common sums of up to four terms. Each shape adds a second or two to the build.
    const bool done =
        with_fixed_shape<FixedShape<1, 0, 1>, FixedShape<1, 1, 1>, FixedShape<1, 2, 0>,
                         FixedShape<1, 3, 0>, FixedShape<2, 1, 1>, FixedShape<2, 2, 0>,
                         FixedShape<2, 2, 1>, FixedShape<3, 1, 2>, FixedShape<3, 2, 1>,
                         FixedShape<3, 3, 0>, FixedShape<4, 1, 3>, FixedShape<4, 2, 2>,
                         FixedShape<1, 1, 0>>(layout_, recur);
    if (!done) with_latents([&](auto L) { recur(AnyShape<decltype(L)>{layout_, L}); });
#endif
    if (outcome != Outcome::kDone) return outcome;
    if (narrow_ && gradient_ && !gradient_->mean && !gradient_->variance)
      scatter_down(totals);
    else
      with_latents(
          [&](auto L) { gradient_ ? scatter<true>(L, totals) : scatter<false>(L, totals); });
    return outcome;
  }

 private:
  // The record of one time. Each pass replaces what the one before it left there.
  template <class Latents>
  struct Record {
    View<double, Latents> spread;  // Λ, then the latents' covariance: filtered, then smoothed
    double *filtered;              // η, then the latents given the data so far
    double *smoothed;              // the latents given all the data

    SPECGP_INLINE Record(Latents L, double *records, Index n)
        : spread{records + n * L * (L + 2), L},
          filtered(spread.data + L * L),
          smoothed(filtered + L) {}
  };

  template <class Run>
  void with_latents(Run run) const {
    switch (layout_.latents) {
      case 1:
        return run(Fixed<1>{});
      case 2:
        return run(Fixed<2>{});
      case 3:
        return run(Fixed<3>{});
      case 4:
        return run(Fixed<4>{});
      default:
        return run(layout_.latents);
    }
  }

  template <class Latents>
  __attribute__((noinline)) Outcome gather(Latents L, Totals &totals) {
    const Cells cells = cells_;
    const Index stride = stride_;
    Matrix<Vec, Latents, Latents> lambda(L, L);
    Matrix<Vec, Latents> eta(L);
    LogSum log_noise;
    Mask count{};
    Vec least = splat(kInf), most{};
    const auto start = [&]() SPECGP_LAMBDA {
      each(L, [&](Index i) SPECGP_LAMBDA { eta(i) = Vec{}; });
      each(L, L, [&](Index i, Index j) SPECGP_LAMBDA { lambda(i, j) = Vec{}; });
    };
    const auto take = [&](const Cells::Chunk &cell, auto loading) SPECGP_LAMBDA {
      const Vec weight = keep(cell.observed, 1 / cell.noise);
      log_noise.add(cell.noise);
      count -= cell.observed;
      const Vec seen = (Vec)((Mask)cell.noise | ~cell.observed);  // NaN where missing
      least = seen < least ? seen : least;
      most = seen > most ? seen : most;
      each(L, [&](Index i) SPECGP_LAMBDA {
        const Vec weighted = weight * loading(i);
        eta(i) += weighted * cell.residual;
        each(L, [&](Index j) SPECGP_LAMBDA {
          if (j <= i) lambda(i, j) += weighted * loading(j);
        });
      });
    };
    const auto finish = [&](Index n, auto total) SPECGP_LAMBDA {
      const Record<Latents> record(L, records_, n);
      each(L, [&](Index i) SPECGP_LAMBDA { record.filtered[i] = total(eta(i)); });
      each(L, L, [&](Index i, Index j) SPECGP_LAMBDA {
        if (j <= i) record.spread(i, j) = total(lambda(i, j));
      });
    };
    if (std::is_same_v<Latents, Fixed<1>> && narrow_)
      each_vector(model_.times, [&](Index n, Index left) SPECGP_LAMBDA {
        start();
        for (Index m = 0; m < model_.bands; ++m)
          take(cells.down(n, m, left), [&](Index) SPECGP_LAMBDA { return loading_[m]; });
        each(Fixed<kLanes>{}, [&](Index i) SPECGP_LAMBDA {
          if (i < left) finish(n + i, [&](Vec x) SPECGP_LAMBDA { return x[i]; });
        });
      });
    else
      for (Index n = 0; n < model_.times; ++n) {
        const double *a = loading_ + model_.first_band(n);
        const Index row = cells.row(n);
        start();
        cells.each_chunk([&](Index m, Index left) SPECGP_LAMBDA {
          take(cells.at(row, m, left),
               [&](Index i) SPECGP_LAMBDA { return load(a + i * stride + m); });
        });
        finish(n, [](Vec x) SPECGP_LAMBDA { return sum(x); });
      }
    double smallest = kInf, largest = 0;
    for (int i = 0; i < kLanes; ++i) {
      totals.count += static_cast<double>(count[i]);
      smallest = std::min(smallest, least[i]);
      largest = std::max(largest, most[i]);
    }
    totals.log_det = log_noise.total();
    return smallest < 0 ? Outcome::kImpossible : check_range(smallest, largest);
  }

  // Σ⁻¹ (r - A x) loses its digits at a cell that is far more precise than both the signal and
  // the other cells, and has none at σ = 0.
  Outcome check_range(double smallest, double largest) const {
    double signal = 0;
    for (Index l = 0; l < layout_.latents; ++l)
      for (Index m = 0; m < model_.bands; ++m)
        signal =
            std::max(signal, std::pow(loading_[l * stride_ + m], 2) * rounding_[l] / kSingular);
    const bool fine = smallest > LogSum::kSmallest && largest < LogSum::kLargest &&
                      smallest >= 1e-8 * std::min(largest, signal);
    return fine ? Outcome::kDone : Outcome::kDeclined;
  }

  template <class Shape>
  __attribute__((noinline)) Outcome filter_and_smooth(const Shape &k, Totals &totals) {
    using Latents = decltype(Shape::L);
    const Latents L = k.L;
    const Index times = model_.times;
    double *tape = gradient_ ? scratch(1.0 * times * Step<double, Shape>::size(k)) : nullptr;
    double *crosses = gradient_ ? scratch(1.0 * times * k.P * L) : nullptr;
    Filter<double, Shape> filter(k, model_);
    Workspace<Latents> work(L);
    double chi2 = 0;
    bool sound = true;
    for (Index n = 0; n < times; ++n) {
      const Record<Latents> record(L, records_, n);
      filter.predict(n, v_);
      const double determinant = determinants_[n] = measure(L, record, filter, work, sound);
      filter.update(n, tape);

      // χ² is a minimum over the latents, so errors in them enter only at second order.
      each(L, [&](Index i) SPECGP_LAMBDA {
        record.filtered[i] = filter.mu(i) + work.shift(i);
        each(L, [&](Index j)
                    SPECGP_LAMBDA { chi2 += work.shift(i) * filter.basis(i, j) * filter.g(j); });
      });
      if (!tape) continue;

      // X and C after the update. For one latent that is a division, with no cancellation.
      constexpr bool one = std::is_same_v<Latents, Fixed<1>>;
      if constexpr (!one) filter.project(v_);
      // The gradient loses digits if the data fix a mix of the latents far better than each one.
      each(L, [&](Index l) SPECGP_LAMBDA {
        sound &= one || record.spread(l, l) * filter.covariance(l, l) < 1e6;
      });
      const double scale = one ? 1 / determinant : 1;
      const View<double, Latents> cross{crosses + n * k.P * L, L};
      each(k.P, L, [&](Index i, Index l) SPECGP_LAMBDA { cross(i, l) = scale * filter.x(i, l); });
      each(L, L, [&](Index i, Index j) SPECGP_LAMBDA {
        record.spread(i, j) = scale * filter.covariance(i, j);
      });
    }
    if (!sound || !add_log_determinants(totals))
      return std::isnan(chi2) ? Outcome::kImpossible : Outcome::kDeclined;
    totals.chi2 = chi2;
    if (gradient_) smooth(k, tape, crosses);
    return Outcome::kDone;
  }

  template <class Latents>
  struct Workspace {
    Matrix<double, Latents, Latents> u, h;
    Matrix<double, Latents> eta, shift;
    SPECGP_INLINE Workspace(Latents L) : u(L, L), h(L, L), eta(L), shift(L) {}
  };

  // With Λ = U λ Uᵀ, the columns of U are independent measurements of the latents, of weight λ,
  // which may be zero. Taking them in turn gives Y, k and g, and the latents' shift C Y g.
  // Returns det(I + Λ C).
  template <class Latents, class AnyFilter>
  SPECGP_INLINE double measure(Latents L, const Record<Latents> &record, AnyFilter &filter,
                               Workspace<Latents> &work, bool &sound) const {
    auto &y = filter.basis;
    each(L, [&](Index i) SPECGP_LAMBDA { work.eta(i) = record.filtered[i], work.shift(i) = -0.0; });
    each(L, L, [&](Index i, Index j) SPECGP_LAMBDA {
      if (j <= i) work.u(i, j) = record.spread(i, j);
    });
    decorrelate(L, work.u, work.eta);
    double determinant = 1;
    each(L, [&](Index j) SPECGP_LAMBDA {
      const auto along_u = [&](auto part) SPECGP_LAMBDA {
        double total = part(j);
        each(L, [&](Index i) SPECGP_LAMBDA {
          if (i > j) total += work.u(i, j) * part(i);
        });
        return total;
      };
      each(L, [&](Index i) SPECGP_LAMBDA { y(i, j) = i < j ? 0 : i == j ? 1 : work.u(i, j); });
      each(L, [&](Index earlier) SPECGP_LAMBDA {
        if (earlier >= j) return;
        const double overlap = filter.precision(earlier) *
                               along_u([&](Index i) SPECGP_LAMBDA { return work.h(i, earlier); });
        each(L, [&](Index i) SPECGP_LAMBDA { y(i, j) -= overlap * y(i, earlier); });
      });
      each(L, [&](Index i) SPECGP_LAMBDA {
        work.h(i, j) =
            total_of(L, [&](Index l) SPECGP_LAMBDA { return filter.covariance(i, l) * y(l, j); });
      });
      const double weight = work.u(j, j);
      const double pivot =
          1 + weight * along_u([&](Index i) SPECGP_LAMBDA { return work.h(i, j); });
      const double mean =
          along_u([&](Index i) SPECGP_LAMBDA { return filter.mu(i) + work.shift(i); });
      // Where the rounding error of C outweighs the noise, K is singular in float64.
      sound &= pivot > weight * along_u([&](Index i) SPECGP_LAMBDA {
                         return rounding_[i] * (i == j ? 1 : work.u(i, j));
                       });
      const double inverse = 1 / pivot;
      filter.precision(j) = weight * inverse;
      filter.g(j) = (work.eta(j) - weight * mean) * inverse;
      each(L, [&](Index i) SPECGP_LAMBDA { work.shift(i) += work.h(i, j) * filter.g(j); });
      determinant *= pivot;
    });
    return determinant;
  }

  bool add_log_determinants(Totals &totals) const {
    LogSum logs;
    Mask fine = Vec{} == 0.0;
    for (Index n = 0, left = model_.times; left > 0; n += kLanes, left -= kLanes) {
      const Vec value = first_lanes(left) ? load(determinants_ + n, left) : splat(1);
      fine &= (value > LogSum::kSmallest) & (value < LogSum::kLargest);
      logs.add(value);
    }
    totals.log_det += logs.total();
    return !any(~fine);
  }

  template <class Shape>
  SPECGP_INLINE void smooth(const Shape &k, double *tape, double *crosses) const {
    using Latents = decltype(Shape::L);
    const Latents L = k.L;
    const ModelBar bar = gradient_->model;
    Smoother<double, Shape> smoother(k, model_, tape, gradient_->weight);
    Matrix<double, decltype(Shape::P)> v_bar(k.P);
    for (Index n = model_.times - 1; n >= 0; --n) {
      const Record<Latents> record(L, records_, n);
      smoother.explain(View<double, Latents>{crosses + n * k.P * L, L});
      each(L, [&](Index i) SPECGP_LAMBDA {
        record.smoothed[i] = record.filtered[i] + smoother.pull(i);
        // The transpose puts α on the side of Xᵀ (N X) where it cancels the rounding of N X.
        each(L, [&](Index j) SPECGP_LAMBDA { record.spread(i, j) -= smoother.explained(j, i); });
      });
      smoother.undo_update(n, v_bar.data);
      if (n > 0)
        smoother.undo_predict(
            n, [&](Index entry, double value) SPECGP_LAMBDA { bar.phi(entry, n) += value; });
    }
    k.each_slot([&](const Slot &slot, auto size, Index offset, Index) SPECGP_LAMBDA {
      each(size, [&](Index i) SPECGP_LAMBDA { bar.v[slot.block.v + i] += v_bar(offset + i); });
    });
  }

  // With the smoothed latents x and their covariance V:  z = (r - a·x) / σ²,
  // K⁻¹ = 1/σ² - aᵀ V a / σ⁴ on the diagonal, and Ā = Σₙ (weight · z xᵀ - A V / σ²).
  template <bool WithGradient, class Latents>
  __attribute__((noinline)) void scatter(Latents L, Totals &totals) const {
    const Cells cells = cells_;
    const Index stride = stride_;
    double *loading_bar = WithGradient ? zeros(1.0 * L * stride) : nullptr;
    const Gradient gradient = WithGradient ? *gradient_ : Gradient{};
    Matrix<Vec, Latents> a(L);
    Vec chi2{};
    for (Index n = 0; n < model_.times; ++n) {
      const Record<Latents> record(L, records_, n);
      const Index first = model_.first_band(n), row = cells.row(n);
      Vec along{};
      cells.each_chunk([&](Index m, Index left) SPECGP_LAMBDA {
        const Cells::Chunk cell = cells.at(row, m, left);
        const Vec weight = keep(cell.observed, 1 / cell.noise);
        each(L, [&](Index l) SPECGP_LAMBDA { a(l) = load(loading_ + l * stride + first + m); });
        const auto model = [&](const double *x) SPECGP_LAMBDA {
          return total_of(L, [&](Index l) SPECGP_LAMBDA { return a(l) * x[l]; });
        };
        const Vec rest = cell.residual - model(record.filtered);
        chi2 += weight * rest * rest;
        if constexpr (WithGradient) {
          const Vec z = weight * (cell.residual - model(record.smoothed));
          Vec precision = weight;
          each(L, [&](Index l) SPECGP_LAMBDA {
            const Vec leverage = weight * model(&record.spread(l));
            precision -= weight * a(l) * leverage;
            double *target = loading_bar + l * stride + first + m;
            store(target, load(target) + gradient.weight * z * record.smoothed[l] - leverage);
          });
          along += gradient.set(cells, row, m, left, z, precision);
        }
      });
      if constexpr (WithGradient) gradient.end_row(row, along);
    }
    totals.chi2 += sum(chi2);
    if constexpr (WithGradient)
      for (const Slot &slot : layout_)
        for (Index m = 0; m < model_.bands; ++m)
          gradient.model.mixing[slot.term].row(m)[slot.column] =
              loading_bar[slot.latent * stride + m];
  }

  // The same for one latent and no gradient by each cell, with the times in the lanes.
  __attribute__((noinline)) void scatter_down(Totals &totals) const {
    const Cells cells = cells_;
    const Gradient gradient = *gradient_;
    if (gradient.by_time) std::fill_n(gradient.by_time, model_.times, 0.0);
    for (Index m = 0; m < model_.bands; ++m) {
      const double a = loading_[m];
      Vec chi2{}, loading_bar{}, jitter_bar{}, depth_bar{};
      each_vector(model_.times, [&](Index n, Index left) SPECGP_LAMBDA {
        const auto of_times = [&](auto part) SPECGP_LAMBDA {
          return in_lanes([&](Index i) SPECGP_LAMBDA {
            const Index time = n + (i < left ? i : 0);
            return part(Record<Fixed<1>>({}, records_, time), time);
          });
        };
        const Cells::Chunk cell = cells.down(n, m, left);
        const Vec weight = keep(cell.observed, 1 / cell.noise);
        const Vec rest = cell.residual - a * of_times([](auto r, Index) { return *r.filtered; });
        const Vec x = of_times([](auto r, Index) { return *r.smoothed; });
        const Vec leverage = weight * a * of_times([](auto r, Index) { return r.spread(0); });
        const Vec shape =
            of_times([&](auto, Index i) { return cells.by_time.at(cells.row(i), 0); });
        const Vec z = weight * (cell.residual - a * x), mean_bar = gradient.weight * z;
        chi2 += weight * rest * rest;
        loading_bar += mean_bar * x - leverage;
        jitter_bar += mean_bar * z - (weight - weight * a * leverage);
        // The mean may be NaN where the data are missing.
        depth_bar += keep(mean_bar != 0.0, mean_bar * shape);
        const Vec along = keep(mean_bar != 0.0, mean_bar * cells.by_band[m]);
        for (Index i = 0; gradient.by_time && i < left; ++i)
          gradient.by_time[cells.row(n + i)] += along[i];
      });
      totals.chi2 += sum(chi2);
      gradient.jitter[m] = 0.5 * sum(jitter_bar), gradient.by_band[m] = sum(depth_bar);
      gradient.model.mixing[0][m] = sum(loading_bar);
    }
  }

  const Model &model_;
  const Cells &cells_;
  const Gradient *gradient_;
  const Layout layout_{model_, model_.begin(), model_.end(), false};
  // With two bands, most lanes of a row would be empty.
  const bool narrow_ = layout_.latents == 1 && model_.on_grid() && model_.bands <= kLanes / 2;
  const Index stride_ = padded(model_.bands) + kLanes;
  double *loading_ = zeros(1.0 * layout_.latents * stride_);  // Aᵀ
  double *v_ = scratch(layout_.width);
  double *rounding_ = zeros(layout_.latents);  // the error of C, for each latent
  double *records_ = scratch(1.0 * model_.times * layout_.latents * (layout_.latents + 2));
  double *determinants_ = scratch(model_.times);
};

}  // namespace

Outcome collapsed(const Model &model, const Cells &cells, const Gradient *gradient,
                  Totals &totals) {
  return Collapsed(model, cells, gradient).run(totals);
}

}  // namespace specgp::SPECGP_ISA
