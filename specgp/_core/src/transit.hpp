// The light curve of a transit or an eclipse in many bands, and its gradient.
//
// Inputs: t, texp (1 or N by 1 or M), band (empty for a grid), then period, t0, b, a/R* or the
// duration, ecc, omega and the Source's parameters, each of length 1 or M. Option 0: the duration
// is given.
#pragma once

#include <numeric>

#include "occultation.hpp"
#include "orbit.hpp"
#include "sources.hpp"

namespace specgp::SPECGP_ISA {

// The flux of an impossible system. It gives a likelihood of -∞, and unlike NaN it leaves the
// gradients of whatever multiplies it finite.
constexpr double kImpossibleFlux = 1e200;  // as in routines.py

template <class Source, bool Reverse>
class LightCurve {
  using Number = std::conditional_t<Reverse, Dual, double>;
  static constexpr Index kFirstParameter = 3, kRadius = kMeanRadius, kPowers = Source::kPowers,
                         kParameters = kRadius + Source::kParameters;

 public:
  explicit LightCurve(const Call &call)
      : call_(call), t_(call.in(0)), texp_(call.in(1)), N(t_.size()) {
    for (Index i = 0; i < kParameters; ++i) M = std::max(M, input(i).size());
    M = std::max(M, texp_.shape[1]);
    for (Index i = 0; i < kParameters; ++i) input(i).expect(input(i).size() == 1 ? 1 : M);
    texp_.expect(texp_.shape[0] == 1 ? 1 : N, texp_.shape[1] == 1 ? 1 : M);
    band_ = call.in(2).indices(N, M == 1 ? INT64_MAX : M);
    flux_ = (Reverse ? call.in(kFirstParameter + kParameters) : call.out(0));
    if (N) flux_.expect(N, band_ ? 1 : M);
  }

  void run() {
    bool possible = all_finite(t_) && sort_bands();
    for (Index i = 0; i < texp_.size(); ++i) possible &= texp_[i] >= 0 && texp_[i] < kInf;
    bool shared = texp_.shape[1] == 1;
    for (Index i = 0; i < kRadius; ++i) shared &= input(i).size() == 1;
    if (possible) Reverse ? clear_gradient() : fill_unhidden();
    for (Index first = 0; possible && first < M; first += shared ? M : 1)
      possible = follow_orbit(first, shared ? M : first + 1);
    if (Reverse && possible) finish_gradient();
    if (!possible) Reverse ? clear_gradient() : flux_.fill(kImpossibleFlux);
  }

 private:
  Array input(Index i) const { return call_.in(kFirstParameter + i); }
  double parameter(Index i, Index band) const { return input(i)[input(i).size() == 1 ? 0 : band]; }

  // The gradients follow the order of the inputs, without the band.
  double &parameter_bar(Index i, Index band) const {
    const Array bar = call_.out(2 + i);
    return bar[bar.size() == 1 ? 0 : band];
  }
  void clear_gradient() const {
    for (Index i = 0; i < call_.outputs; ++i) call_.out(i).fill(0);
  }

  Source source_of(Index band) const {
    double values[Source::kParameters];
    for (Index i = 0; i < Source::kParameters; ++i) values[i] = parameter(kRadius + i, band);
    return Source(values);
  }

  // Everything below works on the bands in order of radius.
  bool sort_bands() {
    if (!all_finite(input(kRadius))) return false;
    stride_ = padded(M) + kLanes;
    order_ = scratch<Index>(M);
    rank_ = scratch<Index>(M);
    radius_ = zeros(stride_), row_ = zeros(stride_), unhidden_ = zeros(stride_);
    c_ = zeros(kPowers * stride_), bars_ = zeros((kPowers + 1) * stride_);
    const Array radii = input(kRadius);
    const auto smaller = [&](Index a, Index b) {
      return std::fabs(radii[a]) < std::fabs(radii[b]);
    };
    std::iota(order_, order_ + M, 0);
    if (radii.size() > 1) std::sort(order_, order_ + M, smaller);
    for (Index m = 0; m < M; ++m) {
      const Source source = source_of(order_[m]);
      if (!source.possible()) return false;
      rank_[order_[m]] = m;
      mean_radius_ += (radius_[m] = source.radius) / M;
      unhidden_[order_[m]] = 1 + source.extra;
      for (Index i = 0; i < kPowers; ++i) c_[i * stride_ + m] = source.c[i];
    }
    return true;
  }

  // The band of a cell in row n.
  Index band_of(Index n, Index column) const { return !band_ ? column : M == 1 ? 0 : band_[n]; }

  void fill_unhidden() const {
    const Index columns = flux_.shape[1];
    if (!Source::kBehind && columns < 16) return flux_.fill(1);
    for (Index n = 0; n < N; ++n) std::copy_n(unhidden_ + band_of(n, 0), columns, flux_.row(n));
  }

  template <class T>
  Orbit<T> orbit_of(Index band) const {
    T values[kOrbitParameters];
    for (int i = 0; i < kOrbitParameters; ++i) {
      values[i] = i == kMeanRadius ? mean_radius_ : parameter(i, band);
      if constexpr (std::is_same_v<T, Dual>) values[i] = Dual::parameter(values[i].value, i);
    }
    return {values, call_.config[0] != 0, Source::kBehind};
  }

  // One exposure of the bands [first, last).
  struct Exposure {
    const Orbit<double> &plain;
    const Orbit<Number> &orbit;
    double t, length, speed;
    Index first, last;
    Number change{};        // in reverse: the gradient by the orbit
    double length_bar = 0;  // in reverse
  };

  // The bands [first, last) share an orbit. Returns whether it is possible.
  bool follow_orbit(Index first, Index last) {
    const Index band = order_[first], column = texp_.shape[1] == 1 ? 0 : band;
    const Orbit<double> plain = orbit_of<double>(band);
    if (!plain.possible || !plain.transits) return plain.possible;
    const Orbit<Number> orbit = orbit_of<Number>(band);
    const double window = plain.window(1 + radius_[last - 1]), speed = plain.top_speed();
    Number total{};
    for (Index n = 0; n < N; ++n) {
      const Index exposure_index = (texp_.shape[0] == 1 ? 0 : n) * texp_.shape[1] + column;
      Exposure x{plain, orbit, t_[n], texp_[exposure_index], speed, first, last};
      if (band_) {
        x.first = rank_[band_of(n, 0)];
        x.last = x.first + 1;
      }
      if (x.first < first || x.last > last || std::fabs(plain.phase(x.t)) > window + x.length / 2)
        continue;
      // In the caller's order, so that a large array is read from memory as a stream.
      const auto each_cell = [&](auto visit) SPECGP_LAMBDA {
        double *cells = flux_.row(n), *row = row_;
        if (x.last - x.first == 1) return visit(cells[band_ ? 0 : order_[x.first]], row[x.first]);
#pragma GCC unroll 4
        for (Index m = 0; m < M; ++m) visit(cells[m], row[rank_[m]]);
      };
      if (Reverse) each_cell([](double cell, double &sorted) { sorted = cell; });
      x.length > 0 ? integrate(x, 0, 1) : sample(x, 0, 1);
      if constexpr (Reverse) {
        total = total + x.change;
        call_.out(0)[n] -= x.change.by(kT0);
        call_.out(1)[exposure_index] += x.length_bar;
      } else {
        each_cell([](double &cell, double &sorted) { cell += std::exchange(sorted, 0); });
      }
    }
    if constexpr (Reverse) {
      for (int i = 0; i < kMeanRadius; ++i) parameter_bar(i, band) += total.by(i);
      mean_radius_bar_ += total.by(kMeanRadius);
    }
    return true;
  }

  // Gauss-Legendre over a part of the exposure, halved while a contact is near enough to spoil it.
  void integrate(Exposure &x, double centre, double width) {
    const auto here = x.plain.at(x.t, centre * x.length);
    const double z = here.separation, travel = x.speed * width * x.length;
    const double small = radius_[x.first], large = radius_[x.last - 1];
    if (z - travel / 2 > 1 + large) return;
    // The contacts are at z = 1 + r and z = |1 - r|.
    const auto from = [&](double r) { return std::max(small - r, r - large); };
    const double from_contact = std::min(from(std::fabs(z - 1)), from(z + 1));
    const bool coarse = travel > 0.05 * std::min(large, 1.0) && width > 1.0 / 1024;
    if (from_contact < 1.5 * travel && coarse) {
      integrate(x, centre - width / 4, width / 2);
      integrate(x, centre + width / 4, width / 2);
      return;
    }
    const double node = width * std::sqrt(0.15);
    sample(x, centre - node, width * 5 / 18);
    sample(x, centre, width * 8 / 18);
    sample(x, centre + node, width * 5 / 18);
  }

  // Add one instant, at this fraction of the exposure from its middle.
  void sample(Exposure &x, double fraction, double weight) {
    const auto here = x.orbit.at(x.t, fraction * x.length);
    if (!here.on_side) return;
    Vec z_bar{};
    const auto take = [&](Index m, Index count, const Vec *s) SPECGP_LAMBDA {
      const auto with_c = [&](const Vec *part) SPECGP_LAMBDA {
        return total_of(Fixed<kPowers>{}, [&](Index i) SPECGP_LAMBDA {
          return load(c_ + i * stride_ + m) * part[i];
        });
      };
      const auto add = [&](double *target, Vec value)
                           SPECGP_LAMBDA { store(target + m, load(target + m) + value); };
      const Vec share = keep(first_lanes(count), splat(-weight));
      if constexpr (Reverse) {
        const Vec seed = share * load(row_ + m);
        each(Fixed<kPowers>{},
             [&](Index i) SPECGP_LAMBDA { add(bars_ + i * stride_, seed * s[i]); });
        z_bar += seed * with_c(s + kPowers);
        add(bars_ + kPowers * stride_, seed * with_c(s + 2 * kPowers));
      } else {
        add(row_, share * with_c(s));
      }
    };
    Occultation<kPowers, Reverse>(radius_).each_band(value_of(here.separation), x.first, x.last,
                                                     take);
    if constexpr (Reverse) {
      if (sum(z_bar) == 0) return;
      x.change = chain(0, 1, x.change, sum(z_bar), here.separation);
      x.length_bar -= fraction * sum(z_bar) * here.separation.by(kT0);
    }
  }

  // From the gradients by c and the sorted radii to those by the source's parameters.
  void finish_gradient() const {
    double *extra_bar = zeros(M);
    for (Index n = 0; Source::kBehind && n < N; ++n)
      for (Index m = 0; m < flux_.shape[1]; ++m) extra_bar[band_of(n, m)] += flux_.row(n)[m];
    for (Index m = 0; m < M; ++m) {
      const Index band = order_[m];
      double c_bar[kPowers], bar[Source::kParameters] = {};
      for (Index i = 0; i < kPowers; ++i) c_bar[i] = bars_[i * stride_ + m];
      bar[0] = bars_[kPowers * stride_ + m] + mean_radius_bar_ / M;
      source_of(band).reverse(c_bar, extra_bar[band], bar);
      bar[0] *= std::copysign(1.0, parameter(kRadius, band));
      for (Index i = 0; i < Source::kParameters; ++i) parameter_bar(kRadius + i, band) += bar[i];
    }
  }

  const Call &call_;
  const Array t_, texp_;
  const Index N;
  const Index *band_ = nullptr;
  Index M = 1, stride_ = 0;
  Array flux_{};  // in reverse, its gradient
  Index *order_ = nullptr, *rank_ = nullptr;
  double *radius_ = nullptr, *c_ = nullptr;
  double *unhidden_ = nullptr;  // the flux out of the event, in the caller's order
  double *row_ = nullptr;       // the change in the flux at one time, or the flux's gradient
  double *bars_ = nullptr;      // the gradients by c and the radius
  double mean_radius_ = 0, mean_radius_bar_ = 0;
};

template <class Source, bool Reverse>
void light_curve(const Call &call) {
  LightCurve<Source, Reverse>(call).run();
}

}  // namespace specgp::SPECGP_ISA
