// Rotated: K = diag(s) ⊗ Σ₀ + T ⊗ R. With Bᵀ Σ₀ B = I and Bᵀ R B = diag(λ), the columns of Y B are
// independent series with Kᵢ = λᵢ T + diag(s). Σ₀ is the noise of one time; if s is constant and
// no time repeats, it takes in the white terms.
//
// The eigenvectors are never differentiated. With Z the columns Kᵢ⁻¹ (Y B)ᵢ,
//
//     R̄ = B (weight · Zᵀ T Z - diag tr Kᵢ⁻¹ T) Bᵀ / 2,    Σ̄₀ likewise with I for T
#pragma once

#include "independent.hpp"

namespace specgp::SPECGP_ISA {

// c = a b for row-major arrays, where either factor may be transposed.
inline void matmul(Array c, Array a, bool transpose_a, Array b, bool transpose_b) {
  const int rows = c.shape[0], columns = c.shape[1], inner = a.shape[transpose_a ? 0 : 1];
  const int a_stride = a.shape[1], b_stride = b.shape[1];
  const double one = 1, zero = 0;
  lapack.dgemm(transpose_b ? "T" : "N", transpose_a ? "T" : "N", &columns, &rows, &inner, &one,
               b.data, &b_stride, a.data, &a_stride, &zero, c.data, &columns);
}

class Rotated {
 public:
  Rotated(const Model &model, const Cells &cells, const Gradient *gradient)
      : model_(model), cells_(cells), gradient_(gradient), N(model.times), M(model.bands) {}

  Outcome run(Totals &totals) {
    if (!find_term() || !separate_noise() || !diagonalise()) return Outcome::kDeclined;
    const Array residual = scratch_array(N, M), series = scratch_array(N, M);
    for (Index n = 0; n < N; ++n)
      cells_.each_chunk([&](Index m, Index left) SPECGP_LAMBDA {
        store(residual.row(n) + m, cells_.at(n, m, left).residual, left);
      });
    matmul(series, residual, false, basis_, true);
    if (!all_finite(series)) return Outcome::kImpossible;
    const Field zero(zero_array(1), N, 1);
    const double *none = zeros(padded(M));
    const Cells rotated{series, zero, {scale_, N, M}, zero, none, none, cells_.order};
    const Array z = residual, lambda_bar = zero_array(M);
    const Array precision = gradient_ ? scratch_array(N, M) : Array{};
    const Outcome outcome = Independent(model_, red_, red_ + 1, &lambda_, rotated, gradient_,
                                        {z, precision, &lambda_bar})
                                .run(totals);
    totals.log_det += N * log_det_noise_;
    if (gradient_ && outcome == Outcome::kDone) pull_back(z, precision, lambda_bar, series);
    return outcome;
  }

 private:
  // Exactly one term may have memory, and the white ones must not link two rows.
  bool find_term() {
    if (!model_.on_grid() || N == 0 || N > INT32_MAX || M > 20000) return false;
    for (const Term &term : model_) {
      if (!term.white()) {
        if (red_) return false;
        red_ = &term;
        continue;
      }
      for (Index n = 1; n < N; ++n)
        if (model_.phi(term.blocks->entry, n) != 0) return false;
    }
    return red_ != nullptr;
  }

  // Whether no cell is missing and σ²[n, m] = s[n] σ²[0, m], to the rounding of that product.
  bool separate_noise() {
    scale_ = scratch_array(N);
    for (Index n = 0; n < N; ++n) {
      const double s = model_.term_count > 1 ? 1 : cells_.noise(n, 0) / cells_.noise(0, 0);
      Mask apart{};
      cells_.each_chunk([&](Index m, Index left) SPECGP_LAMBDA {
        const Cells::Chunk cell = cells_.at(n, m, left);
        const Mask close =
            abs(cell.noise - s * cells_.at(0, m, left).noise) < 8 * kEps * cell.noise;
        apart |= first_lanes(left) & ~(cell.observed & close);
      });
      if (any(apart)) return false;
      scale_[n] = s;
    }
    return true;
  }

  // matrix += scale · R
  void add_covariance(Array matrix, const Term &term, double scale) const {
    const Array &a = term.mixing;
    for (Index i = 0; i < M; ++i) {
      if (term.kind == Mixing::kDiagonal) {
        matrix.row(i)[i] += scale * a[i];
        continue;
      }
      for (Index j = 0; j < M; ++j) {
        double entry = term.kind == Mixing::kFull ? a.row(i)[j] : 0;
        for (Index l = 0; term.kind == Mixing::kAlpha && l < a.shape[1]; ++l)
          entry += a.row(i)[l] * a.row(j)[l];
        matrix.row(i)[j] += scale * entry;
      }
    }
  }

  // The reverse of add_covariance, for a symmetric matrix_bar. Returns the gradient by the scale.
  double pull_covariance(Array matrix_bar, const Term &term, double scale) const {
    const Array &a = term.mixing, &a_bar = gradient_->model.mixing[&term - model_.begin()];
    if (term.kind == Mixing::kAlpha) matmul(a_bar, matrix_bar, false, a, false);
    if (term.kind == Mixing::kFull) std::copy_n(matrix_bar.data, M * M, a_bar.data);
    for (Index i = 0; term.kind == Mixing::kDiagonal && i < M; ++i) a_bar[i] = matrix_bar.row(i)[i];
    double scale_bar = 0;
    for (Index e = 0; e < a.size(); ++e) {
      scale_bar += a_bar[e] * a[e];
      a_bar[e] *= term.kind == Mixing::kAlpha ? 2 * scale : scale;
    }
    return scale_bar;
  }

  bool diagonalise() {
    const Array noise = zero_array(M, M);
    basis_ = zero_array(M, M);
    lambda_ = scratch_array(M);
    for (Index m = 0; m < M; ++m) noise.row(m)[m] = cells_.noise(0, m);
    for (const Term &term : model_)
      &term == red_ ? add_covariance(basis_, term, 1)
                    : add_covariance(noise, term, model_.variance(term));
    if (!all_finite(basis_) || !all_finite(noise)) return false;
    const int type = 1, size = M, doubles = 1 + 70 * M + 2 * M * M, integers = 3 + 5 * M;
    int info;
    lapack.dsygvd(&type, "V", "L", &size, basis_.data, &size, noise.data, &size, lambda_.data,
                  scratch(doubles), &doubles, scratch<int>(integers), &integers, &info);
    for (Index m = 0; m < M; ++m) log_det_noise_ += 2 * std::log(noise.row(m)[m]);
    return info == 0;
  }

  // out = (2 tril T + k(0) I) z, so that the symmetric part of zᵀ out is zᵀ T z.
  void half_product(Array out, Array z) const {
    out.fill(0);
    for (const Block &block : *red_) {
      const Index size = block.size, stride = padded(M);
      double *f = zeros(size * stride), *next = scratch(size * stride);
      for (Index n = 0; n < N; ++n, std::swap(f, next))
        cells_.each_chunk([&](Index m, Index left) SPECGP_LAMBDA {
          const Vec x = load(z.row(cells_.row(n)) + m, left);
          double *target = out.row(cells_.row(n)) + m;
          for (Index i = 0; i < size; ++i) {
            Vec past{};
            for (Index j = 0; j < size; ++j)
              past += model_.phi(block.entry + i * size + j, n) * load(f + j * stride + m);
            const Vec present = past + model_.v[block.v + i] * x;
            store(next + i * stride + m, present);
            if (i == 0) store(target, load(target, left) + past + present, left);
          }
        });
    }
  }

  // Replace `inner` by B X Bᵀ, where X has this diagonal and, off it, weight · sym(inner) / 2.
  void rotate_back(Array inner, Array diagonal) const {
    for (Index i = 0; i < M; ++i) {
      for (Index j = 0; j < i; ++j)
        inner.row(i)[j] = inner.row(j)[i] =
            0.25 * gradient_->weight * (inner.row(i)[j] + inner.row(j)[i]);
      inner.row(i)[i] = diagonal[i];
    }
    const Array half = scratch_array(M, M);
    matmul(half, inner, false, basis_, false);
    matmul(inner, basis_, true, half, false);
  }

  void pull_back(Array z, Array precision, Array lambda_bar, Array work) const {
    const Array inner = scratch_array(M, M), trace = zero_array(1, M);
    half_product(work, z);
    matmul(inner, z, true, work, false);
    rotate_back(inner, lambda_bar);
    pull_covariance(inner, *red_, 1);

    for (Index n = 0; n < N; ++n)
      cells_.each_chunk([&](Index m, Index left) SPECGP_LAMBDA {
        store(trace.data + m, load(trace.data + m, left) + load(precision.row(n) + m, left), left);
      });
    if (model_.term_count > 1) pull_white_terms(z, trace, inner);

    // The diagonal of K⁻¹ is that of the series, times the squares of B. Each cell gets its own
    // gradient, so it is right also in directions that would leave the separable form.
    const Array squares = scratch_array(M, M);
    for (Index e = 0; e < M * M; ++e) squares[e] = basis_[e] * basis_[e];
    matmul(work, z, false, basis_, false);
    const Array diagonal = z;
    if (gradient_->variance) {
      matmul(diagonal, precision, false, squares, false);
    } else {
      diagonal.fill(0);  // only the sum over times is wanted: it stands in the first row
      matmul({diagonal.data, {1, M, 1}}, trace, false, squares, false);
    }
    gradient_->set_all(cells_, work, diagonal);
  }

  void pull_white_terms(Array z, Array trace, Array inner) const {
    const Array diagonal = scratch_array(M);
    matmul(inner, z, true, z, false);
    for (Index m = 0; m < M; ++m)
      diagonal[m] = 0.5 * (gradient_->weight * inner.row(m)[m] - trace[m]);
    rotate_back(inner, diagonal);
    for (const Term &term : model_) {
      if (&term == red_) continue;
      const double variance_bar = pull_covariance(inner, term, model_.variance(term));
      for (const Block &block : term) gradient_->model.v[block.v] = variance_bar;
    }
  }

  const Model &model_;
  const Cells &cells_;
  const Gradient *gradient_;
  const Index N, M;
  const Term *red_ = nullptr;
  Array scale_{}, lambda_{}, basis_{};  // s, λ and Bᵀ
  double log_det_noise_ = 0;
};

}  // namespace specgp::SPECGP_ISA
