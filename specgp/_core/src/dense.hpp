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
  const Dense result = dense(rows, columns);
  for (Index i = 0; i < rows; ++i)
    for (Index j = 0; j < columns; ++j) result(i, j) = entry(i, j);
  return result;
}

inline Dense identity(Index size) {
  return tabulate(size, size, [](Index i, Index j) { return i == j; });
}

inline Dense transpose(Dense a) {
  return tabulate(a.columns, a.rows, [&](Index i, Index j) { return a(j, i); });
}

inline Dense copy_of(Dense a) {
  const Dense result = uninitialised(a.rows, a.columns);
  for (Index i = 0; i < a.rows; ++i) std::copy_n(a.row(i), padded(a.columns), result.row(i));
  return result;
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

// c += scale · a b
__attribute__((noinline)) inline void add_product(Dense c, Left a, Dense b, double scale = 1) {
  constexpr Index kBlock = 64;  // rows of c and of b that stay in the cache together
  const auto tile = [&](Index i, auto height, Index j, auto width, Index first, Index last)
                        SPECGP_LAMBDA {
                          using P = Pack<decltype(width)::value>;
                          P total[decltype(height)::value] = {};
                          for (Index k = first; k < last; ++k) {
                            const P right = P::at(b.row(k) + j);
                            each(height, [&](Index r) SPECGP_LAMBDA {
                              total[r] += a.data[(i + r) * a.down + k * a.across] * right;
                            });
                          }
                          each(height, [&](Index r) SPECGP_LAMBDA {
                            (P::at(c.row(i + r) + j) += scale * total[r]).put(c.row(i + r) + j);
                          });
                        };
  for (Index first = 0; first < b.rows; first += kBlock)
    for (Index top = 0; top < c.rows; top += kBlock)
      each_run<3>(padded(b.columns) / kLanes, [&](Index j, auto width) SPECGP_LAMBDA {
        each_run<4>(std::min(kBlock, c.rows - top), [&](Index i, auto height) SPECGP_LAMBDA {
          tile(top + i, height, j * kLanes, width, first, std::min(first + kBlock, b.rows));
        });
      });
}

inline Dense product(Left a, Dense b) {
  const Dense c = dense(a.rows, b.columns);
  add_product(c, a, b);
  return c;
}

// c += scale · a bᵀ, for long rows.
__attribute__((noinline)) inline void add_dots(Dense c, Dense a, Dense b, double scale = 1) {
  each_run<3>(b.rows, [&](Index j, auto width) SPECGP_LAMBDA {
    each_run<4>(a.rows, [&](Index i, auto height) SPECGP_LAMBDA {
      Matrix<Vec, decltype(height), decltype(width)> total(height, width);
      for (Index k = 0; k < a.columns; k += kLanes)
        each(height, width, [&](Index r, Index s) SPECGP_LAMBDA {
          total(r, s) += load(a.row(i + r) + k) * load(b.row(j + s) + k);
        });
      each(height, width,
           [&](Index r, Index s) SPECGP_LAMBDA { c(i + r, j + s) += scale * sum(total(r, s)); });
    });
  });
}

inline Dense dots(Dense a, Dense b) {
  const Dense c = dense(a.rows, b.rows);
  add_dots(c, a, b);
  return c;
}

}  // namespace specgp::SPECGP_ISA
