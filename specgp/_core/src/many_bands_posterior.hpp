// The posterior of the weights on the many-band route.
//
// A band's weights are their mean + β (T⁻¹ ε + P (I ⊗ qₘ)ᵀ c), where ε is the band's own and c, of
// covariance Ξ, is common to all. The shared columns' weights s follow Qᵀu by the last rows E of
// the whitened X′ ⊗ I, so that Cov(c, s) = Π Eᵀ.
#pragma once

#include "many_bands.hpp"

namespace specgp::SPECGP_ISA {

// Rows ρ, with ρᵀρ the covariance of (c, s).
inline Dense common_root(const ManyBands &x) {
  const Index pL = x.pL, size = pL + x.r;
  const Dense follow = x.of_weights(x.b_l->negative_weights(x.in_span));
  const Dense cross = dots(x.pi(), follow), own = dots(x.b_l->root(), x.b_l->root());
  add_product(own, follow, product(x.gamma, cross));
  const auto covariance = [&](Index i, Index j) {
    if (i > j) std::swap(i, j);
    return j < pL ? x.xi(i, j) : i < pL ? cross(i, j - pL) : own(i - pL, j - pL);
  };
  const auto sd = [&](Index i) { return std::sqrt(std::max(covariance(i, i), 1e-300)); };
  const Dense root = semidefinite_root(
      tabulate(size, size, [&](Index i, Index j) { return covariance(i, j) / sd(i) / sd(j); }));
  each(root.rows, size, [&](Index i, Index j) { root(i, j) *= sd(j); });
  return root;
}

inline void describe(const ManyBands &x, Posterior &posterior) {
  const Regression &linear = x.problem.linear;
  const Index p = linear.own(), own = x.M * p;
  const auto size = [&](Index m, Index j) {
    return std::fabs(linear.widths.row(m)[j]) * linear.scale[m];
  };
  each(x.M, p,
       [&](Index m, Index j) { posterior.mean[m * p + j] = size(m, j) * x.v(x.holes + j, m); });
  for (Index s = 0; s < x.r; ++s)
    posterior.mean[own + s] = -x.b_l->negative_weights(x.in_span)(s, x.pL);
  if (!posterior.with_spread) return;

  const Dense root = transpose(common_root(x)), mix = dense(p, x.pL);
  posterior.blocks = dense(own, p);
  posterior.loadings = dense(own + x.r, root.columns);
  for (Index m = 0; m < x.M; ++m) {
    const Index lane = m % kLanes;
    const Lanes inverse = x.bands->root(m), pull = x.bands->P(m);
    for (Index j = 0; j < p; ++j) {
      for (Index k = 0; k < p; ++k)
        posterior.blocks(m * p + j, k) = size(m, j) * inverse(x.holes + j, x.holes + k)[lane];
      each(x.L, x.p, [&](Index i, Index k) {
        mix(j, i * x.p + k) = size(m, j) * x.q(i, m) * pull(x.holes + j, k)[lane];
      });
    }
    add_product(posterior.loadings.slice(m * p, p), mix, root.slice(0, x.pL));
  }
  for (Index s = 0; s < x.r; ++s)
    std::copy_n(root.row(x.pL + s), root.columns, posterior.loadings.row(own + s));
}

}  // namespace specgp::SPECGP_ISA
