// K = B + C Cᵀ: a Series, and a few dense columns whose weights v have unit normal priors.
//
// The weights' priors are more rows of a least-squares problem. With [B^(-½) C; I] = Q T, a
// right-hand side b is whitened to the residual (I - Q Qᵀ) [B^(-½) b; 0], whose last rows are -v.
// No normal equations are formed, so very wide priors and collinear columns cost no digits.
#pragma once

#include "roots.hpp"
#include "series.hpp"

namespace specgp::SPECGP_ISA {

class Woodbury {
 public:
  const Index cells, count;
  double log_det = 0;

  // `columns` comes from `matrix`, and holds C.
  Woodbury(Series &base, Dense columns)
      : cells(base.N * base.M), count(columns.columns), log_det(base.log_det), base_(base) {
    if (count == 0) return;
    base.whiten(columns);
    for (Index j = 0; j < count; ++j) columns(cells + j, j) = 1;
    const Dense rows = transpose(columns), t = orthonormalise(rows);
    for (Index j = 0; j < count; ++j) log_det += 2 * std::log(t(j, j));
    q_ = transpose(rows);
  }

  // Zeros, with room for the weights' rows.
  static Dense matrix(const Series &base, Index count, Index columns) {
    return dense(base.N * base.M + count, columns);
  }

  // After this, aᵀ K⁻¹ b is the plain product of two columns.
  void whiten(Dense b) const {
    base_.whiten(b);
    if (count) add_product(b, q_, product(flipped(q_), b), -1);
  }

  // A whitened b → K⁻¹ b, in place.
  void finish_solve(Dense e) const { base_.finish_solve(e); }

  // Minus the posterior mean of the weights, for each whitened column.
  Dense negative_weights(Dense e) const { return e.slice(cells, count); }

  // T⁻¹, a square root of the weights' covariance.
  Dense root() const { return count ? q_.slice(cells, count) : dense(0, 0); }

  // Turn eₐ into K⁻¹ a, and add the gradient of -Σ aᵀ K⁻¹ b / 2, as Series::reverse does.
  void reverse(Dense ea, Dense eb) {
    base_.reverse(ea, eb);
    add_to_columns_bar(ea, negative_weights(eb));
  }

  // Add the gradient of -ln det K / 2. Returns that by each cell's white variance.
  Array finish_gradient() {
    if (count) {
      const Dense z = copy_of(q_);
      base_.reverse(z, z);
      add_to_columns_bar(z, root());
    }
    return base_.finish_gradient(1);
  }

  // The gradient by C.
  Dense columns_bar() const { return columns_bar_; }

  // As Series::inverse_blocks.
  Dense inverse_blocks() const {
    const Dense blocks = base_.inverse_blocks();
    if (count == 0) return blocks;
    const Dense z = copy_of(q_);
    base_.finish_solve(z);
    for (Index i = 0; i < cells; i += base_.M)
      add_dots(blocks.slice(i, base_.M), z.slice(i, base_.M), z.slice(i, base_.M), -1);
    return blocks;
  }

 private:
  void add_to_columns_bar(Dense z, Dense v) {
    if (count == 0) return;
    if (!columns_bar_.data) columns_bar_ = dense(cells, count);
    add_product(columns_bar_, z, transpose(v), -1);
  }

  Series &base_;
  Dense q_{}, columns_bar_{};
};

}  // namespace specgp::SPECGP_ISA
