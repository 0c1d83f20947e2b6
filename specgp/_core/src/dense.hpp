// Dense matrices in scratch memory, with vector lanes along their rows.
#pragma once

#include "small.hpp"

namespace specgp::SPECGP_ISA {

// Each row is padded with zeros to a whole number of vectors.
struct Dense {
  double *data;
  Index rows, columns, stride;

  SPECGP_INLINE double *row(Index i) const { return data + i * stride; }
  SPECGP_INLINE double &operator()(Index i, Index j) const { return data[i * stride + j]; }
  Dense slice(Index first, Index count) const { return {row(first), count, columns, stride}; }
  // Some columns, from a multiple of the vector width to another, or to the end.
  Dense strip(Index first, Index count) const { return {data + first, rows, count, stride}; }
  void clear() const { std::fill_n(data, rows * stride, 0.0); }
};

inline Dense uninitialised(Index rows, Index columns) {
  // Long rows whose length is a power of two would all fall on the same lines of the cache.
  const Index stride = padded(columns) + (padded(columns) % 64 == 0 && columns ? 8 : 0);
  return {scratch(1.0 * rows * stride), rows, columns, stride};
}

inline Dense dense(Index rows, Index columns) {
  const Dense result = uninitialised(rows, columns);
  result.clear();
  return result;
}

// The matrix with these entries.
template <class Entry>
Dense tabulate(Index rows, Index columns, Entry entry) {
  const Dense result = uninitialised(rows, columns);
  for (Index i = 0; columns && i < rows; ++i) {
    double *row = result.row(i);
    store(row + padded(columns) - kLanes, Vec{});
    for (Index j = 0; j < columns; ++j) row[j] = entry(i, j);
  }
  return result;
}

inline Dense identity(Index size) {
  return tabulate(size, size, [](Index i, Index j) { return i == j; });
}

inline Dense transpose(Dense a) {
  const Dense result = uninitialised(a.columns, a.rows);
  for (Index i = 0; i < a.rows; i += kLanes) {
    const double *first = a.row(i);
    const Index left = a.rows - i;
    for (Index j = 0; j < a.columns; ++j) {
      store(&result(j, i), in_lanes([&](Index k) SPECGP_LAMBDA {
        return k < left ? first[k * a.stride + j] : 0;
      }));
    }
  }
  return result;
}

inline Dense copy_of(Dense a) {
  const Dense result = uninitialised(a.rows, a.columns);
  if (a.stride == result.stride) return std::copy_n(a.data, a.rows * a.stride, result.data), result;
  for (Index i = 0; i < a.rows; ++i) std::copy_n(a.row(i), padded(a.columns), result.row(i));
  return result;
}

// Make a square matrix symmetric, from its lower triangle.
inline Dense mirror(Dense a) {
  for (Index i = 0; i < a.rows; ++i)
    for (Index j = 0; j < i; ++j) a(j, i) = a(i, j);
  return a;
}

// Some vectors side by side, so that the processor has independent work.
template <Index Width>
struct Pack {
  Vec part[Width];

  template <class Make>
  SPECGP_INLINE static Pack of(Make make) {
    Pack result;
    each(Fixed<Width>{}, [&](Index i) SPECGP_LAMBDA { result.part[i] = make(i); });
    return result;
  }
  SPECGP_INLINE static Pack at(const double *p) {
    return of([&](Index i) SPECGP_LAMBDA { return load(p + i * kLanes); });
  }
  SPECGP_INLINE void put(double *p) const {
    each(Fixed<Width>{}, [&](Index i) SPECGP_LAMBDA { store(p + i * kLanes, part[i]); });
  }
  SPECGP_INLINE friend Pack operator*(double a, const Pack &x) {
    return of([&](Index i) SPECGP_LAMBDA { return a * x.part[i]; });
  }
  SPECGP_INLINE Pack &operator+=(const Pack &x) {
    each(Fixed<Width>{}, [&](Index i) SPECGP_LAMBDA { part[i] += x.part[i]; });
    return *this;
  }
  SPECGP_INLINE Pack &operator-=(const Pack &x) {
    each(Fixed<Width>{}, [&](Index i) SPECGP_LAMBDA { part[i] -= x.part[i]; });
    return *this;
  }
  SPECGP_INLINE Vec dot(const Pack &x) const {
    return total_of(Fixed<Width>{}, [&](Index i) SPECGP_LAMBDA { return part[i] * x.part[i]; });
  }
};

// Call body(first, Fixed<n>) for runs of n ≤ Most that cover [0, count).
template <Index Most, class Body>
SPECGP_INLINE void each_run(Index count, Body body, Index first = 0) {
  for (; first + Most <= count; first += Most) body(first, Fixed<Most>{});
  if constexpr (Most > 1) each_run<Most - 1>(count, body, first);
}

// The left factor of a product, which may be transposed.
struct Left {
  const double *data;
  Index rows, down, across;

  Left(Dense a) : data(a.data), rows(a.rows), down(a.stride), across(1) {}
  Left(const double *data_, Index rows_, Index down_, Index across_)
      : data(data_), rows(rows_), down(down_), across(across_) {}
};

inline Left flipped(Dense a) { return {a.data, a.columns, 1, a.stride}; }

// What a product does to its target. A sum of these.
enum Write : int {
  kAdd = 0,
  kReplace = 1,
  kLower = 2  // the result is symmetric, and only its lower triangle is needed
};

// A strip of c += scale · a b, in tiles whose sums stay in registers.
template <Index Height, Index Width>
__attribute__((noinline)) void product_tiles(Dense c, Left a, Dense b, double scale, bool replace) {
  using P = Pack<Width>;
  for (Index i = 0; i < c.rows; i += Height) {
    P total[Height] = {};
    const double *left = a.data + i * a.down, *right = b.data;
    for (Index k = 0; k < b.rows; ++k, left += a.across, right += b.stride) {
      const P row = P::at(right);
      each(Fixed<Height>{}, [&](Index r) SPECGP_LAMBDA { total[r] += left[r * a.down] * row; });
    }
    each(Fixed<Height>{}, [&](Index r) SPECGP_LAMBDA {
      double *target = c.row(i + r);
      replace ? (scale * total[r]).put(target) : (P::at(target) += scale * total[r]).put(target);
    });
  }
}

// c += scale · a b
__attribute__((noinline)) inline void add_product(Dense c, Left a, Dense b, double scale = 1,
                                                  int write = kAdd) {
  constexpr Index kRows = 48, kDepth = 64;  // of c and of b, that stay in the cache together
  for (Index first = 0; first == 0 || first < b.rows; first += kDepth)
    for (Index top = 0; top < c.rows; top += kRows)
      each_run<3>(padded(b.columns) / kLanes, [&](Index vector, auto width) SPECGP_LAMBDA {
        const Index j = vector * kLanes, end = std::min(top + kRows, c.rows);
        const Dense right{b.row(first) + j, std::min(kDepth, b.rows - first), 0, b.stride};
        Index i = write & kLower ? std::max(top, j) : top;
        const auto run = [&](auto height) SPECGP_LAMBDA {
          const Index rows = (end - i) / height * height;
          if (rows <= 0) return;
          product_tiles<height, width>(
              {c.row(i) + j, rows, 0, c.stride},
              {a.data + i * a.down + first * a.across, rows, a.down, a.across}, right, scale,
              write & kReplace && first == 0);
          i += rows;
        };
        if constexpr (width == 1) run(Fixed<8>{});
        run(Fixed<4>{}), run(Fixed<3>{}), run(Fixed<2>{}), run(Fixed<1>{});
      });
}

inline Dense product(Left a, Dense b) {
  const Dense c = uninitialised(a.rows, b.columns);
  add_product(c, a, b, 1, kReplace);
  return c;
}

// aᵀ a
inline Dense gram_of(Dense a) {
  const Dense c = dense(a.columns, a.columns);
  add_product(c, flipped(a), a, 1, kLower);
  return mirror(c);
}

// c += scale · a bᵀ, for long rows.
__attribute__((noinline)) inline void add_dots(Dense c, Dense a, Dense b, double scale = 1) {
  each_run<4>(b.rows, [&](Index j, auto width) SPECGP_LAMBDA {
    each_run<(width > 2 ? 3 : 4)>(a.rows, [&](Index i, auto height) SPECGP_LAMBDA {
      Matrix<Vec, decltype(height), decltype(width)> total(height, width);
      const double *left = a.row(i), *right = b.row(j);
      for (Index k = 0; k < a.columns; k += kLanes, left += kLanes, right += kLanes) {
        Vec held[height];
        each(height, [&](Index r) SPECGP_LAMBDA { held[r] = load(left + r * a.stride); });
        each(width, [&](Index s) SPECGP_LAMBDA {
          const Vec x = load(right + s * b.stride);
          each(height, [&](Index r) SPECGP_LAMBDA { total(r, s) += held[r] * x; });
        });
      }
      each(height, [&](Index r) SPECGP_LAMBDA {
        double *target = &c(i + r, j);
        if constexpr (width == kLanes)
          store(target,
                load(target) + scale * sums([&](Index s) SPECGP_LAMBDA { return total(r, s); }));
        else
          each(width, [&](Index s) SPECGP_LAMBDA { target[s] += scale * sum(total(r, s)); });
      });
    });
  });
}

inline Dense dots(Dense a, Dense b) {
  const Dense c = dense(a.rows, b.rows);
  add_dots(c, a, b);
  return c;
}

}  // namespace specgp::SPECGP_ISA
