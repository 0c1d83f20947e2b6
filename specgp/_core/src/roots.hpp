// Factorisations of dense matrices that may be singular.
#pragma once

#include "dense.hpp"

namespace specgp::SPECGP_ISA {

// Make the rows of a orthonormal, and return the upper triangular R with a = Rᵀ (the new a). A row
// that depends on the earlier ones becomes zero, as does its row of R.
//
// It is Gram-Schmidt, twice for each panel of rows. A Cholesky factor of a aᵀ would lose twice the
// digits where rows are nearly dependent.
inline Dense orthonormalise(Dense a) {
  constexpr Index kRows = 4;
  const Index length = padded(a.columns);
  const Dense r = identity(a.rows), overlap = dense(kRows, a.rows);
  for (Index first = 0; first < a.rows; first += kRows) {
    const Index last = std::min(first + kRows, a.rows);
    const Dense done = a.slice(0, first), panel = a.slice(first, last - first);
    const auto inner = [&](Index i, Index j) {
      double value = 0;
      add_dots({&value, 1, 1, 1}, a.slice(i, 1), a.slice(j, 1));
      return value;
    };
    // Row j gave up `amount` times row i.
    const auto record = [&](Index i, Index j, double amount) {
      for (Index k = j; k < last; ++k) r(i, k) += amount * r(j, k);
    };
    for (int pass = 0; pass < 2; ++pass) {
      double rounding[kRows];
      for (Index j = first; j < last; ++j) rounding[j - first] = 64 * kEps * std::sqrt(inner(j, j));
      overlap.clear();
      add_dots(overlap, panel, done);
      add_product(panel, overlap, done, -1);
      for (Index j = first; j < last; ++j)
        for (Index i = 0; i < first; ++i) record(i, j, overlap(j - first, i));
      for (Index j = first; j < last; ++j) {
        for (Index i = first; i < j; ++i) {
          const double amount = inner(i, j);
          add_scaled(a.row(j), -amount, a.row(i), length);
          record(i, j, amount);
        }
        double norm = std::sqrt(inner(j, j));
        if (norm <= rounding[j - first] && norm < kInf) norm = 0;
        const double inverse = norm == 0 ? 0 : 1 / norm;
        for (Index k = 0; k < length; k += kLanes) store(&a(j, k), inverse * load(&a(j, k)));
        for (Index k = j; k < last; ++k) r(j, k) *= norm;
      }
    }
  }
  return r;
}

// Rows ρ with ρᵀρ = a, for a positive semi-definite a whose entries are at most about 1. It is
// Cholesky with pivots, which stops at the rounding error.
inline Dense semidefinite_root(Dense given) {
  const Dense a = copy_of(given);
  Dense root = dense(a.rows, a.rows);
  for (root.rows = 0; root.rows < a.rows; ++root.rows) {
    Index best = 0;
    for (Index i = 0; i < a.rows; ++i) best = a(i, i) > a(best, best) ? i : best;
    if (a(best, best) <= 4 * kEps) break;
    double *row = root.row(root.rows);
    add_scaled(row, 1 / std::sqrt(a(best, best)), a.row(best), padded(a.rows));
    for (Index i = 0; i < a.rows; ++i) add_scaled(a.row(i), -row[i], row, padded(a.rows));
    for (Index i = 0; i < a.rows; ++i) a(i, best) = a(best, i) = 0;
  }
  return root;
}

// With a = Uᵀ U, replace b by U⁻ᵀ b, and return ln det a: NaN unless a is positive definite.
inline double solve_by_root(Dense a, Dense b) {
  double log_det = 0;
  for (Index j = 0; j < a.rows; ++j) {
    log_det += std::log(a(j, j));
    const Index from = j / kLanes * kLanes;
    for (Index i = j + 1; i < a.rows; ++i) {
      const double ratio = a(j, i) / a(j, j);
      add_scaled(a.row(i) + from, -ratio, a.row(j) + from, padded(a.rows) - from);
      add_scaled(b.row(i), -ratio, b.row(j), padded(b.columns));
    }
    const double inverse = 1 / std::sqrt(a(j, j));
    for (Index k = 0; k < b.columns; ++k) b(j, k) *= inverse;
  }
  return log_det;
}

}  // namespace specgp::SPECGP_ISA
