// Loops and matrices whose sizes may be known when compiling, so that one source serves both.
#pragma once

#include <type_traits>

#include "simd.hpp"

namespace specgp::SPECGP_ISA {

// A length known when compiling. Loops over one unroll, and arrays of one live in registers.
template <Index N>
using Fixed = std::integral_constant<Index, N>;

template <Index N, class Body>
SPECGP_INLINE void each(Fixed<N>, Body body) {
#pragma GCC unroll 32
  for (Index i = 0; i < N; ++i) body(i);
}

template <class Body>
SPECGP_INLINE void each(Index count, Body body) {
  for (Index i = 0; i < count; ++i) body(i);
}

template <class Rows, class Columns, class Body>
SPECGP_INLINE void each(Rows rows, Columns columns, Body body) {
  each(rows,
       [&](Index i) SPECGP_LAMBDA { each(columns, [&](Index j) SPECGP_LAMBDA { body(i, j); }); });
}

template <class Count, class Part>
SPECGP_INLINE auto total_of(Count count, Part part) {
  auto total = part(0);
  each(count, [&](Index i) SPECGP_LAMBDA {
    if (i > 0) total += part(i);
  });
  return total;
}

// Arithmetic that keeps a length fixed.
SPECGP_INLINE Index times(Index a, Index b) { return a * b; }
template <Index A, Index B>
SPECGP_INLINE Fixed<A * B> times(Fixed<A>, Fixed<B>) {
  return {};
}
SPECGP_INLINE Index in_vectors(Index length) { return length / kLanes; }
template <Index N>
SPECGP_INLINE Fixed<N / kLanes> in_vectors(Fixed<N>) {
  return {};
}

// An array that is to be written to `home`. If its length is fixed, it is in registers until
// save().
template <class T, class Count>
struct Held {
  T *data;
  SPECGP_INLINE explicit Held(Vec *home) : data(reinterpret_cast<T *>(home)) {}
  SPECGP_INLINE T &operator[](Index i) { return data[i]; }
  SPECGP_INLINE void clear(Index count) { std::fill_n(data, count, T{}); }
  SPECGP_INLINE void save() const {}
};

template <class T, Index N>
struct Held<T, Fixed<N>> {
  T data[N], *home;
  SPECGP_INLINE explicit Held(Vec *home_) : home(reinterpret_cast<T *>(home_)) {}
  SPECGP_INLINE T &operator[](Index i) { return data[i]; }
  SPECGP_INLINE void clear(Fixed<N> count) {
    each(count, [&](Index i) SPECGP_LAMBDA { data[i] = T{}; });
  }
  SPECGP_INLINE void save() const {
    each(Fixed<N>{}, [&](Index i) SPECGP_LAMBDA { home[i] = data[i]; });
  }
};

// A matrix in memory that someone else owns.
template <class T, class Columns>
struct View {
  T *data;
  Columns columns;
  SPECGP_INLINE T &operator()(Index i, Index j = 0) const { return data[i * columns + j]; }
};

// A matrix of zeros: on the stack if its size is fixed, and in scratch memory if not.
template <class T, class Rows, class Columns = Fixed<1>>
struct Matrix : View<T, Columns> {
  Matrix(Rows rows, Columns columns = {})
      : View<T, Columns>{zeros<T>(1.0 * rows * columns), columns} {}
};

template <class T, Index R, Index C>
struct Matrix<T, Fixed<R>, Fixed<C>> {
  T data[R * C] = {};
  SPECGP_INLINE Matrix(Fixed<R>, Fixed<C> = {}) {}
  SPECGP_INLINE T &operator()(Index i, Index j = 0) { return data[i * C + j]; }
  SPECGP_INLINE const T &operator()(Index i, Index j = 0) const { return data[i * C + j]; }
};

// out = a b
template <class Out, class Rows, class Inner, class Columns, class A, class B>
SPECGP_INLINE void multiply(Out &out, Rows rows, Inner inner, Columns columns, const A &a,
                            const B &b) {
  each(rows, columns, [&](Index i, Index j) SPECGP_LAMBDA {
    out(i, j) = total_of(inner, [&](Index k) SPECGP_LAMBDA { return a(i, k) * b(k, j); });
  });
}

// Replace a positive semi-definite Λ by U λ Uᵀ, with U unit lower triangular and λ on its
// diagonal, and η by U⁻¹ η. A pivot that is only rounding error becomes zero.
template <class Size, class Square, class Vector>
SPECGP_INLINE void decorrelate(Size size, Square &u, Vector &eta) {
  each(size, [&](Index c) SPECGP_LAMBDA {
    const double noise = 8 * kEps * u(c, c);
    each(size, [&](Index j) SPECGP_LAMBDA {
      if (j >= c) return;
      // The upper triangle keeps λ Uᵀ.
      eta(c) -= u(c, j) * eta(j);
      each(size, [&](Index r) SPECGP_LAMBDA {
        if (r >= c) u(r, c) -= u(r, j) * u(j, c);
      });
    });
    if (c > 0 && u(c, c) <= noise) u(c, c) = eta(c) = 0;
    each(size, [&](Index r) SPECGP_LAMBDA {
      if (r <= c) return;
      u(c, r) = u(r, c);
      u(r, c) *= u(c, c) > 0 ? 1 / u(c, c) : 0;
    });
  });
}

}  // namespace specgp::SPECGP_ISA
