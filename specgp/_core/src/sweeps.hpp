// Products and solves with L = I + tril(U Φ Wᵀ) and its transpose, in O(N M P).
#pragma once

#include "generators.hpp"

namespace specgp::SPECGP_ISA {

class Sweeps {
 public:
  Sweeps(const Generators &generators, Array w)
      : k_(generators), w_(w.expect(k_.model.times, k_.model.cells, k_.width)) {}

  // out = L x, or L⁻¹ x if `solve`. If given, `states` receives f at the end of each time.
  void lower(double *out, const double *x, bool solve, double *states = nullptr) {
    reset();
    for (Index n = 0, i = 0; n < k_.model.times; ++n) {
      if (n > 0) carry(n, false);
      for (Index m = 0; m < k_.model.cells; ++m, ++i) {
        const double given = x[i], past = U(n, m).dot(f_), result = given + (solve ? -past : past);
        if (out) out[i] = result;
        add_w(f_, solve ? result : given, i);
      }
      if (states) std::copy_n(f_, k_.stride, states + n * k_.stride);
    }
  }

  // out = Lᵀ x, or L⁻ᵀ x if `solve`.
  void upper(double *out, const double *x, bool solve) {
    reset();
    for (Index n = k_.model.times - 1, i = w_.shape[0] * w_.shape[1] - 1; n >= 0; --n) {
      for (Index m = k_.model.cells - 1; m >= 0; --m, --i) {
        Vec overlap{};
        for (Index p = 0; p < k_.width; p += kLanes) overlap += load_w(i, p) * load(f_ + p);
        const double given = x[i], future = sum(overlap);
        out[i] = given + (solve ? -future : future);
        U(n, m).add_to(f_, solve ? out[i] : given);
      }
      if (n > 0) carry(n, true);
    }
  }

  // Add the gradient of aᵀ L b, which is the form of the reverse of every sweep above. It goes one
  // time at a call, from the last, given the `states` of lower(b). W̄ is that of this time.
  void add_gradient(Index n, const double *a, const double *b, double *states, const ModelBar &bar,
                    double *w_bar) {
    if (n == k_.model.times - 1) {
      reset();
      std::fill_n(u_bar_, k_.model.bands * k_.free, 0.0);
    }
    double *past = states + n * k_.stride;
    for (Index m = k_.model.cells - 1; m >= 0; --m) {
      const Index i = n * k_.model.cells + m;
      double *row = w_bar + m * k_.width;
      for (Index p = 0, left = k_.width; left > 0; p += kLanes, left -= kLanes)
        store(row + p, load(row + p, left) + b[i] * load(f_ + p), left);
      const Entries u = U(n, m);
      if (k_.free) add_w(past, -b[i], i);
      double *u_bar = u_bar_ + (k_.model.first_band(n) + m) * k_.free;
      for (Index e = 0; e < k_.free; ++e) u_bar[e] += a[i] * past[u.first[e].state];
      u.add_to(f_, a[i]);
    }
    if (n == 0) return k_.pull_back(bar, u_bar_, nullptr);
    k_.add_phi_bar(bar, n, 1, f_, states + (n - 1) * k_.stride, 1);
    carry(n, true);
  }

 private:
  SPECGP_INLINE Entries U(Index n, Index m) const { return k_.U(k_.model.first_band(n) + m); }

  SPECGP_INLINE Vec load_w(Index cell, Index p) const {
    return load(w_.data + cell * k_.width + p, k_.width - p);
  }

  SPECGP_INLINE void add_w(double *f, double scale, Index cell) const {
    for (Index p = 0; p < k_.width; p += kLanes)
      store(f + p, load(f + p) + scale * load_w(cell, p));
  }

  void reset() {
    std::fill_n(f_, k_.stride, 0.0);
    std::fill_n(next_, k_.stride, 0.0);
  }

  SPECGP_INLINE void carry(Index n, bool back) {
    k_.carry(next_, f_, 1, n, back);
    std::swap(f_, next_);
  }

  const Generators &k_;
  const Array w_;
  double *f_ = scratch(k_.stride), *next_ = scratch(k_.stride);
  double *u_bar_ = scratch(1.0 * k_.model.bands * k_.free);
};

// (W, x) → one of the four sweeps of each N × M slice of x.
template <bool Upper, bool Solve>
void sweep(const Call &call) {
  const Model model(call, 2);
  const Generators k(model);
  Sweeps sweeps(k, call.in(3));
  const Array x = call.in(4), out = call.out(0);
  x.expect(out.shape[0], model.times, model.cells);
  for (Index j = 0; j < x.shape[0]; ++j)
    Upper ? sweeps.upper(out.row(j), x.row(j), Solve) : sweeps.lower(out.row(j), x.row(j), Solve);
}

// (W, a, b) → (W̄): the gradient of the sum over slices of aᵀ L b.
inline void sweep_rev(const Call &call) {
  const Model model(call, 3);
  const Generators k(model);
  const ModelBar bar(call, model, 0, 1);
  Sweeps sweeps(k, call.in(3));
  const Array a = call.in(4), b = call.in(5).expect(a.shape[0], model.times, model.cells);
  const Array w_bar = call.out(2).expect(model.times, model.cells, k.width);
  a.expect(b.shape[0], model.times, model.cells);
  w_bar.fill(0);
  double *states = scratch(1.0 * model.times * k.stride);
  for (Index j = 0; j < a.shape[0]; ++j) {
    sweeps.lower(nullptr, b.row(j), false, states);
    for (Index n = model.times - 1; n >= 0; --n)
      sweeps.add_gradient(n, a.row(j), b.row(j), states, bar, w_bar.row(n));
  }
}

}  // namespace specgp::SPECGP_ISA
