// The light that a disc hides, for many radii at one separation z.
//
// exoplanet-core gives the solution vector s, and the flux is c·s, with c from the limb darkening.
// Away from the contacts r = |1 ± z|, s is analytic in r, so a few Chebyshev nodes serve all bands.
#pragma once

#include <exoplanet/limbdark.h>

#include <utility>

#include "small.hpp"

namespace specgp::SPECGP_ISA {

constexpr int kMostNodes = 12;

struct ChebyshevTables {
  // For n nodes: node[n][j], and the weight[n][k][j] of its value in coefficient k.
  double node[kMostNodes + 1][kMostNodes], weight[kMostNodes + 1][kMostNodes][kMostNodes];

  ChebyshevTables() {
    for (int n = 1; n <= kMostNodes; ++n)
      for (int j = 0; j < n; ++j) {
        const double angle = M_PI * (j + 0.5) / n;
        node[n][j] = std::cos(angle);
        for (int k = 0; k < n; ++k) weight[n][k][j] = (k ? 2.0 : 1.0) / n * std::cos(k * angle);
      }
  }
};

// A solution has 3 numbers, the change in s; with slopes it has 9, adding ∂s/∂z and ∂s/∂r.
template <bool Slopes>
class Occultation {
 public:
  static constexpr Index kSize = Slopes ? 9 : 3;

  explicit Occultation(const double *sorted_radii) : radii_(sorted_radii) {}

  // Call take(m, count, solution) for each vector of the bands in [first, last) that are occulted.
  template <class Take>
  void each_band(double z, Index first, Index last, const Take &take) const {
    const double low = radii_[first], high = radii_[last - 1];
    if (z >= 1 + high) return;
    if (low == high) {
      double s[kSize];
      exact(z, low, s);
      Vec solution[kSize];
      each(Fixed<kSize>{}, [&](Index i) SPECGP_LAMBDA { solution[i] = splat(s[i]); });
      for (Index m = first; m < last; m += kLanes) take(m, last - m, solution);
      return;
    }
    const double centre = 0.5 * (low + high), half = 0.5 * (high - low);
    const int nodes = last - first > kFewestNodes ? nodes_needed(z, centre, half) : kMostNodes + 1;
    if (nodes <= kMostNodes && nodes < last - first && half > 1e-300)
      return interpolate(z, centre, half, nodes, first, last, take);
    each_band(z, first, (first + last) / 2, take);
    each_band(z, (first + last) / 2, last, take);
  }

 private:
  // s holds a polynomial of degree 4 in r.
  static constexpr int kFewestNodes = 5;

  static void exact(double z, double r, double *s) {
    double by_z[3], by_r[3];
    exoplanet::limbdark::quad_solution_vector<Slopes>(kEps, z, r, s, by_z, by_r);
    s[0] -= M_PI;
    s[1] -= 2 * M_PI / 3;
    if constexpr (Slopes) {
      std::copy_n(by_z, 3, s + 3);
      std::copy_n(by_r, 3, s + 6);
    }
  }

  // The error falls as ρ^-n, where the ellipse of radius ρ reaches the nearest contact, and
  // starts from the distance to that contact to the power 3/2.
  static int nodes_needed(double z, double centre, double half) {
    const double distance =
        std::min(std::fabs(std::fabs(1 - z) - centre), std::fabs(1 + z - centre));
    const double x = distance / half;
    if (x < 1.5) return kMostNodes + 1;
    const double shrink = 1 / (x + std::sqrt(x * x - 1));
    int nodes = 0;
    for (double error = distance * std::sqrt(distance); error > 2e-12 && nodes <= kMostNodes;
         ++nodes)
      error *= shrink;
    return std::max(nodes, kFewestNodes);
  }

  template <class Take>
  SPECGP_INLINE void interpolate(double z, double centre, double half, int nodes, Index first,
                                 Index last, const Take &take) const {
    static const ChebyshevTables tables;
    double values[kMostNodes][kSize], series[kMostNodes][kSize];
    for (int j = 0; j < nodes; ++j) exact(z, centre + half * tables.node[nodes][j], values[j]);
    for (int k = 0; k < nodes; ++k) {
      double total[kSize] = {};
      for (int j = 0; j < nodes; ++j)
        each(Fixed<kSize>{},
             [&](Index i) SPECGP_LAMBDA { total[i] += tables.weight[nodes][k][j] * values[j][i]; });
      std::copy_n(total, kSize, series[k]);
    }
    const double scale = 1 / half;
    for (Index m = first; m < last; m += kLanes) {
      const Vec x = keep(first_lanes(last - m), (load(radii_ + m) - centre) * scale);
      Vec solution[kSize], before = splat(1), now = x;
      each(Fixed<kSize>{}, [&](Index i) SPECGP_LAMBDA { solution[i] = splat(series[0][i]); });
      for (int k = 1; k < nodes; ++k) {
        each(Fixed<kSize>{}, [&](Index i) SPECGP_LAMBDA { solution[i] += series[k][i] * now; });
        before = std::exchange(now, 2 * x * now - before);
      }
      take(m, last - m, solution);
    }
  }

  const double *radii_;
};

}  // namespace specgp::SPECGP_ISA
