// The integrals of 1, μ and μ² over the part of the unit disc that a disc of radius r hides at a
// separation z, with their slopes.
//
// Green's theorem takes each to the hiding disc's limb. At an angle φ from its point nearest to the
// centre, μ² = A - B sin²(φ/2), with A = 1 - (z - r)² and B = 4zr, and the limb is on the disc for
// |φ| < κ. The slopes of ∫μⁿ are 2r ∫μⁿ dφ by r, and -2r ∫μⁿ cos φ dφ by z, from 0 to κ.
//
// There are two cases, a limb that is wholly on the disc and one that crosses its edge, and both
// hold up to their borders. No separation is special, so none can be missed by a rounding error.
#pragma once

#include "elementary.hpp"

namespace specgp::SPECGP_ISA {

// With Δ² = cos²ψ + kc² sin²ψ, these integrals over ψ from 0 to π/2.
struct Elliptic {
  Vec cosine;  // of cos²ψ / Δ
  Vec sine;    // of kc² sin²ψ / Δ
  Vec pole;    // of w (cos²ψ + b sin²ψ) / ((cos²ψ + w² sin²ψ) Δ), which tends to π/2 with w

  // Bulirsch's cel (1969), three times over one arithmetic-geometric mean, for 0 < kc ≤ 1.
  SPECGP_INLINE static Elliptic of(Vec kc, Vec w, Vec b) {
    Vec a[3] = {splat(1), Vec{}, w}, c[3] = {Vec{}, kc * kc, b}, m = splat(1), e = kc;
    for (bool more = true; more;) {
      const Vec inverse = 1 / (m * w), by_m = inverse * w, by_w = inverse * m;
      const auto step = [&](int i, Vec by) SPECGP_LAMBDA {
        const Vec before = a[i];
        a[i] += c[i] * by;
        c[i] = 2 * (c[i] + before * e * by);
      };
      step(0, by_m), step(1, by_m), step(2, by_w);
      more = any(abs(m - kc) > 1e-8 * m);  // the error is the square of this
      w += e * by_w;
      m += kc;
      kc = 2 * square_root(e);
      e = kc * m;
    }
    const Vec scale = M_PI_4 / (m * m * (m + w)), plain = scale * (m + w);
    return {plain * (c[0] + a[0] * m), plain * (c[1] + a[1] * m),
            2 * m * scale * (c[2] + a[2] * m)};
  }
};

// The first `Powers` of the integrals in s, and with `Slopes` those by z and then by r after them.
template <Index Powers, bool Slopes>
inline void overlap(double separation, Vec r, Vec *s) {
  const auto set = [&](Index n, Vec value, Vec along, Vec along_cosine) SPECGP_LAMBDA {
    s[n] = value;
    if constexpr (Slopes) s[Powers + n] = -2 * r * along_cosine, s[2 * Powers + n] = 2 * r * along;
  };
  // In this order, the differences that vanish at a contact lose no digits.
  const Vec z = splat(separation), one = splat(1);
  const Mask over_centre = r > z;
  const Vec high = over_centre ? r : z, low = over_centre ? z : r, gap = high - low;
  const Vec nearest = ((1 - high) + low) * (1 + gap), farthest = ((1 - high) - low) * (1 + z + r);
  // Where the limb is off the disc, all or nothing is hidden. Those lanes get harmless numbers.
  const Mask on = (nearest > 0.0) & (r > 1e-100), crosses = on & (farthest < 0.0);
  r = keep(on, r);
  const Vec A = on ? nearest : one, B = 4 * z * r, inverse = 1 / (crosses ? B : A);
  const Vec kc2 = on ? abs(farthest) * inverse : one, q = (r - z) * (r + z);

  // κ, and the like angle on the unit disc's own limb.
  Vec kappa = keep(on, splat(M_PI)), rim = keep(~on & over_centre, splat(M_PI)), sine{};
  if (any(crosses)) {
    sine = keep(crosses, 2 * square_root(A * inverse * kc2));
    kappa = crosses ? angle(sine, kc2 - A * inverse) : kappa;
    rim = crosses ? angle(0.5 * B * sine, (1 - r) * (1 + r) + z * z) : rim;
  }
  const Vec kite = 0.25 * B * sine;
  set(0, rim + r * r * kappa - kite, kappa, sine);
  if constexpr (Powers == 1) return;

  const Vec W = keep(on, 0.5 * (nearest + farthest));  // 1 - z² - r²
  set(2, 0.5 * (rim + r * r * (1 + W - z * z) * kappa + (2 * r * r - 1 - 0.5 * W) * kite),
      W * kappa + 2 * kite, 0.5 * W * sine + 0.25 * B * kappa);

  // ∫μ is 2π/3 if the centre is hidden, less ⅓ ∫(μ³ + q (μ / (1 - μ²) - μ)) dφ. The pole's jump at
  // z = r cancels that step, as both follow `over_centre`. The floors change nothing by 1e-20.
  const auto at_least = [](double floor, Vec x)
                            SPECGP_LAMBDA { return x > floor ? x : splat(floor); };
  const Vec w = on ? (crosses ? one : z + r) / at_least(1e-40, gap) : one;
  const Elliptic integral =
      Elliptic::of(square_root(at_least(1e-24, kc2)), at_least(1, w), keep(~crosses, kc2));
  const Vec C = integral.cosine, S = integral.sine, scale = keep(on, 2 * A * square_root(inverse));
  const Vec first = crosses ? C : C + S;
  const Vec third = crosses ? (3 * A - B) * C + B * S : A * ((2 + kc2) * C + (1 + 2 * kc2) * S);
  const Vec pole = (crosses ? z + r : one) * (over_centre ? integral.pole : -integral.pole);
  const Vec limb = scale * (third * (1.0 / 3) + pole - q * first);
  set(1, (keep(over_centre, splat(2 * M_PI)) - limb) * (1.0 / 3), scale * first,
      scale * (crosses ? C + 2 * S : C - S) * (1.0 / 3));
}

}  // namespace specgp::SPECGP_ISA
