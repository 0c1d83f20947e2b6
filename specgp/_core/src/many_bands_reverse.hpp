// The gradient on the many-band route: the posterior mean, over the weights, of the gradient with
// the weights given. That is the gradient for the fitted residual, plus that for the columns
// weighted by their covariance.
//
// Q is never differentiated. Within its span, the patterns' gradient is that by R. Outside it, it
// is the mean of Zᵀ f, where Z = B⁻¹ (r - X w) and f is the latent process that Z implies.
#pragma once

#include "dense_kernel.hpp"
#include "many_bands.hpp"

namespace specgp::SPECGP_ISA {

class ManyBandsReverse {
 public:
  explicit ManyBandsReverse(ManyBands &forward) : x_(forward), bar_(*forward.problem.gradient) {}

  void run() {
    const Array span_noise_bar = through_span();
    trace_latents();
    through_bands();
    through_data();
    const Array own_noise_bar = through_own_noise();
    if (bar_.wants_basis) to_basis();
    to_patterns();
    if (bar_.wants_noise()) to_noise(own_noise_bar, span_noise_bar);
  }

 private:
  Index row(Index n) const { return x_.problem.cells.row(n); }

  // Band i of a matrix over the cells of the span, as N rows.
  Left band_of(Dense a, Index i, Index column = 0) const {
    return {&a(i, column), N, L * a.stride, 1};
  }

  // The sum of the diagonal blocks of a matrix in the span, taken from `total`.
  Dense less_span(Dense total, Dense in_span) const {
    return tabulate(p, p, [&](Index j, Index k) {
      return total(j, k) - total_of(L, [&](Index i) { return in_span(i * p + j, i * p + k); });
    });
  }

  // For each latent, set its mean f, and Π Θᵀ, where Θ is X′ᵀ K₀⁻¹ times its response to Qᵀu.
  void trace_latents() {
    const Dense z = uninitialised(N, pL + 1), both = dense(N, p + 1);
    for (Index n = 0; n < N; ++n) add_scaled(both.row(n), 1, x_.solved_x.row(n), padded(p));
    for (Index c = 0; c < latents; ++c) {
      const Index s = c - x_.patterns.latents.count;  // among the shared columns
      Dense theta;
      if (s < 0) {
        for (Index n = 0; n < N; ++n) {
          for (Index j = 0; j <= pL; j += kLanes)
            store(&z(n, j), total_of(L, [&](Index i) SPECGP_LAMBDA {
              return x_.patterns.r(i, c) * load(&solved_(n * L + i, j));
            }));
          both(n, p) = z(n, pL);
        }
        const Dense spread = kernel_times(x_.problem.model, *x_.patterns.latents[c].term, both);
        for (Index n = 0; n < N; ++n) means_(n, c) = spread(n, p);
        theta = product({spread.data, p, 1, spread.stride}, z);
      } else {
        const Dense minus_x =
            tabulate(N, 1, [&](Index n, Index) { return -linear_.shared_basis.row(row(n))[s]; });
        const Dense minus_s = x_.b_l->negative_weights(x_.in_span).slice(s, 1);
        for (Index n = 0; n < N; ++n) means_(n, c) = minus_x(n, 0) * minus_s(0, pL);
        theta = product(product(flipped(x_.solved_x), minus_x), minus_s);
      }
      add_dots({responses_.row(c * L), pL, p, p}, pi_, theta);
    }
  }

  // What needs each band's own matrices: Σₘ Cov(w, u), and the gradients by β and the patterns.
  void through_bands() {
    const BandWeights &bands = *x_.bands;
    const Lanes xi = bands.work(), half = bands.work(), extra = bands.work(), total = bands.work();
    const Dense traces = uninitialised(latents * L, kLanes), slopes = uninitialised(p, M);
    for (Index m = 0; m < M; m += kLanes) {
      const Lanes g = bands.G(m), pull = bands.P(m);
      x_.xi_of_bands(xi, m);
      lane_dots(half, pull, xi, false);
      lane_dots(extra, half, g, false);
      for (Index j = 0; j < p; ++j) {
        const Vec width = load(&x_.widths(j, m)), mean = load(&x_.v(j, m));
        Vec square = bar_.weight * mean * mean;
        for (Index k = 0; k < p; ++k) {
          total(j, k) += width * (pull(j, k) + extra(j, k));
          square += half(j, k) * pull(j, k);
        }
        const Vec known = load(&bands.learnt(j, m));
        store(&slopes(j, m), keep(width > 0.0, square / width - known) * load(x_.units + m));
      }
      add_product(traces, responses_, by_entry(g), 1, kReplace);
      each(latents, L, [&](Index c, Index i) {
        store(&outside_bar_(c, m),
              load(&outside_bar_(c, m)) + load(&x_.q(i, m)) * load(traces.row(c * L + i)));
      });
    }
    each(M, linear_.own(), [&](Index m, Index j) {
      const Index at = m * linear_.own() + j;
      bar_.linear.widths[at] = std::copysign(1.0, linear_.widths[at]) * slopes(x_.holes + j, m);
    });
    cross_ = tabulate(p, p, [&](Index j, Index k) { return sum(total(j, k)); });
  }

  Array through_span() {
    const Dense weights = tabulate(pL + 1, pL + 1, [&](Index i, Index j) {
      return i < pL && j < pL ? span_covariance_(i, j) : i == j ? bar_.weight : 0;
    });
    x_.b_l->reverse(solved_, product(x_.in_span, weights));
    return x_.b_l->finish_gradient();
  }

  // The one pass over all cells. It leaves K⁻¹ r in x_.outside.
  void through_data() {
    const Dense w = tabulate(linear_.own(), M, [&](Index j, Index m) {
      return x_.widths(x_.holes + j, m) * x_.v(x_.holes + j, m);
    });
    const Dense z_span = tabulate(N, L, [&](Index n, Index i) { return solved_(n * L + i, pL); });
    const Cells cells = x_.problem.cells;
    const RegressionBar bar = bar_;
    x_.k0.reverse(x_.outside, x_.outside, x_.states, bar.weight, [&](Index first, Index count) {
      const Dense z = x_.outside.slice(first, count);
      add_product(outside_bar_, flipped(means_.slice(first, count)), z, bar.weight);
      add_product(z, z_span.slice(first, count), x_.q);
      if (bar_.wants_basis) add_dots(basis_bar_.slice(first, count), z, w, bar.weight);
      for (Index n = first; n < first + count; ++n)
        bar.set_row(cells, cells.row(n), x_.outside.row(n), x_.form.inverse, log_scale_bar_);
    });
    for (Index m = 0; m < M; ++m) bar.linear.scale[m] = log_scale_bar_[m] / linear_.scale[m];
  }

  // The gradient by a term that is the same in all bands stands in the first: only its sum counts.
  Array through_own_noise() {
    const Dense covariance = less_span(product(x_.triangle, cross_), span_covariance_);
    x_.k0.reverse(product(x_.white_x, covariance), x_.white_x);
    const Array noise_bar = x_.k0.finish_gradient(static_cast<double>(x_.form.present - L));
    x_.own.give_band(x_.problem.model, bar_.model, 0);
    for (Index k = 0; k < x_.problem.model.term_count; ++k)
      if (x_.problem.model.terms[k].kind == Mixing::kDiagonal)
        bar_.model.mixing[k][0] += total_of(L, [&](Index i) { return x_.shared.bar.mixing[k][i]; });
    return noise_bar;
  }

  void to_basis() const {
    const Dense in_span = product(x_.into_span(&BandWeights::P, &x_.widths), pi_);
    const auto subtract = [&](Left z, Dense cross) {
      add_product(basis_bar_, z, transpose(cross.slice(x_.holes, linear_.own())), -1);
    };
    subtract(x_.solved_x, less_span(cross_, in_span));
    for (Index i = 0; i < L; ++i) subtract(band_of(solved_, i), in_span.slice(i * p, p));
    for (Index n = 0; n < N; ++n)
      std::copy_n(basis_bar_.row(n), linear_.own(), bar_.linear.basis.row(row(n)));
  }

  void to_patterns() const {
    const Model &model = x_.problem.model;
    const Dense inside = dense(latents, L), columns_bar = x_.b_l->columns_bar();
    const Latents processes = x_.patterns.latents;
    each(latents, L, [&](Index c, Index i) {
      const Index s = c - processes.count;
      if (s < 0) inside(c, i) = processes[c].amplitude_bar(model, x_.shared.bar, i);
      for (Index n = 0; s >= 0 && n < N; ++n) {
        const double seed = columns_bar(n * L + i, s);
        inside(c, i) += seed * linear_.shared_basis.row(row(n))[s];
        bar_.linear.shared_basis.row(row(n))[s] += seed * x_.patterns.r(i, c);
      }
    });
    add_dots(inside, outside_bar_, x_.q, -1);
    add_product(outside_bar_, inside, x_.q);
    each(latents, M, [&](Index c, Index m) {
      const Index s = c - processes.count;
      (s < 0 ? processes[c].amplitude_bar(model, bar_.model, m) : bar_.linear.patterns.row(m)[s]) =
          outside_bar_(c, m) * x_.units[m];
    });
  }

  // By the cheapest way that the shapes of the white variance allow.
  void to_noise(Array own_bar, Array span_bar) const {
    if (bar_.variance.shape[1] <= 1 && bar_.jitter.size() <= 1 && x_.form.uniform) {
      for (Index n = 0; n < N; ++n)
        bar_.add_noise(row(n), 0,
                       own_bar[n] + total_of(L, [&](Index i) { return span_bar.row(n)[i]; }));
    } else if (x_.problem.cells.variance.one_row() && x_.own.model.term_count == 0) {
      for (Index m = 0; m < M; ++m)
        if (x_.form.counts[m])
          bar_.add_noise(0, m, 0.5 * log_white_bar(m) / x_.problem.cells.noise(0, m));
    } else {
      to_each_cell();
    }
  }

  // A band's scale multiplies its white noise, its amplitudes and its widths alike.
  double log_white_bar(Index m) const {
    double rest = log_scale_bar_[m];
    const auto subtract = [&](Array value, Array bar) {
      for (Index c = 0; c < value.shape[1]; ++c) rest -= value.row(m)[c] * bar.row(m)[c];
    };
    for (Index k = 0; k < x_.problem.model.term_count; ++k)
      subtract(x_.problem.model.terms[k].mixing, bar_.model.mixing[k]);
    subtract(linear_.widths, bar_.linear.widths);
    subtract(linear_.patterns, bar_.linear.patterns);
    return rest;
  }

  // The diagonal of K⁻¹ is that of B⁻¹, less the variance of B⁻¹ X′ u. At time n, with U the row
  // of K₀⁻¹ X′ and Δ = U ⊗ I - B_L⁻¹ (X′ ⊗ I), band m of the latter is U · uₘ - qₘᵀ Δ Qᵀu.
  void to_each_cell() const {
    const Dense delta = tabulate(N * L, pL, [&](Index i, Index c) {
      return (c / p == i % L ? x_.solved_x(i / L, c % p) : 0) - solved_(i, c);
    });
    const Dense pulled = dots(delta, pi_), spread = product(delta, span_covariance_);
    const Dense own = x_.k0.inverse_blocks(), blocks = x_.b_l->inverse_blocks();
    for (Index n = 0; n < N; ++n) {
      add_dots(blocks.slice(n * L, L), spread.slice(n * L, L), delta.slice(n * L, L), -1);
      for (Index i = 0; i < L; ++i) blocks(n * L + i, i) -= own(n, 0);
    }
    const Lanes xi = x_.bands->work();
    Vec *y = scratch<Vec>(p);
    for (Index m = 0; m < M; m += kLanes) {
      const Lanes g = x_.bands->G(m);
      x_.xi_of_bands(xi, m);
      for (Index n = 0; n < N; ++n) {
        const double *u = x_.solved_x.row(n);
        Vec precision = splat(own(n, 0));
        for (Index j = 0; j < p; ++j) y[j] = total_of(p, [&](Index k) { return g(j, k) * u[k]; });
        for (Index j = 0; j < p; ++j)
          precision -= y[j] * (u[j] + total_of(p, [&](Index k) { return xi(j, k) * y[k]; }));
        each(L, L, [&](Index i, Index k) {
          Vec entry = splat(blocks(n * L + i, k));
          for (Index j = 0; j < p; ++j) entry += 2 * pulled(n * L + k, i * p + j) * y[j];
          precision += load(&x_.q(i, m)) * load(&x_.q(k, m)) * entry;
        });
        const Vec z = load(&x_.outside(n, m)), unit = load(x_.units + m);
        const Vec slope = 0.5 * (bar_.weight * z * z - precision) * unit * unit;
        for (Index b = m; b < std::min(M, m + kLanes); ++b)
          if (x_.problem.cells.observed(row(n), b)) bar_.add_noise(row(n), b, slope[b - m]);
      }
    }
  }

  ManyBands &x_;
  const RegressionBar &bar_;
  const Regression &linear_ = x_.problem.linear;
  const Index N = x_.N, M = x_.M, L = x_.L, p = x_.p, pL = x_.pL, latents = x_.patterns.count;
  const Dense pi_ = x_.pi(), span_covariance_ = product(x_.gamma, pi_);  // Π, and Cov(Qᵀu)
  const Dense solved_ = x_.in_span;  // becomes B_L⁻¹ of those columns; its weights' rows stay
  const Dense means_ = dense(N, latents),
              responses_{zeros(1.0 * latents * pL * p), latents * L, p * p, p * p};
  const Dense outside_bar_ = dense(latents, M),
              basis_bar_ = dense(bar_.wants_basis ? N : 0, linear_.own());
  double *log_scale_bar_ = zeros(padded(M));
  Dense cross_{};  // Σₘ Cov(w, u)
};

}  // namespace specgp::SPECGP_ISA
