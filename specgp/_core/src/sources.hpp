// What is hidden in a transit and in an eclipse. In one band, with s the overlap's integrals,
// flux = 1 + extra - c·s.
#pragma once

#include "call.hpp"

namespace specgp::SPECGP_ISA {

// The star behind the planet. Its parameters are ror, u1 and u2.
struct Star {
  static constexpr Index kParameters = 3, kPowers = 3;
  static constexpr bool kBehind = false;  // where the planet is

  double radius, extra = 0, total, c[kPowers];

  explicit Star(const double *p)
      : radius(std::fabs(p[0])),
        total(M_PI * (1 - p[1] / 3 - p[2] / 6)),
        c{(1 - p[1] - p[2]) / total, (p[1] + 2 * p[2]) / total, -p[2] / total} {}

  bool possible() const { return total > 0 && total < kInf; }

  // Add to the gradients by the radius and the other parameters.
  void reverse(const double *c_bar, double, double *bar) const {
    const double along = M_PI * (c_bar[0] * c[0] + c_bar[1] * c[1] + c_bar[2] * c[2]);
    bar[1] += (c_bar[1] - c_bar[0] + along / 3) / total;
    bar[2] += (2 * c_bar[1] - c_bar[0] - c_bar[2] + along / 6) / total;
  }
};

// A uniform planet behind the star. Its parameters are ror and the depth.
struct Planet {
  static constexpr Index kParameters = 2, kPowers = 1;
  static constexpr bool kBehind = true;
  static constexpr double kPoint = 1e-8;  // a smaller disc's hidden share would be rounding error

  double radius, extra, area, c[kPowers];

  explicit Planet(const double *p)
      : radius(std::max(std::fabs(p[0]), kPoint)),
        extra(p[1]),
        area(M_PI * radius * radius),
        c{extra / area} {}

  bool possible() const { return std::isfinite(c[0]); }

  void reverse(const double *c_bar, double extra_bar, double *bar) const {
    bar[0] -= 2 * c_bar[0] * c[0] / radius;
    bar[1] += extra_bar + c_bar[0] / area;
  }
};

}  // namespace specgp::SPECGP_ISA
