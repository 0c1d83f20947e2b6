// Exponentials, sines, angles and sums of logarithms, a vector at a time, to about 2 ulp.
#pragma once

#include "simd.hpp"

namespace specgp::SPECGP_ISA {

// Adding this rounds to an integer, which then stands in the low bits of the sum.
constexpr double kRound = 0x1.8p52;

struct InverseFactorials {
  double of[24] = {1};
  constexpr InverseFactorials() {
    double factorial = 1;
    for (int k = 1; k < 24; ++k) of[k] = 1 / (factorial *= k);
  }
};
constexpr InverseFactorials kInverseFactorial;

// Σ x^k / (First + Step k)!, for k < Terms. A long sum is split into its even and odd terms,
// which the processor then works on side by side.
template <int First, int Step, int Terms>
SPECGP_INLINE Vec taylor(Vec x) {
  if constexpr (Terms > 4)
    return taylor<First, 2 * Step, (Terms + 1) / 2>(x * x) +
           x * taylor<First + Step, 2 * Step, Terms / 2>(x * x);
  Vec total = splat(kInverseFactorial.of[First + Step * (Terms - 1)]);
#pragma GCC unroll 16
  for (int k = Terms - 2; k >= 0; --k) total = total * x + kInverseFactorial.of[First + Step * k];
  return total;
}

// exp(-x) for x ≥ 0.
SPECGP_INLINE Vec decay(Vec x) {
  constexpr double ln2_high = 0x1.62e42feep-1, ln2_low = 0x1.a39ef35793c76p-33;
  const Mask vanishes = x > 708.0;
  x = keep(~vanishes, x);
  const Vec shifted = x * M_LOG2E + kRound, k = shifted - kRound;
  const Vec r = (k * ln2_high - x) + k * ln2_low;
  const Vec scale = (Vec)((1023 - ((Mask)shifted & 1023)) << 52);
  return keep(~vanishes, taylor<0, 1, 14>(r) * scale);
}

struct SineCosine {
  Vec sine, cosine;
};

// For x ≥ 0.
SPECGP_INLINE SineCosine sine_cosine(Vec x) {
  // π/2 in three parts, the first two short enough to multiply exactly by k < 2²⁰.
  constexpr double high = 0x1.921fb544p0, middle = 0x1.0b4611a6p-34, low = 0x1.3198a2e037073p-69;
  const Vec shifted = x * M_2_PI + kRound, k = shifted - kRound;
  const Vec r = ((x - k * high) - k * middle) - k * low;
  const Vec sine = r * taylor<1, 2, 9>(-r * r), cosine = taylor<0, 2, 9>(-r * r);
  const Mask quadrant = (Mask)shifted & 3, odd = (quadrant & 1) == 1;
  const Vec s = odd ? cosine : sine, c = odd ? sine : cosine;
  SineCosine result{(quadrant & 2) == 2 ? -s : s, ((quadrant + 1) & 2) == 2 ? -c : c};
  if (any(x > 1e6))
    for (int i = 0; i < kLanes; ++i) {
      result.sine[i] = std::sin(x[i]);
      result.cosine[i] = std::cos(x[i]);
    }
  return result;
}

// atan2(y, x) for y ≥ 0, away from the origin.
SPECGP_INLINE Vec angle(Vec y, Vec x) {
  // The reflections bring the tangent t within tan(π/8), where 20 terms of its series are enough.
  const Mask steep = y > abs(x);
  const Vec low = steep ? abs(x) : y, high = steep ? y : abs(x);
  const Mask turned = low > (M_SQRT2 - 1) * high;
  const Vec t = (low - keep(turned, high)) / (high + keep(turned, low)), t4 = (t * t) * (t * t);
  Vec even{}, odd{};
#pragma GCC unroll 16
  for (int k = 9; k >= 0; --k) {
    even = even * t4 + 1.0 / (4 * k + 1);
    odd = odd * t4 + 1.0 / (4 * k + 3);
  }
  const Vec octant = t * (even - t * t * odd) + keep(turned, splat(M_PI_4));
  const Vec quadrant = steep ? M_PI_2 - octant : octant;
  return x < 0.0 ? M_PI - quadrant : quadrant;
}

// Σ ln x over positive normal numbers, as one logarithm of their product.
class LogSum {
 public:
  SPECGP_INLINE void add(Vec x) {
    typedef std::uint64_t Bits __attribute__((vector_size(8 * kLanes)));
    // Dividing out the exponent keeps the product in [1, 2).
    const Bits bits = (Bits)(mantissa_ * x);
    exponent_ += (Mask)(bits >> 52) - 1023;
    mantissa_ = (Vec)((bits & 0x000FFFFFFFFFFFFFu) | 0x3FF0000000000000u);
  }

  double total() const {
    double result = 0;
    for (int i = 0; i < kLanes; ++i)
      result += std::log(mantissa_[i]) + M_LN2 * static_cast<double>(exponent_[i]);
    return result;
  }

  // The range of x for which add() is right.
  static constexpr double kSmallest = 1e-300, kLargest = 1e300;

 private:
  Vec mantissa_ = splat(1);
  Mask exponent_{};
};

}  // namespace specgp::SPECGP_ISA
