// Row by row: K = L D Lᵀ with L = I + tril(U Φ Wᵀ), a cell at a time.
//
//     x = V - S U,   D = σ² + U·x,   W = x / D,   S += x Wᵀ;   between times, S ← Φ S Φᵀ
//
// A cell with σ² = ∞ is absent: it has D = ∞ and W = 0. The cells of one time go in panels, so
// that the work on S is a matrix product.
#pragma once

#include "generators.hpp"

namespace specgp::SPECGP_ISA {

constexpr Index kPanel = 8;

struct Factorisation {
  Array d, w;                // N × M and N × M × P
  double *states = nullptr;  // if given, S at the end of each time
};

// The component to predict at the absent cells. Their W then holds its x in place of zeros.
struct Probe {
  const Generators &component;
  Array variance;
};

class Cholesky {
 public:
  // With `semidefinite`, a cell that the earlier ones determine gets D = 0 and W = 0.
  Cholesky(const Generators &generators, bool semidefinite = false, const Probe *probe = nullptr)
      : k_(generators), stride_(k_.stride), semidefinite_(semidefinite), probe_(probe) {}

  // Returns false if K is not positive definite.
  bool run(Array variance, const Factorisation &out) {
    const Index square = stride_ * stride_;
    for (Index n = 0; n < k_.model.times; ++n) {
      if (n > 0) {
        k_.carry_rows(half_, s_, n, false);
        k_.carry(s_, half_, k_.width, n, false);
      }
      for (Index m = 0; m < k_.model.cells; ++m) {
        if (!add_cell(n, m, variance.row(n)[m], out)) return false;
        if (pending_ == kPanel) flush();
      }
      flush();
      if (out.states) std::copy(s_, s_ + square, out.states + n * square);
    }
    return true;
  }

 private:
  // x = V - S U, with the updates that S still waits for.
  SPECGP_INLINE void project(double *x, Entries u, const double *v) const {
    double overlap[kPanel];
    for (Index j = 0; j < pending_; ++j) overlap[j] = u.dot(w_ + j * stride_);
    for (Index p = 0; p < stride_; p += kLanes) {
      Vec total = load(v + p);
      for (const Entry &e : u) total -= e.value * load(s_ + e.state * stride_ + p);
      for (Index j = 0; j < pending_; ++j) total -= overlap[j] * load(x_ + j * stride_ + p);
      store(x + p, total);
    }
  }

  SPECGP_INLINE bool add_cell(Index n, Index m, double noise, const Factorisation &out) {
    const Index band = k_.model.first_band(n) + m;
    double *x = x_ + pending_ * stride_, *w = out.w.row(n) + m * k_.width;
    double &d = out.d.row(n)[m];
    if (noise == kInf) {
      d = kInf;
      std::fill(w, w + k_.width, 0.0);
      if (!probe_) return true;
      project(x, probe_->component.U(band), probe_->component.V(band));
      pack(w, 1, x, k_);
      probe_->variance.row(n)[m] = probe_->component.U(band).dot(x);
      return true;
    }
    const Entries u = k_.U(band);
    project(x, u, k_.V(band));
    const double diagonal = noise + u.dot(k_.V(band));
    d = noise + u.dot(x);
    if (!(noise >= 0 && d < kInf)) return false;
    if (d <= (semidefinite_ ? kDetermined : kSingular) * std::fabs(diagonal)) {
      const bool determined = semidefinite_ && d >= -kOvershoot * diagonal;
      d = 0;
      std::fill(w, w + k_.width, 0.0);
      return determined;
    }
    const double inverse = 1 / d;
    for (Index p = 0; p < stride_; p += kLanes)
      store(w_ + pending_ * stride_ + p, inverse * load(x + p));
    pack(w, inverse, x, k_);
    ++pending_;
    return true;
  }

  SPECGP_INLINE void flush() {
    if (pending_) multiply_add(s_, x_, 1, stride_, w_, stride_, pending_, stride_);
    pending_ = 0;
  }

  // Skipping a pivot below kDetermined leaves out that fraction of the variance. One just above it
  // has a relative error of kEps / kDetermined, so later ones can be negative by some times that.
  static constexpr double kDetermined = 1e-11, kOvershoot = 1e-3;

  const Generators &k_;
  const Index stride_;
  const bool semidefinite_;
  const Probe *probe_;
  double *s_ = zeros(1.0 * stride_ * stride_), *half_ = zeros(1.0 * stride_ * stride_);
  double *x_ = zeros(kPanel * stride_), *w_ = zeros(kPanel * stride_);
  Index pending_ = 0;
};

// The reverse of Cholesky. For each cell, last first:
//
//     σ̄² = D̄ - W̄·W / D - Wᵀ S̄ W,   x̄ = W̄ / D + 2 S̄ W + σ̄² U
//     V̄ += x̄,   Ū += σ̄² x - S x̄,   S̄ -= (x̄ Uᵀ + U x̄ᵀ) / 2
class CholeskyReverse {
 public:
  CholeskyReverse(const Generators &generators, const Factorisation &factors)
      : k_(generators), f_(factors), stride_(k_.stride) {}

  // w_bar_at(n) gives W̄ at each time, last first.
  template <class Seeds>
  void gradient(Array d_bar, Seeds w_bar_at, const ModelBar &bar, Array variance_bar) {
    const Index square = stride_ * stride_, bands = k_.model.bands;
    double *u_bar = zeros(1.0 * bands * k_.free), *v_bar = zeros(1.0 * bands * stride_);
    double *heads = scratch(1.0 * k_.free * stride_);  // the rows of S that Ū needs
    const Entry *head = k_.U(0).begin();
    for (Index n = k_.model.times - 1; n >= 0; --n) {
      for (Index e = 0; e < k_.free; ++e)
        std::copy_n(f_.states + n * square + head[e].state * stride_, stride_, heads + e * stride_);
      const double *w_bar = w_bar_at(n);
      each_cell(n, [&](Index m, Index band, Index slot) {
        const double d = f_.d.row(n)[m], *w = w_ + slot * stride_;
        double &noise_bar = variance_bar.row(n)[m] = 0;
        if (d == kInf || d == 0) return;
        double *x_bar = x_bars_ + slot * stride_;
        unpack(x_bar, w_bar + m * k_.width, k_);
        noise_bar = remove_cell(k_.U(band), slot, d, d_bar.row(n)[m]);
        add_scaled(v_bar + band * stride_, 1, x_bar, stride_);
        for (Index e = 0; e < k_.free; ++e) {
          const double x = d * w[head[e].state];
          add_scaled(heads + e * stride_, -x, w, stride_);
          u_bar[band * k_.free + e] += noise_bar * x - dot(heads + e * stride_, x_bar, stride_);
        }
      });
      if (n == 0) break;
      retreat(n);
      k_.add_phi_bar(bar, n, 2, half_, f_.states + (n - 1) * square, stride_);
    }
    k_.pull_back(bar, u_bar, v_bar);
  }

  // Condition the probes on the later cells too. Seeded with ln det K, xᵀ S̄ x is minus the
  // variance that those cells explain.
  void smooth(const Probe &probe) {
    for (Index n = k_.model.times - 1; n >= 0; --n) {
      each_cell(n, [&](Index m, Index band, Index slot) {
        const double d = f_.d.row(n)[m];
        if (d == kInf) {
          double &variance = probe.variance.row(n)[m];
          variance += dot(w_ + slot * stride_, y_ + slot * stride_, stride_);
          variance = std::max(variance, 0.0);  // rounding, where the data leave no doubt
          return;
        }
        remove_cell(k_.U(band), slot, d, 1 / d);
      });
      if (n > 0) retreat(n);
    }
  }

 private:
  // Visit the cells of a time, last first, with W and y = S̄ W ready in their slot of the panel.
  template <class Visit>
  SPECGP_INLINE void each_cell(Index n, Visit visit) {
    for (Index end = k_.model.cells; end > 0; end -= kPanel) {
      const Index first = std::max<Index>(end - kPanel, 0), count = end - first;
      const Index rows = tiled(count);
      for (Index j = 0; j < count; ++j)
        unpack(w_ + j * stride_, f_.w.row(n) + (first + j) * k_.width, k_);
      for (Index p = 0; p < rows * stride_; p += kLanes)
        store(y_ + p, Vec{}), store(x_bars_ + p, Vec{});
      multiply_add(y_, w_, stride_, 1, s_bar_, rows, k_.width, stride_);
      for (Index j = count - 1; j >= 0; --j)
        visit(first + j, k_.model.first_band(n) + first + j, j);
      update(k_.model.first_band(n) + first, count);
    }
  }

  // S̄ -= (x̄ Uᵀ + U x̄ᵀ) / 2 for a panel of bands. An entry of U is at the same state for all of
  // them, or at consecutive ones, so the columns are updated a run at a time.
  SPECGP_INLINE void update(Index band, Index count) {
    const Entry *first = k_.U(band).begin();
    const Index nonzero = k_.U(band).end() - first;
    for (Index e = 0; e < nonzero; ++e) {
      const Index state = first[e].state;
      const Index run = first[(count - 1) * nonzero + e].state == state ? 1 : count;
      for (Index p = 0; p < run * stride_; p += kLanes) store(y_ + p, Vec{});
      for (Index j = 0; j < count; ++j)
        add_scaled(y_ + (run > 1 ? j : 0) * stride_, -0.5 * first[j * nonzero + e].value,
                   x_bars_ + j * stride_, stride_);
      add_scaled(s_bar_ + state * stride_, 1, y_, run * stride_);
      Index j = 0;
      for (; j + kLanes <= run; j += kLanes)
        for (Index p = 0; p < k_.width; ++p) {
          Vec column;
          each(Fixed<kLanes>{},
               [&](Index i) SPECGP_LAMBDA { column[i] = y_[(j + i) * stride_ + p]; });
          store(s_bar_ + p * stride_ + state + j, load(s_bar_ + p * stride_ + state + j) + column);
        }
      for (; j < run; ++j)
        for (Index p = 0; p < k_.width; ++p) s_bar_[p * stride_ + state + j] += y_[j * stride_ + p];
    }
  }

  // The slot of x_bars_ comes in as W̄ and leaves as x̄. Returns σ̄².
  SPECGP_INLINE double remove_cell(Entries u, Index slot, double d, double d_bar) {
    const double *w = w_ + slot * stride_, *y = y_ + slot * stride_, inverse = 1 / d;
    double *x_bar = x_bars_ + slot * stride_;
    Vec overlap{};
    for (Index p = 0; p < stride_; p += kLanes) {
      const Vec half = load(x_bar + p) * inverse + load(y + p);
      overlap += half * load(w + p);
      store(x_bar + p, half + load(y + p));
    }
    const double noise_bar = d_bar - sum(overlap);
    u.add_to(x_bar, noise_bar);
    for (Index j = 0; j < slot; ++j) {
      add_scaled(y_ + j * stride_, -0.5 * u.dot(w_ + j * stride_), x_bar, stride_);
      u.add_to(y_ + j * stride_, -0.5 * dot(x_bar, w_ + j * stride_, stride_));
    }
    return noise_bar;
  }

  // S̄ ← Φᵀ S̄ Φ, leaving S̄ Φ in half_.
  void retreat(Index n) {
    k_.carry(half_, s_bar_, k_.width, n, true);
    k_.carry_rows(s_bar_, half_, n, true);
  }

  const Generators &k_;
  const Factorisation &f_;
  const Index stride_;
  double *s_bar_ = zeros(1.0 * stride_ * stride_), *half_ = zeros(1.0 * stride_ * stride_);
  double *w_ = zeros(kPanel * stride_), *y_ = zeros(kPanel * stride_),
         *x_bars_ = zeros(kPanel * stride_);
};

// Room for a factorisation, taken in one piece so that a refusal states the whole size.
inline Factorisation scratch_factors(const Generators &k, bool with_states) {
  const Index n = k.model.times, m = k.model.cells;
  const double states = with_states ? 1.0 * n * k.stride * k.stride : 0;
  double *memory = scratch(states + 1.0 * n * m * (k.width + 1));
  double *d = memory + static_cast<Index>(states);
  return {{d, {n, m, 1}}, {d + n * m, {n, m, k.width}}, with_states ? memory : nullptr};
}

// (variance) → (D, W), both NaN if K is not positive definite. Option 0: semidefinite.
inline void factor(const Call &call) {
  const Model model(call, 1);
  const Generators k(model);
  const Factorisation out{call.out(0).expect(model.times, model.cells),
                          call.out(1).expect(model.times, model.cells, k.width)};
  charge_bytes(8.0 * out.w.size());
  if (Cholesky(k, call.config[0]).run(call.in(3).expect(model.times, model.cells), out)) return;
  out.d.fill(kNaN);
  out.w.fill(kNaN);
}

// (variance, D̄, W̄) → (variance_bar)
inline void factor_rev(const Call &call) {
  const Model model(call, 3);
  const Generators k(model);
  const ModelBar bar(call, model, 0, 1);
  const Array variance_bar = call.out(2).expect(model.times, model.cells);
  const Array d_bar = call.in(4).expect(model.times, model.cells);
  const Array w_bar = call.in(5).expect(model.times, model.cells, k.width);
  const Factorisation factors = scratch_factors(k, true);
  variance_bar.fill(0);
  if (Cholesky(k, call.config[0]).run(call.in(3).expect(model.times, model.cells), factors))
    CholeskyReverse(k, factors)
        .gradient(d_bar, [&](Index n) { return w_bar.row(n); }, bar, variance_bar);
}

// (variance) → the variance of the selected blocks at each absent cell, given all the others.
inline void conditional_variance(const Call &call) {
  const Model model(call, 1);
  const Generators k(model), component(model, true);
  const Probe probe{component, call.out(0).expect(model.times, model.cells)};
  const Factorisation factors = scratch_factors(k, false);
  probe.variance.fill(0);
  if (Cholesky(k, false, &probe).run(call.in(3).expect(model.times, model.cells), factors))
    CholeskyReverse(k, factors).smooth(probe);
  else
    probe.variance.fill(kNaN);
}

}  // namespace specgp::SPECGP_ISA
