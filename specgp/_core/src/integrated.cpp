// The routines of a model with linear terms or a scale: its likelihood, and its weights.
//
// Both take (y, order, mean, by_time, by_band, variance, jitter), one input of their own, and the
// arrays of a Regression. Option 0 is a sum of Flags.
#include "band_by_band.hpp"
#include "density.hpp"
#include "many_bands_posterior.hpp"
#include "many_bands_reverse.hpp"

namespace specgp::SPECGP_ISA {

namespace {

// As Flags in routines.py.
enum Flags : Index {
  kUniform = 1,  // each diagonal R is a multiple of I, whatever the parameters are
  kOnlyColumns = 2,
  kPreferManyBands = 4,
  kPreferBandByBand = 8
};

// The time of a call with the gradient, in nanoseconds, to within a factor of two or so.
struct Costs {
  double N, M, cells, p, r, own_states = 0, shared_states = 0;

  explicit Costs(const Problem &x)
      : N(x.model.times),
        M(x.model.bands),
        cells(x.model.cells),
        p(x.linear.own()),
        r(x.linear.shared()) {
    for (const Term &term : x.model)
      for (const Block &block : term)
        term.kind == Mixing::kDiagonal ? own_states += block.size
                                       : shared_states += 1.0 * block.size * term.latents;
  }

  // For one cell of a Woodbury.
  static double cell(double states, double columns) {
    return 100 + states * states + (8 + 1.5 * states) * (columns + 4) + 0.3 * columns * columns;
  }

  double columns() const { return N * cells * cell(shared_states + M * own_states, M * p + r); }

  double many_bands(double holes, double L) const {
    const double all = p + holes, span = all * L;
    return N * M * (3 + 0.2 * all) + N * L * cell(shared_states + L * own_states, span) +
           0.2 * M * all * all * (all + L * L) + 0.4 * span * span * span;
  }

  double band_by_band(double L) const {
    const double width = (L ? N : 0) + r + 1, size = N * L + r;
    return M * N * (2 * cell(own_states, p) + width * (4 + 0.5 * p + 0.5 * L * L)) +
           0.25 * size * size * size;
  }
};

// Takes the cheapest route that applies and does not decline.
class Router {
 public:
  Route route = Route::kColumns;

  Router(const Problem &problem, Index flags) : problem_(problem), flags_(flags) {}

  Outcome run(Totals &totals) {
    const Model &model = problem_.model;
    const auto is = [&](Mixing kind) {
      return std::any_of(model.begin(), model.end(), [&](const Term &x) { return x.kind == kind; });
    };
    Outcome outcome = Outcome::kDeclined;
    if (model.on_grid() && !is(Mixing::kFull) && !(flags_ & kOnlyColumns)) {
      const double columns = costs_.columns(),
                   by_band = costs_.band_by_band(latents_of(model, true).count);
      if (!(flags_ & kPreferBandByBand) && (!is(Mixing::kDiagonal) || flags_ & kUniform))
        outcome = many_bands(is(Mixing::kDiagonal), std::min(columns, by_band), totals = {});
      if (outcome == Outcome::kDeclined && (flags_ & kPreferBandByBand || by_band < columns)) {
        // A sampler that strays to extreme parameters must not wait for hours.
        const bool strict = columns < std::max(1e9, 10 * by_band);
        route = Route::kBandByBand;
        outcome = BandByBand(problem_).run(totals = {}, strict);
      }
    }
    if (outcome != Outcome::kDeclined) return outcome;
    route = Route::kColumns;
    return by_columns(problem_, totals = {});
  }

 private:
  Outcome many_bands(bool own_terms, double rival, Totals &totals) {
    const Index M = problem_.model.bands;
    const ProductForm form(problem_);
    if (!form.holds || !form.present || (own_terms && !form.uniform)) return Outcome::kDeclined;
    double *units = zeros(padded(M));
    for (Index m = 0; m < M; ++m) units[m] = problem_.linear.scale[m] * form.inverse[m];
    const Patterns patterns(problem_, units);
    if (!(flags_ & kPreferManyBands) && costs_.many_bands(form.hole_count, patterns.q.rows) > rival)
      return Outcome::kDeclined;

    route = Route::kManyBands;
    ManyBands forward{problem_, form, patterns, units};
    const Outcome outcome = forward.run(totals);
    if (outcome != Outcome::kDone || !std::isfinite(totals.log_det + totals.chi2)) return outcome;
    if (problem_.gradient) ManyBandsReverse(forward).run();
    if (problem_.posterior) describe(forward, *problem_.posterior);
    return outcome;
  }

  const Problem &problem_;
  const Index flags_;
  const Costs costs_{problem_};
};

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
    Router router(problem, flags);
    const Outcome outcome = router.run(totals);
    route = router.route;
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
    const bool wants_basis = call.out(kBasisBar).size() > 0;
    const auto linear_bar = [&](Index i) {
      const Index output = kNuBar + 1 + i;
      return output == kBasisBar && !wants_basis ? zero_array(N, in.linear.own())
                                                 : call.out(output);
    };
    const RegressionBar bar{ModelBar(call, in.model, 2, 6 + Regression::kArrays),
                            Regression::of(in.model, linear_bar),
                            *weight,
                            wanted(kMeanBar, N, M),
                            wanted(kByTimeBar, N, 1),
                            call.out(kByBandBar).expect(M),
                            wanted(kVarianceBar, call.in(8).shape[0], call.in(8).shape[1]),
                            wanted(kJitterBar, call.in(9).size(), 1),
                            wants_basis};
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
  const Index p = in.linear.own(), count = in.linear.weights();
  const bool drawing = call.outputs == 1;
  const Array given = call.in(10), out = call.out(0);
  const Index *chosen = drawing ? nullptr : given.indices(given.size(), count);
  if (drawing) given.expect(out.shape[0], 2, count), out.expect(given.shape[0], count);
  if (!drawing) out.expect(given.size(), given.size());
  charge_bytes(8.0 * out.size());

  Totals totals;
  Posterior posterior{zeros(count), given.size() > 0};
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
