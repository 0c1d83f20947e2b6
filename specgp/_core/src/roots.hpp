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
inline Dense semidefinite_root(Dense a) {
  const Index length = padded(a.rows);
  Dense root = dense(a.rows, a.rows);
  double *rest = zeros(length), *open = zeros(length);  // of the diagonal; 1 until it is a pivot
  for (Index i = 0; i < a.rows; ++i) rest[i] = a(i, i), open[i] = 1;
  for (root.rows = 0; root.rows < a.rows; ++root.rows) {
    const Index best = std::max_element(rest, rest + a.rows) - rest;
    if (rest[best] <= 4 * kEps) break;
    const double inverse = 1 / std::sqrt(rest[best]);
    double *row = root.row(root.rows);
    add_scaled(row, 1, a.row(best), length);
    add_product(root.slice(root.rows, 1), {&root(0, best), 1, 0, root.stride}, root, -1);
    row[best] = rest[best];
    for (Index i = 0; i < length; i += kLanes) {
      const Vec value = inverse * load(open + i) * load(row + i);
      store(row + i, value), store(rest + i, load(rest + i) - value * value);
    }
    rest[best] = open[best] = 0;
  }
  return root;
}

// With a = Uᵀ U, replace the upper triangle of a by U and b by U⁻ᵀ b. Returns ln det a, which is
// NaN unless a is positive definite.
inline double solve_by_root(Dense a, Dense b) {
  const Index panel = a.rows > 256 ? 24 : 4;
  double log_det = 0;
  for (Index first = 0; first < a.rows; first += panel) {
    const Index count = std::min(panel, a.rows - first);
    const Left above(&a(0, first), count, 1, a.stride);
    for (const Dense &x : {b, a.strip(first, a.rows - first)})
      add_product(x.slice(first, count), above, x.slice(0, first), -1);
    for (Index j = first; j < first + count; ++j) {
      for (const Dense &x : {b, a.strip(first, a.rows - first)})
        for (Index i = first; i < j; ++i)
          add_scaled(x.row(j), -a(i, j), x.row(i), padded(x.columns));
      log_det += std::log(a(j, j));
      const double inverse = 1 / std::sqrt(a(j, j));
      for (const Dense &x : {b, a.strip(first, a.rows - first)})
        for (Index k = 0; k < x.columns; k += kLanes) store(&x(j, k), inverse * load(&x(j, k)));
    }
  }
  return log_det;
}

}  // namespace specgp::SPECGP_ISA
