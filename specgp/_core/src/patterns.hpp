// The shared patterns as A = Q R with orthonormal Q, and the two small models that this leaves:
// K₀, the noise of one band, and B_L, that of the L bands in the span of Q.
#pragma once

#include "product_form.hpp"
#include "roots.hpp"

namespace specgp::SPECGP_ISA {

// A column of some term's α.
struct Latent {
  const Term *term;
  Index column;

  double amplitude(Index m) const { return term->mixing.row(m)[column]; }
  double &amplitude_bar(const Model &model, const ModelBar &bar, Index m) const {
    return bar.mixing[term - model.begin()].row(m)[column];
  }
};

struct Latents {
  Latent *list;
  Index count;

  const Latent &operator[](Index c) const { return list[c]; }
};

inline Latents latents_of(const Model &model, bool skip_zeros) {
  Index most = 0;
  for (const Term &term : model) most += term.mixing.shape[1];
  Latents result{scratch<Latent>(most), 0};
  for (const Term &term : model)
    for (Index c = 0; term.kind == Mixing::kAlpha && c < term.latents; ++c) {
      bool kept = !skip_zeros;
      for (Index m = 0; !kept && m < model.bands; ++m) kept = term.mixing.row(m)[c] != 0;
      if (kept) result.list[result.count++] = {&term, c};
    }
  return result;
}

class Patterns {
 public:
  const Latents latents;
  const Index count;  // of patterns: those of the latents, and then those of the shared columns
  Dense q, r;         // L × M and L × count. With no pattern at all, L is 1 and both are zero.

  // `units` takes each band's amplitudes to the units of the product form.
  Patterns(const Problem &problem, const double *units)
      : latents(latents_of(problem.model, false)), count(latents.count + problem.linear.shared()) {
    const Dense a = tabulate(count, problem.model.bands, [&](Index c, Index m) {
      const Index s = c - latents.count;
      return units[m] * (s < 0 ? latents[c].amplitude(m) : problem.linear.patterns.row(m)[s]);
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

  // Make K₀ that of band m.
  void take_band(const Model &whole, Index m) const {
    each_own(whole, [&](Index ours, Index k) {
      model.terms[ours].mixing[0] = whole.terms[k].mixing[m];
      bar.mixing[ours][0] = 0;
    });
  }

  // Add the gradient by the mixings of K₀ to band m.
  void give_band(const Model &whole, const ModelBar &whole_bar, Index m) const {
    each_own(whole, [&](Index ours, Index k) { whole_bar.mixing[k][m] += bar.mixing[ours][0]; });
  }

 private:
  // visit(a term of K₀, its place in the whole model)
  template <class Visit>
  static void each_own(const Model &whole, Visit visit) {
    for (Index k = 0, ours = 0; k < whole.term_count; ++k)
      if (whole.terms[k].kind == Mixing::kDiagonal) visit(ours++, k);
  }
};

}  // namespace specgp::SPECGP_ISA
