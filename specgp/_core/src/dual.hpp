// Numbers that carry their derivatives by a few parameters.
#pragma once

#include "simd.hpp"

namespace specgp::SPECGP_ISA {

struct Dual {
  static constexpr int kParameters = 8, kParts = kParameters / kLanes;

  double value;
  Vec slope[kParts];

  Dual(double x = 0) : value(x), slope{} {}

  static Dual parameter(double x, int which) {
    Dual result(x);
    result.slope[which / kLanes][which % kLanes] = 1;
    return result;
  }

  double by(int which) const { return slope[which / kLanes][which % kLanes]; }
};

SPECGP_INLINE double value_of(double x) { return x; }
SPECGP_INLINE double value_of(const Dual &x) { return x.value; }

// f(a, b), from its value and its two partial derivatives.
SPECGP_INLINE double chain(double value, double, double, double = 0, double = 0) { return value; }

SPECGP_INLINE Dual chain(double value, double by_a, const Dual &a, double by_b, const Dual &b) {
  Dual result(value);
#pragma GCC unroll 4
  for (int i = 0; i < Dual::kParts; ++i) result.slope[i] = by_a * a.slope[i] + by_b * b.slope[i];
  return result;
}

SPECGP_INLINE Dual chain(double value, double by_a, const Dual &a) {
  return chain(value, by_a, a, 0, Dual());
}

SPECGP_INLINE Dual operator+(const Dual &a, const Dual &b) {
  return chain(a.value + b.value, 1, a, 1, b);
}
SPECGP_INLINE Dual operator-(const Dual &a, const Dual &b) {
  return chain(a.value - b.value, 1, a, -1, b);
}
SPECGP_INLINE Dual operator*(const Dual &a, const Dual &b) {
  return chain(a.value * b.value, b.value, a, a.value, b);
}
SPECGP_INLINE Dual operator/(const Dual &a, const Dual &b) {
  const double inverse = 1 / b.value, ratio = a.value / b.value;
  return chain(ratio, inverse, a, -ratio * inverse, b);
}

// The square root, with a slope of zero at zero.
template <class T>
SPECGP_INLINE T root(const T &x) {
  const double value = std::sqrt(value_of(x));
  return chain(value, value > 0 ? 0.5 / value : 0, x);
}

template <class T>
struct Angle {
  T sine, cosine;

  SPECGP_INLINE static Angle of(const T &x) {
    const double s = std::sin(value_of(x)), c = std::cos(value_of(x));
    return {chain(s, c, x), chain(c, -s, x)};
  }
};

}  // namespace specgp::SPECGP_ISA
