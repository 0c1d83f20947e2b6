// A vector of doubles as wide as the instruction set, through the GCC and Clang vector extension.
#pragma once

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include "call.hpp"

namespace specgp::SPECGP_ISA {

#ifdef __AVX2__
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif

typedef double Vec __attribute__((vector_size(8 * kLanes)));
using Mask = decltype(Vec{} < Vec{});  // a lane is -1 or 0

// The next multiple of the vector width.
constexpr Index padded(Index count) { return (count + kLanes - 1) / kLanes * kLanes; }

SPECGP_INLINE Vec splat(double x) { return x - Vec{}; }

// The vector with part(i) in lane i.
template <class Part>
SPECGP_INLINE Vec in_lanes(Part part) {
#ifdef __AVX2__
  return Vec{part(0), part(1), part(2), part(3)};
#else
  return Vec{part(0), part(1)};
#endif
}

// True in the first `count` lanes.
SPECGP_INLINE Mask first_lanes(Index count) {
  Mask lane{};
#pragma GCC unroll 8
  for (int i = 0; i < kLanes; ++i) lane[i] = i;
  return lane < count;
}

typedef double UnalignedVec __attribute__((vector_size(8 * kLanes), aligned(8)));

SPECGP_INLINE Vec load(const double *p) { return *reinterpret_cast<const UnalignedVec *>(p); }
SPECGP_INLINE void store(double *p, Vec x) { *reinterpret_cast<UnalignedVec *>(p) = x; }

// At most `count` values; the other lanes are zero, and their memory is not touched.
SPECGP_INLINE Vec load(const double *p, Index count) {
  if (count >= kLanes) return load(p);
#ifdef __AVX2__
  return _mm256_maskload_pd(p, (__m256i)first_lanes(count));
#else
  Vec x{};
#pragma GCC unroll 8
  for (int i = 0; i < kLanes - 1; ++i)
    if (i < count) x[i] = p[i];
  return x;
#endif
}

SPECGP_INLINE void store(double *p, Vec x, Index count) {
  if (count >= kLanes) return store(p, x);
#pragma GCC unroll 8
  for (int i = 0; i < kLanes - 1; ++i)
    if (i < count) p[i] = x[i];
}

SPECGP_INLINE double sum(Vec x) {
  double total = x[0] + x[kLanes / 2];
#pragma GCC unroll 8
  for (int i = 1; i < kLanes / 2; ++i) total += x[i] + x[i + kLanes / 2];
  return total;
}

// The sum of part(i) in lane i.
template <class Part>
SPECGP_INLINE Vec sums(Part part) {
#ifdef __AVX2__
  const Vec a = part(0), b = part(1), c = part(2), d = part(3);
  const Vec low = _mm256_unpacklo_pd(a, b) + _mm256_unpackhi_pd(a, b);
  const Vec high = _mm256_unpacklo_pd(c, d) + _mm256_unpackhi_pd(c, d);
  return _mm256_permute2f128_pd(low, high, 0x21) + _mm256_blend_pd(low, high, 0b1100);
#else
  return Vec{sum(part(0)), sum(part(1))};
#endif
}

// Lane 0 changes places with lane 1, and 2 with 3.
SPECGP_INLINE Vec swap_pairs(Vec x) {
#ifdef __AVX2__
  return _mm256_permute_pd(x, 0b0101);
#else
  return Vec{x[1], x[0]};
#endif
}

SPECGP_INLINE Vec square_root(Vec x) {
#ifdef __AVX2__
  return _mm256_sqrt_pd(x);
#else
  return Vec{std::sqrt(x[0]), std::sqrt(x[1])};
#endif
}

SPECGP_INLINE bool any(Mask m) {
#ifdef __AVX2__
  return _mm256_movemask_pd((__m256d)m) != 0;
#else
  Index found = 0;
#pragma GCC unroll 8
  for (int i = 0; i < kLanes; ++i) found |= m[i];
  return found != 0;
#endif
}

SPECGP_INLINE Vec abs(Vec x) { return (Vec)((Mask)x & INT64_MAX); }

// x where the mask is set, and zero elsewhere, even if x is NaN there.
SPECGP_INLINE Vec keep(Mask m, Vec x) { return (Vec)(m & (Mask)x); }

// Call visit(first, count) for each vector of an array. Whole ones get a constant count.
template <class Visit>
SPECGP_INLINE void each_vector(Index length, Visit visit) {
  Index i = 0;
  for (; i + kLanes <= length; i += kLanes) visit(i, Index{kLanes});
  if (i < length) visit(i, length - i);
}

inline bool all_finite(Array a) {
  Mask bad{};
  each_vector(a.size(), [&](Index i, Index count)
                            SPECGP_LAMBDA { bad |= ~(abs(load(a.data + i, count)) < kInf); });
  return !any(bad);
}

// x · y and y += a x, over a length that is a multiple of the vector width.
SPECGP_INLINE double dot(const double *x, const double *y, Index length) {
  Vec total{};
  for (Index i = 0; i < length; i += kLanes) total += load(x + i) * load(y + i);
  return sum(total);
}

SPECGP_INLINE void add_scaled(double *y, double a, const double *x, Index length) {
  for (Index i = 0; i < length; i += kLanes) store(y + i, load(y + i) + a * load(x + i));
}

}  // namespace specgp::SPECGP_ISA
