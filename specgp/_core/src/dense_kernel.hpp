// One term's kernel in time T, as a matrix over the sorted times.
#pragma once

#include <optional>

#include "model.hpp"
#include "roots.hpp"

namespace specgp::SPECGP_ISA {

// result += T x for one block, in one pack of columns: a sweep down, and one up.
template <class T, class Size>
SPECGP_INLINE void add_block_times(const Model &model, const Block &block, Size size, Dense x,
                                   Dense result, Vec *room) {
  const Index N = model.times;
  const double *v = model.v.data + block.v, *phi = model.table.row(block.entry);
  Held<T, Size> f(room), old(room + size * sizeof(T) / sizeof(Vec));
  const auto carry = [&](Index n, bool back) SPECGP_LAMBDA {
    each(size, [&](Index i) SPECGP_LAMBDA { old[i] = f[i]; });
    each(size, [&](Index i) SPECGP_LAMBDA {
      f[i] = total_of(size, [&](Index j) SPECGP_LAMBDA {
        return phi[(back ? j * size + i : i * size + j) * N + n] * old[j];
      });
    });
  };
  f.clear(size);
  for (Index n = 0; n < N; ++n) {
    carry(n, false);
    each(size, [&](Index i) SPECGP_LAMBDA { f[i] += v[i] * T::at(x.row(n)); });
    (T::at(result.row(n)) += f[0]).put(result.row(n));
  }
  f.clear(size);
  for (Index n = N - 1; n >= 0; --n) {
    T total = T::at(result.row(n));
    each(size, [&](Index i) SPECGP_LAMBDA { total += v[i] * f[i]; });
    total.put(result.row(n));
    f[0] += T::at(x.row(n));
    carry(n, true);
  }
}

// T x, for the kernel in time of one term.
inline Dense kernel_times(const Model &model, const Term &term, Dense x) {
  constexpr Index kPack = 3;
  const Dense result = dense(x.rows, x.columns);
  for (const Block &block : term) {
    Vec *room = scratch<Vec>(2 * kPack * block.size);
    each_run<kPack>(padded(x.columns) / kLanes, [&](Index c, auto width) SPECGP_LAMBDA {
      const auto run = [&](auto size) SPECGP_LAMBDA {
        add_block_times<Pack<width>>(model, block, size, x.strip(c * kLanes, 0),
                                     result.strip(c * kLanes, 0), room);
      };
      block.size == 1 ? run(Fixed<1>{}) : block.size == 2 ? run(Fixed<2>{}) : run(block.size);
    });
  }
  return result;
}

// Rows ρ with ρᵀρ = T, or nothing if T is not a covariance.
inline std::optional<Dense> kernel_root(const Model &model, const Term &term) {
  const Index N = model.times;
  const double unit = model.variance(term) > 0 ? model.variance(term) : 1;
  const Dense t =
      kernel_times(model, term, tabulate(N, N, [&](Index i, Index j) { return (i == j) / unit; }));
  const Dense root = semidefinite_root(t);
  add_product(t, flipped(root), root, -1, kLower);
  for (Index i = 0; i < N; ++i)
    for (Index j = 0; j <= i; ++j)
      if (!(std::fabs(t(i, j)) < 1e-10)) return std::nullopt;
  each(root.rows, N, [&, sd = std::sqrt(unit)](Index i, Index j) { root(i, j) *= sd; });
  return root;
}

// Pass a symmetric gradient by T on to Φ and v. Below its diagonal, a column of T is hᵀ Φ ⋯ Φ v.
inline void kernel_reverse(const Model &model, const Term &term, Dense t_bar, const ModelBar &bar) {
  const Index N = model.times;
  for (const Block &block : term) {
    const auto run = [&](auto size) {
      const View<double, decltype(size)> f{scratch(1.0 * N * size), size};
      Matrix<double, decltype(size)> rho(size), later(size);
      const auto at = [&](Index i, Index j) { return block.entry + i * size + j; };
      for (Index first = 0; first < N; ++first) {
        each(size, [&](Index i) { f(first, i) = model.v[block.v + i], rho(i) = 0; });
        for (Index n = first + 1; n < N; ++n)
          each(size, [&](Index i) {
            f(n, i) = total_of(size, [&](Index j) { return model.phi(at(i, j), n) * f(n - 1, j); });
          });
        for (Index n = N - 1; n > first; --n) {
          rho(0) += 2 * t_bar(first, n);
          each(size, size, [&](Index i, Index j) { bar.phi(at(i, j), n) += rho(i) * f(n - 1, j); });
          each(size, [&](Index i) { later(i) = rho(i); });
          each(size, [&](Index j) {
            rho(j) = total_of(size, [&](Index i) { return model.phi(at(i, j), n) * later(i); });
          });
        }
        rho(0) += t_bar(first, first);
        each(size, [&](Index i) { bar.v[block.v + i] += rho(i); });
      }
    };
    block.size == 2 ? run(Fixed<2>{}) : run(block.size);
  }
}

}  // namespace specgp::SPECGP_ISA
