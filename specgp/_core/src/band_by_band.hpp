// Band by band: linear in M whatever the errors, the masks and each band's β are, and cubic in N.
//
// Given the shared unknowns F, the bands are independent, each with its own covariance Kₘ. F holds
// each shared process at every time, and then the weights of the shared columns. With
// B = [I, shared columns, residual] and Hₘ = Bᵀ Kₘ⁻¹ B, unknown i acts on band m through one column
// of B, times an amplitude aᵢ. Summing aᵢ aⱼ Hₘ over the bands gives the precision Ω that the data
// lend F, and in its last row η. With the prior covariance ρᵀρ and C = I + ρ Ω ρᵀ,
//
//     Cov(F) = V = ρᵀ C⁻¹ ρ,   E F = V η,   ln det K = Σₘ ln det Kₘ + ln det C
//
// The gradient is the posterior mean of that with F given. With no shared process, B has no I, and
// the cost is linear in N too.
#pragma once

#include <utility>

#include "columns.hpp"
#include "dense_kernel.hpp"
#include "patterns.hpp"

namespace specgp::SPECGP_ISA {

class BandByBand {
 public:
  // A process that reaches no band has no effect and no gradient, and is left out.
  explicit BandByBand(const Problem &problem)
      : problem_(problem), latents_(latents_of(problem.model, true)) {}

  // If `strict`, it declines where it would lose more digits than the route by columns.
  Outcome run(Totals &totals, bool strict) {
    omega_ = dense(size + 1, size + 1);
    if (!each_band(nullptr, [&](Columns &band, Index) { gather(band); })) return Outcome::kDeclined;
    mirror(omega_);
    if (!find_prior_root()) return strict ? Outcome::kDeclined : Outcome::kImpossible;
    if (!condition(totals) && strict) return Outcome::kDeclined;

    const RegressionBar *bar = problem_.gradient;
    Posterior *posterior = problem_.posterior;
    if (bar) prepare_gradient();
    if (posterior) describe_shared(*posterior);
    each_band(bar ? &own_.bar : nullptr, [&](Columns &band, Index m) {
      const Dense e = whitened(band, spread_, true);
      band.add_totals(e, totals);
      if (bar) pull_back(band, m, e, *bar);
      if (posterior) describe(band, m, e, *posterior);
    });
    if (bar) finish_gradient(*bar);
    return Outcome::kDone;
  }

 private:
  // The rows of Hₘ, in two parts. With no shared process, `solved` is not among them.
  struct Gram {
    Dense solved, tail;  // Kₘ⁻¹ B, and the rows of the shared columns and the residual
  };

  const double *row_of(const Gram &h, Index column) const {
    return column < span ? h.solved.row(column) : h.tail.row(column - span);
  }
  double shared_column(Index n, Index s) const {
    return linear_.shared_basis.row(problem_.cells.row(n))[s];
  }

  // visit(unknown, its column of B), and with `last` the residual too.
  template <class Visit>
  void each_unknown(Visit visit, bool last = false) const {
    each(L, N, [&](Index c, Index n) { visit(c * span + n, n); });
    for (Index s = 0; s < r + last; ++s) visit(L * span + s, span + s);
  }

  // The same for whole vectors, as far as the part of F that holds `until`.
  template <class Visit>
  SPECGP_INLINE void each_run_of_unknowns(Index until, Visit visit) const {
    for (Index c = 0; c <= L && c * span <= until; ++c)
      for (Index k = 0, end = c < L ? span : r + 1; k < end; k += kLanes)
        visit(c * span + k, c < L ? k : span + k);
  }

  // Returns false if a band's own covariance has no factor.
  template <class Visit>
  bool each_band(const ModelBar *bar, Visit visit) {
    for (Index m = 0; m < M; ++m) {
      const ScratchScope scope;
      own_.take_band(problem_.model, m);
      for (Index c = 0; c < L; ++c) std::fill_n(a_ + c * span, N, latents_[c].amplitude(m));
      std::copy_n(linear_.patterns.row(m), r, a_ + L * span);
      a_[size] = 1;
      Columns band(problem_, own_.model, bar, m, 0);
      if (!band.factor()) return false;
      visit(band, m);
    }
    return true;
  }

  // B or only its residual, whitened by Kₘ. If `fitted`, the mean of F is taken from the residual.
  Dense whitened(const Columns &band, bool whole, bool fitted) const {
    const Dense b = band.with_residual(whole ? span + r + 1 : 1);
    for (Index n = 0; n < N; ++n) {
      if (whole && L) b(n, n) = 1;
      for (Index s = 0; whole && s < r; ++s) b(n, span + s) = shared_column(n, s);
      if (!fitted) continue;
      double &rest = b(n, b.columns - 1);
      for (Index i = n; i < L * span; i += span) rest -= a_[i] * mean_[i];
      for (Index s = 0, i = L * span; s < r; ++s, ++i)
        rest -= a_[i] * mean_[i] * shared_column(n, s);
    }
    band.whole->whiten(b);
    return b;
  }

  // If `solved` is `e` itself, it is overwritten.
  Gram gram(const Columns &band, Dense e, Dense solved) const {
    const Dense tail = product(flipped(e.strip(span, r + 1)), e);
    band.whole->finish_solve(solved);
    return {solved, tail};
  }

  void gather(const Columns &band) const {
    const Dense e = whitened(band, true, false);
    const Gram h = gram(band, e, e);
    each_unknown(
        [&](Index i, Index column) {
          const double *row = row_of(h, column), a = a_[i];
          double *target = omega_.row(i);
          each_run_of_unknowns(i, [&](Index j, Index k) SPECGP_LAMBDA {
            store(target + j, load(target + j) + a * load(a_ + j) * load(row + k));
          });
        },
        true);
  }

  // ρ, which has a block for each process. Returns false if one is no covariance.
  bool find_prior_root() {
    rho_ = dense(L * N + r, size + 1);
    Index rank = 0;
    for (Index c = 0; c < L; ++c) {
      const ScratchScope scope;
      const std::optional<Dense> root = kernel_root(problem_.model, *latents_[c].term);
      if (!root) return false;
      for (Index i = 0; i < root->rows; ++i) std::copy_n(root->row(i), N, &rho_(rank++, c * span));
      ends_[c] = rank;
    }
    for (Index s = 0; s < r; ++s) rho_(rank++, L * span + s) = 1;
    rho_.rows = ends_[L] = rank;
    return true;
  }

  // ρ x
  Dense root_times(Dense x) const {
    const Dense result = dense(rho_.rows, x.columns);
    for (Index c = 0, first = 0; c <= L; first = ends_[c++]) {
      const Index rows = ends_[c] - first, depth = c < L ? N : r;
      add_product(result.slice(first, rows), rho_.slice(first, rows).strip(c * span, depth),
                  x.slice(c * span, depth));
    }
    return result;
  }

  // Set the mean of F and a root of V, and add F's part of the totals. Returns whether the normal
  // equations left enough digits.
  bool condition(Totals &totals) {
    const Index rank = rho_.rows;
    const Dense half = transpose(root_times(omega_)), c = root_times(half);
    const Dense b = spread_ ? copy_of(rho_) : dense(rank, 1);
    double *diagonal = scratch(rank);
    for (Index i = 0; i < rank; ++i)
      diagonal[i] = c(i, i) += 1, b(i, b.columns - 1) = half(size, i);
    totals.log_det += solve_by_root(c, b);

    const Dense unit = dense(1, rank);  // C⁻¹ ρ η, whose prior is a unit normal
    for (Index i = rank - 1; i >= 0; --i) {
      double rest = std::exchange(b(i, b.columns - 1), 0);
      for (Index j = i + 1; j < rank; ++j) rest -= c(i, j) * unit(0, j);
      unit(0, i) = rest / c(i, i);
      totals.chi2 += unit(0, i) * unit(0, i);
    }
    mean_ = product(unit, rho_).data;
    root_ = b;

    bool sound = std::isfinite(totals.log_det);
    for (Index i = rank - r; i < rank; ++i) sound &= diagonal[i] < 1e6 * c(i, i) * c(i, i);
    each(L, N, [&](Index l, Index n) {
      sound &=
          omega_(l * span + n, l * span + n) * problem_.model.variance(*latents_[l].term) < 1e7;
    });
    return sound;
  }

  void prepare_gradient() {
    covariance_ = gram_of(root_);
    solved_ = dense(M, N);
  }

  // The residual given F is B times a vector. Its second moment pairs the columns of B.
  void pull_back(Columns &band, Index m, Dense e, const RegressionBar &bar) const {
    const Index last = e.columns - 1, length = padded(e.columns);
    const Gram h = gram(band, e, copy_of(e));
    const Dense paired = band.matrix(e.columns), tail = dense(r + 1, e.columns);
    double *cross = scratch(length);  // Cov(Fᵢ, that vector)
    each_unknown([&](Index i, Index column) {
      std::fill_n(cross, length, 0.0);
      const double *v = covariance_.row(i), pull = bar.weight * mean_[i];
      each_run_of_unknowns(size, [&](Index j, Index k) SPECGP_LAMBDA {
        store(cross + k, load(cross + k) + load(a_ + j) * load(v + j));
      });
      add_scaled(column < span ? paired.row(column) : tail.row(column - span), a_[i], cross,
                 length);
      const double slope = pull * h.tail(r, column) - dot(row_of(h, column), cross, length);
      if (column < span) {
        latents_[i / span].amplitude_bar(problem_.model, bar.model, m) += slope;
        return;
      }
      bar.linear.patterns.row(m)[column - span] = slope;
      for (Index n = 0; n < N; ++n)
        bar.linear.shared_basis.row(problem_.cells.row(n))[column - span] +=
            a_[i] * (pull * h.solved(n, last) - dot(h.solved.row(n), cross, length));
    });
    tail(r, last) = bar.weight;
    if (L) band.whole->whiten(paired);
    add_product(paired, e.strip(span, r + 1), tail);
    band.pull_back(e, paired);
    own_.give_band(problem_.model, bar.model, m);
    for (Index n = 0; n < N; ++n) solved_(m, n) = h.solved(n, last);
  }

  // With g = Σₘ aₘ K⁻¹r, a process's covariance has the gradient (weight · g gᵀ - Ω + Ω V Ω) / 2.
  void finish_gradient(const RegressionBar &bar) const {
    pull_back_mean(problem_, [&](Index n, Index m) { return solved_(m, n); });
    for (Index c = 0; c < L; ++c) {
      const ScratchScope scope;
      const Dense block = omega_.strip(c * span, N), t_bar = gram_of(product(root_, block));
      const Dense g = product(
          tabulate(1, M, [&](Index, Index m) { return latents_[c].amplitude(m); }), solved_);
      each(N, N, [&](Index i, Index j) {
        t_bar(i, j) = 0.5 * (bar.weight * g(0, i) * g(0, j) - block(c * span + i, j) + t_bar(i, j));
      });
      kernel_reverse(problem_.model, *latents_[c].term, t_bar, bar.model);
    }
  }

  void describe_shared(Posterior &posterior) {
    const Index own = M * linear_.own();
    std::copy_n(mean_ + L * span, r, posterior.mean + own);
    if (!spread_) return;
    root_ = transpose(root_);
    posterior.blocks = dense(own, linear_.own());
    posterior.loadings = dense(own + r, root_.columns);
    for (Index s = 0; s < r; ++s)
      std::copy_n(root_.row(L * span + s), root_.columns, posterior.loadings.row(own + s));
  }

  // A band's weights have their own spread given F, and follow F linearly.
  void describe(const Columns &band, Index m, Dense e, Posterior &posterior) const {
    band.describe(e, posterior.mean, posterior.blocks);
    if (!spread_) return;
    const Index p = linear_.own();
    const Dense response = dense(p, size + 1), follow = band.whole->negative_weights(e);
    band.each_weight([&](Index w, Index j, double factor) {
      each_unknown([&](Index i, Index column) {
        response(w - m * p, i) = factor * a_[i] * follow(j, column);
      });
    });
    add_product(posterior.loadings.slice(m * p, p), response, root_);
  }

  const Problem &problem_;
  const Regression &linear_ = problem_.linear;
  const Latents latents_;
  const Index N = problem_.model.times, M = problem_.model.bands, r = linear_.shared();
  // Each process has `span` places in F, so that the next one starts at a whole vector.
  const Index L = latents_.count, span = L ? padded(N) : 0, size = L * span + r;
  const bool spread_ = problem_.gradient || (problem_.posterior && problem_.posterior->with_spread);
  Submodel own_{problem_, nullptr};
  double *a_ = zeros(padded(size + 1));  // the amplitudes in the band at hand
  double *mean_ = nullptr;               // of F
  Index *ends_ = scratch<Index>(L + 1);  // of the blocks of rows of ρ
  Dense omega_{}, rho_{};
  Dense root_{}, covariance_{};  // V = rootᵀ root
  Dense solved_{};               // M × N: K⁻¹ r
};

}  // namespace specgp::SPECGP_ISA
