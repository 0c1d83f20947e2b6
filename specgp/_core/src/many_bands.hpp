// Many bands: after division by each band's unit, K = B + the bands' own linear terms, where
//
//     B⁻¹ = K₀⁻¹ ⊗ (I - Q Qᵀ) + (I ⊗ Q) B_L⁻¹ (I ⊗ Q)ᵀ
//
// The basis is turned into X′, with X′ᵀ K₀⁻¹ X′ = I, and its weights u. Then the shared noise takes
// F = I - (X′ ⊗ I)ᵀ B_L⁻¹ (X′ ⊗ I) from their precision in the span of Q. With each band's G from
// BandWeights, Γ = Σₘ Gₘ ⊗ qₘ qₘᵀ and Ξ = (I - F Γ)⁻¹ F,
//
//     Cov(u) = G + G Q Ξ Qᵀ G,    ln det K = ln det B + Σₘ ln det TₘᵀTₘ + ln det(I - F Γ)
//
// In the span of Q, weight j of band i has the index i p + j. A time that only some bands miss
// is one more column, with a free weight in those bands; these columns come first.
#pragma once

#include <optional>

#include "band_weights.hpp"
#include "patterns.hpp"
#include "woodbury.hpp"

namespace specgp::SPECGP_ISA {

// The forward pass. Its members are what the reverse pass and the posterior read.
struct ManyBands {
  const Problem &problem;
  const ProductForm &form;
  const Patterns &patterns;
  const double *units;  // scale over the unit: 1 / √d
  const Index N = problem.model.times, M = problem.model.bands, L = patterns.q.rows;
  const Index holes = form.hole_count, p = holes + problem.linear.own(), pL = p * L;
  const Index r = problem.linear.shared();
  const Dense q = patterns.q;

  Submodel own{problem, nullptr}, shared{problem, &patterns};
  Series k0{own.model, problem.gradient ? &own.bar : nullptr};
  Series span{shared.model, problem.gradient ? &shared.bar : nullptr};
  std::optional<Woodbury> b_l{};  // the span, with the shared linear columns
  std::optional<BandWeights> bands{};

  Dense triangle{};     // p × p: X = X′ triangle
  Dense white_x{};      // X′, whitened by K₀
  Dense solved_x{};     // K₀⁻¹ X′
  Dense design{};       // N × (p + L): X′, and the data in the span of Q
  Dense in_span{};      // X′ ⊗ I and the residual in the span, whitened by B_L
  Dense outside{};      // N × M: the residual outside the span, whitened by K₀
  Vec *states{};        // of that sweep
  Dense widths{}, v{};  // p × M: |β|, and the posterior mean of w / |β|
  Dense gamma{}, xi{};
  Dense pairs{};       // qₘ[a] qₘ[b], with a row for each b ≤ a
  Dense xi_by_pair{};  // the blocks of Ξ that those multiply, each in a row

  Outcome run(Totals &totals) {
    if (!k0.factor(form.noise)) return Outcome::kDeclined;
    turn_basis();
    const Dense h = read_data();
    if (!solve_in_span()) return Outcome::kDeclined;
    weigh_bands();
    const Dense gram = gram_of(in_span);
    totals.log_det = (form.present - L) * k0.log_det + b_l->log_det + bands->log_det + couple(gram);
    totals.chi2 = take_residuals(find_weights(h, gram));
    for (Index m = 0; m < M; ++m) {
      totals.count += form.counts[m];
      if (form.counts[m]) totals.log_det -= 2 * form.counts[m] * std::log(form.inverse[m]);
    }
    return Outcome::kDone;
  }

  // Σₘ diag(sizes) Xₘ ⊗ qₘ qₘᵀ, where X is each band's G or P. `sizes` is p × M, or null for ones.
  Dense into_span(Lanes (BandWeights::*matrix)(Index) const, const Dense *sizes = nullptr) const {
    Vec *totals = zeros<Vec>(1.0 * pairs.rows * p * p);
    each_run<4>(padded(M) / kLanes, [&](Index chunk, auto count) SPECGP_LAMBDA {
      const Index m = chunk * kLanes;
      const Lanes x = (*bands.*matrix)(m);
      each(pairs.rows, p, [&](Index pair, Index j) SPECGP_LAMBDA {
        const auto factors = Pack<count>::of([&](Index c) SPECGP_LAMBDA {
          const Vec both = load(&pairs(pair, m + c * kLanes));
          return sizes ? both * load(&(*sizes)(j, m + c * kLanes)) : both;
        });
        for (Index k = 0; k < p; ++k)
          totals[(pair * p + j) * p + k] +=
              factors.dot(Pack<count>::of([&](Index c) SPECGP_LAMBDA { return x(c * p + j, k); }));
      });
    });
    return tabulate_blocks(totals);
  }

  // out = (I ⊗ qₘ)ᵀ Ξ (I ⊗ qₘ) for a vector of bands.
  void xi_of_bands(Lanes out, Index m) const {
    add_product(by_entry(out), flipped(xi_by_pair), pairs.strip(m, kLanes), 1, kReplace);
  }

  // Π = I + Ξ Γ, so that Cov(u, Qᵀu) = G Q Π.
  Dense pi() const {
    const Dense result = identity(pL);
    add_product(result, xi, gamma);
    return result;
  }

  // The first pL columns of a matrix whose last one is the data's.
  Dense of_weights(Dense x) const {
    return tabulate(x.rows, pL, [&](Index i, Index j) { return x(i, j); });
  }

 private:
  // visit(a row of `pairs`, its a, its b)
  template <class Visit>
  void each_pair(Visit visit) const {
    for (Index a = 0, pair = 0; a < L; ++a)
      for (Index b = 0; b <= a; ++b) visit(pair++, a, b);
  }

  // The matrix in the span with these blocks, one for each pair, summed over the lanes.
  Dense tabulate_blocks(const Vec *blocks) const {
    const Dense result = dense(pL, pL);
    each_pair([&](Index, Index a, Index b) {
      each(p, p, [&](Index j, Index k) {
        result(a * p + j, b * p + k) = result(b * p + j, a * p + k) = sum(*blocks++);
      });
    });
    return result;
  }

  void turn_basis() {
    const Dense x = dense(N, p);
    for (Index j = 0; j < holes; ++j) x(form.holes[j], j) = 1;
    for (Index n = 0; n < N; ++n)
      std::copy_n(problem.linear.basis.row(problem.cells.row(n)), p - holes, &x(n, holes));
    k0.whiten(x);
    const Dense rows = transpose(x);
    triangle = orthonormalise(rows);
    white_x = transpose(rows);
    k0.finish_solve(solved_x = copy_of(white_x));
    design = dense(N, p + L);
    for (Index n = 0; n < N; ++n) add_scaled(design.row(n), 1, white_x.row(n), padded(p));
    k0.colour(design);
  }

  // Some times' residuals, in the units of the product form.
  __attribute__((noinline)) void read_rows(Dense rows, Index first) const {
    const double *inverse = form.inverse;
    for (Index i = 0; i < rows.rows; ++i) {
      double *out = rows.row(i);
      problem.cells.each_residual(problem.cells.row(first + i),
                                  [&](Index m, Index, Mask, Vec r)
                                      SPECGP_LAMBDA { store(out + m, r * load(inverse + m)); });
    }
  }

  // Put the residual r into the span of Q, and return X′ᵀ K₀⁻¹ r.
  Dense read_data() {
    const Dense h = dense(p, M), buffer = uninitialised(Series::kSpan, M);
    for (Index first = 0; first < N; first += Series::kSpan) {
      const Dense rows = buffer.slice(0, std::min(Series::kSpan, N - first));
      read_rows(rows, first);
      add_product(h, flipped(solved_x.slice(first, rows.rows)), rows);
      add_dots({&design(first, p), rows.rows, L, design.stride}, rows, q);
    }
    return h;
  }

  bool solve_in_span() {
    const Array noise = scratch_array(N, L);
    for (Index n = 0; n < N; ++n) std::fill_n(noise.row(n), L, form.noise[n]);
    if (!span.factor(noise)) return false;
    const Dense columns = Woodbury::matrix(span, r, r);
    in_span = Woodbury::matrix(span, r, pL + 1);
    each(N, L, [&](Index n, Index i) {
      const double *x = problem.linear.shared_basis.row(problem.cells.row(n));
      for (Index s = 0; s < r; ++s)
        columns(n * L + i, s) = x[s] * patterns.r(i, patterns.latents.count + s);
      std::copy_n(design.row(n), p, &in_span(n * L + i, i * p));
      in_span(n * L + i, pL) = design(n, p + i);
    });
    b_l.emplace(span, columns).whiten(in_span);
    return true;
  }

  bool is_hole(Index j, Index m) const {
    return j < holes && form.counts[m] &&
           !problem.cells.observed(problem.cells.row(form.holes[j]), m);
  }

  void weigh_bands() {
    widths = tabulate(p, M, [&](Index j, Index m) -> double {
      if (j < holes) return is_hole(j, m);
      return std::fabs(problem.linear.widths.row(m)[j - holes]) * units[m];
    });
    bands.emplace(triangle, widths,
                  tabulate(p, M, [&](Index j, Index m) { return !is_hole(j, m); }),
                  problem.posterior && problem.posterior->with_spread);
    pairs = dense(L * (L + 1) / 2, M);
    each_pair([&](Index pair, Index a, Index b) {
      for (Index m = 0; m < M; ++m) pairs(pair, m) = q(a, m) * q(b, m);
    });
    gamma = into_span(&BandWeights::G);
  }

  // Set Ξ, and return ln det(I - F Γ). With F = ρᵀρ that is I - ρ Γ ρᵀ, which is symmetric.
  double couple(Dense gram) {
    const Dense root = semidefinite_root(
        tabulate(pL, pL, [&](Index i, Index j) { return (i == j) - gram(i, j); }));
    const Dense inner = identity(root.rows);
    add_dots(inner, product(root, gamma), root, -1);
    const double log_det = solve_by_root(inner, root);
    xi = gram_of(root);
    xi_by_pair = uninitialised(pairs.rows, p * p);
    each_pair([&](Index pair, Index a, Index b) {
      each(p, p, [&](Index j, Index k) {
        xi_by_pair(pair, j * p + k) =
            xi(a * p + j, b * p + k) + (a == b ? 0 : xi(b * p + j, a * p + k));
      });
    });
    return log_det;
  }

  // From h = X′ᵀ K₀⁻¹ r, set v and return u.
  Dense find_weights(Dense h, Dense gram) {
    const Dense plain = dots(h, q);
    add_product(
        h, tabulate(p, L, [&](Index j, Index i) { return gram(i * p + j, pL) - plain(j, i); }), q);
    const Dense pull = dots(flatten(dots(bands->apply(&BandWeights::G, h), q)), xi);
    add_product(h, {pull.data, p, 1, p}, q);
    v = bands->apply(&BandWeights::P, h);
    return bands->apply(&BandWeights::G, h);
  }

  // p × L → one row, in the order of the span.
  Dense flatten(Dense x) const {
    return tabulate(1, pL, [&](Index, Index c) { return x(c % p, c / p); });
  }

  // Take the fitted columns out of the data, and return χ². It is a sum of squares, so errors in
  // the weights enter only at second order.
  double take_residuals(Dense u) {
    const Dense u_span = dots(u, q), flat = flatten(u_span);
    double chi2 = 0;
    for (Index i = 0; i < in_span.rows; ++i) {
      in_span(i, pL) -= dot(in_span.row(i), flat.data, padded(pL));
      chi2 += in_span(i, pL) * in_span(i, pL);
    }
    each(p, M, [&](Index j, Index m) { chi2 += is_hole(j, m) ? 0 : v(j, m) * v(j, m); });

    add_product(u, u_span, q, -1);
    const Dense fitted =
        tabulate(p + L, M, [&](Index j, Index m) { return j < p ? u(j, m) : q(j - p, m); });
    outside = uninitialised(N, M);
    const Series::Descent descent = k0.whiten(outside, [&](Index first, Index count) {
      read_rows(outside.slice(first, count), first);
      add_product(outside.slice(first, count), design.slice(first, count), fitted, -1);
    });
    states = descent.states;
    return chi2 + descent.squares;
  }
};

}  // namespace specgp::SPECGP_ISA
