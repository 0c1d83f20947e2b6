// The shared patterns as A = Q R with orthonormal Q, and the two small models that this leaves:
// K₀, the noise of one band, and B_L, that of the L bands in the span of Q.
#pragma once

#include "product_form.hpp"
#include "roots.hpp"

namespace specgp::SPECGP_ISA {

class Patterns {
 public:
  // A column of some term's α; or, with no term, the pattern of a shared linear column.
  struct Latent {
    const Term *term;
    Index column;
  };

  Index count = 0;  // of latents
  Latent *latents;
  Dense q, r;  // L × M and L × count. With no pattern at all, L is 1 and both are zero.

  // `units` takes each band's amplitudes to the units of the product form.
  Patterns(const Problem &problem, const double *units) : linear_(problem.linear) {
    Index most = linear_.shared();
    for (const Term &term : problem.model) most += term.mixing.shape[1];
    latents = scratch<Latent>(most);
    for (const Term &term : problem.model)
      for (Index c = 0; term.kind == Mixing::kAlpha && c < term.latents; ++c)
        latents[count++] = {&term, c};
    for (Index s = 0; s < linear_.shared(); ++s) latents[count++] = {nullptr, s};

    const Dense a = tabulate(count, problem.model.bands, [&](Index c, Index m) {
      const Latent &x = latents[c];
      return units[m] * (x.term ? x.term->mixing : linear_.patterns).row(m)[x.column];
    });
    const Dense triangle = orthonormalise(a);
    Index *kept = scratch<Index>(count), rank = 0;
    for (Index c = 0; c < count; ++c)
      if (triangle(c, c) != 0) kept[rank++] = c;
    const auto rows_of = [&](Dense x) {
      return tabulate(std::max<Index>(rank, 1), x.columns,
                      [&](Index i, Index j) { return rank ? x(kept[i], j) : 0; });
    };
    q = rows_of(a), r = rows_of(triangle);
  }

  Index first_shared() const { return count - linear_.shared(); }

 private:
  const Regression &linear_;
};

// Some of a model's terms on other bands. Φ and v, and their gradients, are the model's own.
struct Submodel {
  Model model;
  ModelBar bar;

  // K₀ if `patterns` is null, and else B_L. The terms keep their order.
  Submodel(const Problem &problem, const Patterns *patterns) : model(problem.model) {
    model.bands = model.cells = patterns ? patterns->q.rows : 1;
    model.terms = scratch<Term>(model.term_count);
    if (problem.gradient) bar = problem.gradient->model;
    bar.mixing = scratch<Array>(model.term_count);
    model.term_count = 0;
    Index latent = 0;
    for (Term term : problem.model) {
      const bool own = term.kind == Mixing::kDiagonal;
      if (!own && !patterns) continue;
      const Array mixing = scratch_array(model.bands, term.mixing.shape[1]);
      if (own) mixing.fill(term.mixing[0]), term.latents = model.bands;
      for (Index c = 0; !own && c < term.latents; ++c, ++latent)
        for (Index i = 0; i < model.bands; ++i) mixing.row(i)[c] = patterns->r(i, latent);
      term.mixing = mixing;
      bar.mixing[model.term_count] = zero_array(model.bands, mixing.shape[1]);
      model.terms[model.term_count++] = term;
    }
  }
};

// T x, for the kernel in time of one term.
inline Dense kernel_times(const Model &model, const Term &term, Dense x) {
  const Dense result = dense(x.rows, x.columns);
  const Index N = model.times, length = padded(x.columns);
  for (const Block &block : term) {
    const Index size = block.size;
    Dense f = dense(size, x.columns), next = dense(size, x.columns);
    const auto carry = [&](Index n, bool back) {
      for (Index c = 0; c < length; c += kLanes)
        for (Index i = 0; i < size; ++i)
          store(&next(i, c), total_of(size, [&](Index j) {
            return model.phi(block.entry + (back ? j * size + i : i * size + j), n) *
                   load(&f(j, c));
          }));
      std::swap(f, next);
    };
    for (Index n = 0; n < N; ++n) {
      carry(n, false);
      for (Index i = 0; i < size; ++i) add_scaled(f.row(i), model.v[block.v + i], x.row(n), length);
      add_scaled(result.row(n), 1, f.row(0), length);
    }
    f.clear();
    for (Index n = N - 1; n >= 0; --n) {
      for (Index i = 0; i < size; ++i)
        add_scaled(result.row(n), model.v[block.v + i], f.row(i), length);
      add_scaled(f.row(0), 1, x.row(n), length);
      carry(n, true);
    }
  }
  return result;
}

}  // namespace specgp::SPECGP_ISA
