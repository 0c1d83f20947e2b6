// The routines of a model with linear terms or a scale: its likelihood, and its weights.
//
// Both take (y, order, mean, by_time, by_band, variance, jitter), one input of their own, and the
// arrays of a Regression. Option 0 is a sum of Flags.
#include "columns.hpp"
#include "density.hpp"
#include "many_bands_posterior.hpp"
#include "many_bands_reverse.hpp"

namespace specgp::SPECGP_ISA {

namespace {

// As Flags in routines.py.
enum Flags : Index {
  kUniform = 1,  // each diagonal R is a multiple of I, whatever the parameters are
  kOnlyColumns = 2,
  kPreferManyBands = 4
};

// Operations, roughly, for a call with the gradient.
double columns_cost(const Problem &x) {
  double states = 0;
  for (const Term &term : x.model)
    for (const Block &block : term) states += 1.0 * block.size * term.latents;
  const double columns = 1.0 * x.model.bands * x.linear.own() + x.linear.shared();
  return 1.0 * x.model.times * x.model.cells *
         (400 + 4 * states * states + 16 * states * columns + 6 * columns * columns);
}

double many_bands_cost(const Problem &x, double p, double L) {
  const double N = x.model.times, M = x.model.bands, span = p * L;
  return N * M * (100 + 3 * p) + N * L * (800 + 30 * L * L + 100 * span + 3 * span * span) +
         4 * M * p * p * (p + L * L) + 6 * span * span * span;
}

Outcome many_bands(const Problem &problem, Index flags, Totals &totals) {
  const Model &model = problem.model;
  bool own_terms = false;
  for (const Term &term : model) {
    own_terms |= term.kind == Mixing::kDiagonal;
    if (term.kind != Mixing::kAlpha && !(term.kind == Mixing::kDiagonal && flags & kUniform))
      return Outcome::kDeclined;
  }
  if (flags & kOnlyColumns || !model.on_grid()) return Outcome::kDeclined;
  const ProductForm form(problem);
  if (!form.holds || !form.present || (own_terms && !form.uniform)) return Outcome::kDeclined;
  double *units = zeros(padded(model.bands));
  for (Index m = 0; m < model.bands; ++m) units[m] = problem.linear.scale[m] * form.inverse[m];
  const Patterns patterns(problem, units);
  const double cost =
      many_bands_cost(problem, form.hole_count + problem.linear.own(), patterns.q.rows);
  if (!(flags & kPreferManyBands) && cost > columns_cost(problem)) return Outcome::kDeclined;

  ManyBands forward{problem, form, patterns, units};
  const Outcome outcome = forward.run(totals);
  if (outcome != Outcome::kDone || !std::isfinite(totals.log_det + totals.chi2)) return outcome;
  if (problem.gradient) ManyBandsReverse(forward).run();
  if (problem.posterior) describe(forward, *problem.posterior);
  return outcome;
}

struct Inputs {
  const Model model;
  const Cells cells;
  const Regression linear;
  const Index flags;
  Route route = Route::kManyBands;

  explicit Inputs(const Call &call)
      : model(call, 8 + Regression::kArrays),
        cells(read_cells(call, model)),
        linear(Regression::of(model, [&](Index i) { return call.in(11 + i); })),
        flags(call.config[0]) {}

  // Returns false if the likelihood is zero or not a number.
  bool evaluate(Totals &totals, const RegressionBar *gradient, Posterior *posterior = nullptr) {
    const auto positive = [](double x) { return x > 0; };
    if (!model.finite() || !linear.finite() ||
        !std::all_of(linear.scale.data, linear.scale.data + model.bands, positive))
      return false;
    const Problem problem{model, cells, linear, gradient, posterior};
    Outcome outcome = many_bands(problem, flags, totals = {});
    route = outcome == Outcome::kDeclined ? Route::kColumns : Route::kManyBands;
    if (outcome == Outcome::kDeclined) outcome = Columns(problem).run(totals = {});
    return outcome == Outcome::kDone && std::isfinite(totals.log_det + totals.chi2);
  }
};

// The covariance between some of the weights.
void write_covariance(const Posterior &posterior, const Index *chosen, Index p, Array out) {
  const Index count = out.shape[0];
  const Dense loadings = tabulate(count, posterior.loadings.columns, [&](Index i, Index k) {
    return posterior.loadings(chosen[i], k);
  });
  out.fill(0);
  add_dots({out.data, count, count, count}, loadings, loadings);
  const Dense &blocks = posterior.blocks;
  each(count, count, [&](Index i, Index j) {
    const Index a = chosen[i], b = chosen[j];
    if (a < blocks.rows && b < blocks.rows && a / p == b / p)
      out.row(i)[j] += dot(blocks.row(a), blocks.row(b), padded(p));
  });
}

// A draw of all the weights for each pair of rows of unit normals.
void write_draws(const Posterior &posterior, Array normals, Array out) {
  const Index count = out.shape[1], p = posterior.blocks.columns;
  Dense loadings = posterior.loadings;
  if (loadings.columns > count) loadings = transpose(orthonormalise(loadings));
  const Dense common = tabulate(out.shape[0], loadings.columns,
                                [&](Index d, Index k) { return normals.row(d)[count + k]; });
  for (Index d = 0; d < out.shape[0]; ++d)
    for (Index w = 0; w < count; ++w) {
      double &value = out.row(d)[w] = posterior.mean[w];
      for (Index k = 0; w < posterior.blocks.rows && k < p; ++k)
        value += posterior.blocks(w, k) * normals.row(d)[w / p * p + k];
    }
  add_dots({out.data, out.shape[0], count, count}, common, loadings);
}

}  // namespace

// Its own input is ν, and its outputs are those of `likelihood`, with the gradients by the
// Regression before the mixings'. Those by the variance and the jitter have their inputs' shapes.
void integrated_likelihood(const Call &call) {
  Inputs in(call);
  const Index N = in.model.times, M = in.model.cells;
  finish_likelihood(call, [&](Totals &totals, std::optional<double> weight) {
    if (!weight) return in.evaluate(totals, nullptr);
    const auto wanted = [&](Index i, Index rows, Index columns) {
      return call.out(i).size() ? call.out(i).expect(rows, columns) : Array{};
    };
    const RegressionBar bar{
        ModelBar(call, in.model, 2, 6 + Regression::kArrays),
        Regression::of(in.model, [&](Index i) { return call.out(kNuBar + 1 + i); }),
        *weight,
        wanted(kMeanBar, N, M),
        wanted(kByTimeBar, N, 1),
        call.out(kByBandBar).expect(M),
        wanted(kVarianceBar, call.in(8).shape[0], call.in(8).shape[1]),
        wanted(kJitterBar, call.in(9).size(), 1)};
    for (Index i = kByTimeBar; i <= kNuBar + Regression::kArrays; ++i) call.out(i).fill(0);
    return in.evaluate(totals, &bar) && bar.model.finite() && bar.linear.finite() &&
           all_finite(bar.by_band) && all_finite(bar.variance) && all_finite(bar.jitter);
  });
  call.out(1)[0] = static_cast<double>(in.route);
}

// With one output: unit normals (draws × 2 × weights) → draws of all the weights. With three: a
// list of weights → their covariance, and the means of the own and of the shared ones. All are NaN
// if the model is impossible.
void weights(const Call &call) {
  Inputs in(call);
  const Index p = in.linear.own(), count = in.model.bands * p + in.linear.shared();
  const bool drawing = call.outputs == 1;
  const Array given = call.in(10), out = call.out(0);
  const Index *chosen = drawing ? nullptr : given.indices(given.size(), count);
  if (drawing) given.expect(out.shape[0], 2, count), out.expect(given.shape[0], count);
  if (!drawing) out.expect(given.size(), given.size());
  charge_bytes(8.0 * out.size());

  Totals totals;
  Posterior posterior{scratch(count), given.size() > 0};
  if (!in.evaluate(totals, nullptr, &posterior)) {
    for (Index i = 0; i < call.outputs; ++i) call.out(i).fill(kNaN);
    return;
  }
  if (posterior.with_spread)
    drawing ? write_draws(posterior, given, out) : write_covariance(posterior, chosen, p, out);
  if (drawing) return;
  const Array own = call.out(1).expect(in.model.bands, p);
  const Array shared = call.out(2).expect(in.linear.shared());
  std::copy_n(posterior.mean, own.size(), own.data);
  std::copy_n(posterior.mean + own.size(), shared.size(), shared.data);
}

}  // namespace specgp::SPECGP_ISA
