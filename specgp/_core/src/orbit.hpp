// A Keplerian orbit, projected on the sky, in stellar radii. T is a double or a Dual.
//
// With θ the true anomaly counted from conjunction, and ρ the distance in semi-major axes, the
// separation is z = ρ √(a² sin²θ + β² cos²θ), where β = a cos i.
#pragma once

#include <exoplanet/kepler.h>

#include "dual.hpp"

namespace specgp::SPECGP_ISA {

// The inputs that make an orbit, in their order. kScale is a/R* or the duration.
enum OrbitParameter { kPeriod, kT0, kImpact, kScale, kEcc, kOmega, kMeanRadius, kOrbitParameters };

template <class T>
class Orbit {
 public:
  bool possible = false;  // whether such an orbit can exist
  bool transits = false;

  // The parameters describe the transit. With `behind`, the event to follow is the eclipse.
  Orbit(const T (&p)[kOrbitParameters], bool from_duration, bool behind)
      : period_(p[kPeriod]), ecc_(p[kEcc]), side_(behind ? -1 : 1) {
    const double e = value_of(ecc_), period = value_of(period_), scale = value_of(p[kScale]);
    const auto finite = [](const T &x) { return std::isfinite(value_of(x)); };
    possible = std::all_of(p, p + kOrbitParameters, finite) && period > 0 && e >= 0 && e < 1 &&
               (from_duration ? scale > 0 && scale < period / 2 : scale > 1);
    if (!possible) return;
    t0_ = p[kT0];
    motion_ = 2 * M_PI / period_;
    latus_ = 1 - ecc_ * ecc_;
    // Conjunction is at the true anomaly π/2 - ω.
    const Angle<T> omega = Angle<T>::of(p[kOmega]);
    start_ = {omega.cosine, omega.sine};
    const double sine = value_of(start_.sine), cosine = value_of(start_.cosine);
    const Slopes at_start = slopes(sine, cosine);
    mean_start_ = chain(mean_anomaly(sine, cosine), -1 / at_start.by_mean, p[kOmega],
                        -at_start.by_ecc / at_start.by_mean, ecc_);
    if (behind) delay_ = (mean_anomaly(-sine, -cosine) - value_of(mean_start_)) / value_of(motion_);
    beta_ = p[kImpact] * (1 + ecc_ * start_.cosine) / latus_;
    transits = !from_duration || std::fabs(value_of(p[kImpact])) < 1 + value_of(p[kMeanRadius]);
    if (transits) aor_ = from_duration ? size_for(p[kScale], 1 + p[kMeanRadius]) : p[kScale];
    possible = !transits || std::isfinite(value_of(aor_));
  }

  // The time from the nearest conjunction on the event's side.
  SPECGP_INLINE double phase(double t, double *epoch = nullptr) const {
    const double since = t - value_of(t0_) - delay_;
    const double turns = std::nearbyint(since / value_of(period_));
    if (epoch) *epoch = turns;
    return since - turns * value_of(period_);
  }

  struct Position {
    T separation;
    bool on_side;  // in front of the star for a transit, and behind it for an eclipse
  };

  // At the time t + offset. Julian dates lose no digits, as t0 is taken off first.
  SPECGP_INLINE Position at(double t, double offset) const {
    double epoch;
    const double since = phase(t, &epoch) + delay_ + offset;
    const Place place = locate(chain(since, -1, t0_, -epoch, period_));
    const T x = aor_ * place.theta.sine, y = beta_ * place.theta.cosine;
    return {place.rho * root(x * x + y * y), side_ * value_of(place.theta.cosine) > 0};
  }

  // No separation below `reach` occurs on the event's side further than this from conjunction.
  double window(double reach) const {
    const double e = value_of(ecc_), sine = reach / (value_of(aor_) * (1 - e));
    const double slowest = value_of(motion_) * slopes(0, -1).by_mean;
    return (sine < 1 ? std::asin(sine) : M_PI / 2) / slowest;
  }

  // The separation never changes faster than this.
  double top_speed() const {
    const double e = value_of(ecc_), size = std::max(value_of(aor_), std::fabs(value_of(beta_)));
    return value_of(motion_) * size * std::sqrt((1 + e) / (1 - e));
  }

 private:
  struct Slopes {
    double by_mean, by_ecc;
  };
  struct Place {
    Angle<T> theta;
    T rho;
  };

  // From the sine and cosine of the true anomaly.
  double mean_anomaly(double sine, double cosine) const {
    const double e = value_of(ecc_);
    const double eccentric = std::atan2(std::sqrt(1 - e * e) * sine, e + cosine);
    return eccentric - e * std::sin(eccentric);
  }

  // The derivatives of the true anomaly, given its sine and cosine.
  SPECGP_INLINE Slopes slopes(double sine, double cosine) const {
    const double near = 1 + value_of(ecc_) * cosine, latus = value_of(latus_);
    return {near * near / (latus * std::sqrt(latus)), (1 + near) * sine / latus};
  }

  SPECGP_INLINE Place locate(const T &since) const {
    const T mean = mean_start_ + motion_ * since;
    const double e = value_of(ecc_);
    double sine, cosine;
    if (e == 0) {
      sine = std::sin(value_of(mean));
      cosine = std::cos(value_of(mean));
    } else {
      const double turned = value_of(mean) - 2 * M_PI * std::floor(value_of(mean) / (2 * M_PI));
      // exoplanet-core's own step to the true anomaly loses digits near apoastron.
      exoplanet::kepler::calcEA(turned, e, &sine, &cosine);
      const double distance = 1 - e * cosine;
      sine *= std::sqrt(value_of(latus_)) / distance;
      cosine = (cosine - e) / distance;
    }
    const Slopes rate = slopes(sine, cosine);
    const T change = chain(0, rate.by_mean, mean, rate.by_ecc, ecc_);
    const Angle<T> f{chain(sine, cosine, change), chain(cosine, -sine, change)};
    return {{f.sine * start_.cosine - f.cosine * start_.sine,
             f.cosine * start_.cosine + f.sine * start_.sine},
            latus_ / (1 + ecc_ * f.cosine)};
  }

  // The a/R* at which z = reach at two times, `duration` apart. At a contact,
  // a² sin²θ = reach²/ρ² - β² cos²θ; the first contact is where both give the same a.
  T size_for(const T &duration, const T &reach) const {
    struct Contact {
      T chord2, sine2;
      bool in_front;
    };
    const auto contact = [&](const T &since) {
      const Place place = locate(since);
      const T y = beta_ * place.theta.cosine, r = reach / place.rho;
      return Contact{r * r - y * y, place.theta.sine * place.theta.sine,
                     value_of(place.theta.cosine) > 0};
    };
    const auto mismatch = [&](const T &first) {
      const Contact in = contact(first), out = contact(first + duration);
      return in.chord2 * out.sine2 - out.chord2 * in.sine2;
    };
    const double length = value_of(duration);
    double low = -length, high = 0;
    for (int step = 0; value_of(ecc_) > 0 && step < 52; ++step) {
      const double middle = 0.5 * (low + high);
      (value_of(mismatch(middle)) > 0 ? high : low) = middle;
    }
    // The implicit function theorem gives the slopes of the root.
    T first = 0.5 * (low + high);
    if constexpr (std::is_same_v<T, Dual>) {
      const double rate =
          mismatch(Dual::parameter(first.value, kOrbitParameters)).by(kOrbitParameters);
      first = chain(first.value, -1 / rate, mismatch(first));
    }
    const Contact in = contact(first), out = contact(first + duration);
    if (!in.in_front || !out.in_front) return kNaN;
    return root((in.chord2 + out.chord2) / (in.sine2 + out.sine2));
  }

  T period_, ecc_, t0_{}, motion_{}, latus_{}, mean_start_{}, beta_{}, aor_{};
  Angle<T> start_{};
  double side_, delay_ = 0;  // the event's conjunction is this long after t0
};

}  // namespace specgp::SPECGP_ISA
