// The overlap's integrals for many radii at one separation z.
//
// Away from the contacts r = |1 ± z| they are analytic in r, so a few Chebyshev nodes serve all
// bands.
#pragma once

#include <utility>

#include "overlap.hpp"
#include "small.hpp"

namespace specgp::SPECGP_ISA {

constexpr int kMostNodes = 12;
static_assert(kMostNodes % kLanes == 0);

struct ChebyshevTables {
  // For n nodes: node[n][j], and the weight[n][k][j] of its value in coefficient k. Both are zero
  // for j ≥ n.
  double node[kMostNodes + 1][kMostNodes] = {}, weight[kMostNodes + 1][kMostNodes][kMostNodes] = {};

  ChebyshevTables() {
    for (int n = 1; n <= kMostNodes; ++n)
      for (int j = 0; j < n; ++j) {
        const double angle = M_PI * (j + 0.5) / n;
        node[n][j] = std::cos(angle);
        for (int k = 0; k < n; ++k) weight[n][k][j] = (k ? 2.0 : 1.0) / n * std::cos(k * angle);
      }
  }
};

// A solution is what `overlap` gives.
template <Index Powers, bool Slopes>
class Occultation {
 public:
  static constexpr Index kSize = Slopes ? 3 * Powers : Powers;

  // The radii are padded by a vector.
  explicit Occultation(const double *sorted_radii) : radii_(sorted_radii) {}

  // Call take(m, count, solution) for each vector of the bands in [first, last) that are occulted.
  template <class Take>
  void each_band(double z, Index first, Index last, const Take &take) const {
    const double low = radii_[first], high = radii_[last - 1];
    if (z >= 1 + high) return;
    if (low == high || last - first <= kMostNodes) {
      Vec solution[kSize];
      for (Index m = first; m < last; m += kLanes) {
        if (m == first || low != high)
          overlap<Powers, Slopes>(z, first_lanes(last - m) ? load(radii_ + m) : splat(high),
                                  solution);
        take(m, last - m, solution);
      }
      return;
    }
    const double centre = 0.5 * (low + high), half = 0.5 * (high - low);
    const int nodes = nodes_needed(z, centre, half);
    if (nodes <= kMostNodes && half > 1e-300)
      return interpolate(z, centre, half, nodes, first, last, take);
    const Index middle = first + padded((last - first) / 2);
    each_band(z, first, middle, take);
    each_band(z, middle, last, take);
  }

 private:
  // The integrals hold a polynomial of degree 4 in r.
  static constexpr int kFewestNodes = 5;

  // The error falls as ρ^-n, where the ellipse of radius ρ reaches the nearest contact, and
  // starts from the distance to that contact to the power 3/2.
  static int nodes_needed(double z, double centre, double half) {
    const double distance =
        std::min(std::fabs(std::fabs(1 - z) - centre), std::fabs(1 + z - centre));
    const double x = distance / half;
    if (x < 1.5) return kMostNodes + 1;
    const double shrink = 1 / (x + std::sqrt(x * x - 1));
    // An eclipse is divided by the planet's area, and very near a contact the slopes are the worse.
    const double tolerance = 2e-12 * std::min(Powers == 1 ? centre * centre : 1, 1e3 * distance);
    int nodes = 0;
    for (double error = distance * std::sqrt(distance); error > tolerance && nodes <= kMostNodes;
         ++nodes)
      error *= shrink;
    return std::max(nodes, kFewestNodes);
  }

  template <class Take>
  SPECGP_INLINE void interpolate(double z, double centre, double half, int nodes, Index first,
                                 Index last, const Take &take) const {
    static const ChebyshevTables tables;
    Vec values[kMostNodes / kLanes][kSize];
    double series[kMostNodes][kSize];
    for (int j = 0; j < nodes; j += kLanes)
      overlap<Powers, Slopes>(z, centre + half * load(tables.node[nodes] + j), values[j / kLanes]);
    for (int k = 0; k < nodes; ++k) {
      Vec total[kSize] = {};
      for (int j = 0; j < nodes; j += kLanes)
        each(Fixed<kSize>{}, [&](Index i) SPECGP_LAMBDA {
          total[i] += load(tables.weight[nodes][k] + j) * values[j / kLanes][i];
        });
      each(Fixed<kSize>{}, [&](Index i) SPECGP_LAMBDA { series[k][i] = sum(total[i]); });
    }
    const double scale = 1 / half;
    const auto evaluate = [&](auto degree) SPECGP_LAMBDA {
      for (Index m = first; m < last; m += kLanes) {
        const Vec x = keep(first_lanes(last - m), (load(radii_ + m) - centre) * scale);
        Vec solution[kSize], before = splat(1), now = x;
        each(Fixed<kSize>{}, [&](Index i) SPECGP_LAMBDA { solution[i] = splat(series[0][i]); });
        each(degree, [&](Index k) SPECGP_LAMBDA {
          each(Fixed<kSize>{},
               [&](Index i) SPECGP_LAMBDA { solution[i] += series[k + 1][i] * now; });
          before = std::exchange(now, 2 * x * now - before);
        });
        take(m, last - m, solution);
      }
    };
    nodes == kFewestNodes ? evaluate(Fixed<kFewestNodes - 1>{}) : evaluate(Index{nodes - 1});
  }

  const double *radii_;
};

}  // namespace specgp::SPECGP_ISA
