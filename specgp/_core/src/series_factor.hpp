// The factor K = L D Lᵀ of a Series, and its reverse pass. The equations are those of cholesky.hpp,
// which is built for hundreds of states; this is built for a few, whose rows are a vector or two.
#pragma once

#include "elementary.hpp"
#include "seats.hpp"

namespace specgp::SPECGP_ISA {

class SeriesFactor {
 public:
  const Index N, M;  // the times, and the cells at each
  double log_det = 0;

  // `bar` is null if no gradient will be asked for.
  SeriesFactor(const Model &model, const ModelBar *bar)
      : N(model.times), M(model.cells), seating_(model), bar_(bar) {}

  // Given the white variance of each cell, ∞ if it is absent. Returns whether K has a factor.
  bool factor(Array noise) {
    bool fine = false;
    seating_.with_shape([&](auto k) { fine = eliminate(k, noise); });
    if (!fine) return false;
    LogSum logs;
    Mask bad{};
    for (Index i = 0, left = N * M; left > 0; i += kLanes, left -= kLanes) {
      const Vec given = load(sd_ + i, left);
      const Mask present = (given < kInf) & first_lanes(left);
      const Vec d = present ? given : splat(1), root = square_root(d);
      bad |= ~((d > LogSum::kSmallest) & (d < LogSum::kLargest));
      logs.add(d);
      store(sd_ + i, keep(present, root));
      store(inverse_sd_ + i, keep(present, 1 / root));
    }
    log_det = logs.total();
    return !any(bad);
  }

  // Add the gradient of -copies · ln det K / 2, and pass all on to the model. Returns the gradient
  // by each cell's white variance. It can be called once.
  Array finish_gradient(double copies) const {
    const Array noise_bar = zero_array(N, M);
    const Dense u_bar = dense(seating_.model.bands, any_.stride), v_bar = copy_of(u_bar);
    seating_.with_shape([&](auto k) { restore(k, copies, noise_bar, u_bar, v_bar); });
    seating_.pull_back(*bar_, u_bar, v_bar, sums_);
    return noise_bar;
  }

  // The M × M block of K⁻¹ at each time, one below another. A unit vector leaves the state f after
  // its time, and the later cells add fᵀ Ω f to its square.
  Dense inverse_blocks() const {
    const Index P = any_.P, stride = any_.stride;
    const Dense blocks = dense(N * M, M), e = dense(M, M), f = dense(P, M), pulled = dense(P, M);
    double *omega = zeros(P * stride), *half = zeros(P * stride), *y = zeros(stride);
    for (Index n = N - 1; n >= 0; --n) {
      f.clear(), pulled.clear();
      for (Index m = 0; m < M; ++m)
        for (Index j = 0, i = n * M + m; j < M; ++j) {
          double raw = m == j;
          for (Index p = 0; p < P; ++p) raw -= U(n, m)[p] * f(p, j);
          for (Index p = 0; p < P; ++p) f(p, j) += W(i)[p] * raw;
          e(m, j) = raw * inverse_sd_[i];
        }
      add_product(pulled, {omega, P, stride, 1}, f);
      add_product(blocks.slice(n * M, M), flipped(f), pulled);
      add_product(blocks.slice(n * M, M), flipped(e), e);
      for (Index m = M - 1; m >= 0; --m) {  // Ω ← (I - U Wᵀ) Ω (I - W Uᵀ) + U Uᵀ / D
        const double *w = W(n * M + m), root = inverse_sd_[n * M + m];
        for (Index p = 0; p < P; ++p) y[p] = dot(omega + p * stride, w, stride);
        add_scaled(y, -0.5 * (dot(y, w, stride) + root * root), U(n, m), stride);
        take_both_ways(any_, omega, 1, y, U(n, m));
      }
      from_left<true>(any_, n, omega, half);
      from_right<true>(any_, n, half, omega);
    }
    return blocks;
  }

 protected:
  SPECGP_INLINE const double *U(Index n, Index m) const {
    return seating_.u.row(seating_.model.first_band(n) + m);
  }
  SPECGP_INLINE double *W(Index cell) const { return w_ + cell * any_.stride; }

  const Seating seating_;
  const AnySeats &any_ = seating_.any;
  const ModelBar *bar_;
  // S at the end of each time, and W, in one piece so that a refusal states the whole size.
  double *history_ = scratch(any_.stride * (1.0 * (bar_ ? N + 1 : 1) * any_.P + 1.0 * N * M));
  double *w_ = history_ + (bar_ ? N + 1 : 1) * any_.P * any_.stride;
  double *sd_ = scratch(padded(N * M)), *inverse_sd_ = scratch(padded(N * M));  // 0 if absent
  // For each time, what the sweeps add up: Φ̄, and then for each cell W̄ / √D, 2 D D̄ and Ū.
  const Dense sums_ = dense(bar_ ? N + 1 : 0, any_.depth *any_.stride + M * any_.sums_per_cell);

 private:
  // visit(the first lane of each vector of a row)
  template <class Shape, class Visit>
  SPECGP_INLINE static void along(const Shape &k, Visit visit) {
    each(in_vectors(k.stride), [&](Index c) SPECGP_LAMBDA { visit(c * kLanes); });
  }

  template <class Shape>
  SPECGP_INLINE static double inner(const Shape &k, const double *x, const double *y) {
    Vec total = -Vec{};
    along(k, [&](Index c) SPECGP_LAMBDA { total += load(x + c) * load(y + c); });
    return sum(total);
  }

  // out = Φ x, or Φᵀ x if Back.
  template <bool Back, class Shape>
  SPECGP_INLINE void from_left(const Shape &k, Index n, const double *x, double *out) const {
    along(k, [&](Index c) SPECGP_LAMBDA {
      carry<Back>(
          k, seating_.phi.row(n), [&](Index i) SPECGP_LAMBDA { return load(x + i * k.stride + c); },
          [&](Index i, Vec value) SPECGP_LAMBDA { store(out + i * k.stride + c, value); });
    });
  }

  // out = x Φᵀ, or x Φ if Back.
  template <bool Back, class Shape>
  SPECGP_INLINE void from_right(const Shape &k, Index n, const double *x, double *out) const {
    const double *phi = seating_.phi.row(n);
    along(k, [&](Index c) SPECGP_LAMBDA {
      const Vec same = load(phi + c), given = load(phi + k.stride + c);
      const Vec other = Back ? swap_pairs(given) : given;
      each(k.P, [&](Index r) SPECGP_LAMBDA {
        const Vec row = load(x + r * k.stride + c);
        store(out + r * k.stride + c, same * row + other * swap_pairs(row));
      });
    });
    for (Index r = 0; k.depth > 2 && r < k.P; ++r)
      carry<Back>(
          k, phi, [&](Index i) { return x[r * k.stride + i]; },
          [&](Index i, double value) { out[r * k.stride + i] = value; });
  }

  // x -= scale (y Uᵀ + U yᵀ)
  template <class Shape>
  SPECGP_INLINE static void take_both_ways(const Shape &k, double *x, double scale, const double *y,
                                           const double *u) {
    along(k, [&](Index c) SPECGP_LAMBDA {
      const Vec part_y = scale * load(y + c), part_u = scale * load(u + c);
      k.each_seat([&](Index, auto size, Index offset) SPECGP_LAMBDA {
        each(size, [&](Index i) SPECGP_LAMBDA {
          double *at = x + (offset + i) * k.stride + c;
          const Vec rest = load(at) - y[offset + i] * part_u;
          store(at, i == 0 ? rest - u[offset] * part_y : rest);
        });
      });
    });
  }

  // The forward pass. It leaves D in sd_.
  template <class Shape>
  __attribute__((noinline)) bool eliminate(const Shape k, Array noise) const {
    const Index square = k.P * k.stride;
    double *s = history_, *half = scratch(square), *x = scratch(k.stride);
    std::fill_n(s, square, 0.0);
    for (Index n = 0, i = 0; n < N; ++n) {
      from_left<false>(k, n, s, half);
      from_right<false>(k, n, half, s += bar_ ? square : 0);
      for (Index m = 0; m < k.M; ++m, ++i) {
        const double *u = U(n, m), *v = seating_.v.data + (u - seating_.u.data), white = noise[i];
        double *w = W(i);
        if (white == kInf) {
          sd_[i] = kInf;
          std::fill_n(w, Index{k.stride}, 0.0);
          continue;
        }
        along(k, [&](Index c) SPECGP_LAMBDA {
          Vec total = load(v + c);
          k.each_seat([&](Index, auto, Index offset)
                          SPECGP_LAMBDA { total -= u[offset] * load(s + offset * k.stride + c); });
          store(x + c, total);
        });
        const double d = sd_[i] = white + inner(k, u, x), inverse = 1 / d;
        if (!(white >= 0 && d < kInf && d > kSingular * std::fabs(white + inner(k, u, v))))
          return false;
        along(k, [&](Index c) SPECGP_LAMBDA {
          const Vec gain = inverse * load(x + c);
          store(w + c, gain);
          each(k.P, [&](Index r) SPECGP_LAMBDA {
            store(s + r * k.stride + c, load(s + r * k.stride + c) + x[r] * gain);
          });
        });
      }
    }
    return true;
  }

  // The reverse pass. What it reads past the end of W̄ meets only zeros.
  template <class Shape>
  __attribute__((noinline)) void restore(const Shape k, double copies, Array noise_bar, Dense u_bar,
                                         Dense v_bar) const {
    const Index square = k.P * k.stride;
    double *s_bar = zeros(square), *half = scratch(square), *x_bar = scratch(k.stride);
    for (Index n = N - 1; n >= 0; --n) {
      double *s = history_ + (n + 1) * square, *phi_bar = sums_.row(n);
      for (Index m = k.M - 1; m >= 0; --m) {
        const Index i = n * k.M + m, band = seating_.model.first_band(n) + m;
        const double *w = W(i), *u = U(n, m), root = inverse_sd_[i], d = sd_[i] * sd_[i];
        const double *seeds = phi_bar + k.depth * k.stride + m * k.sums_per_cell;
        if (root == 0) continue;
        Vec overlap = -Vec{};
        along(k, [&](Index c) SPECGP_LAMBDA {
          Vec y[2] = {-Vec{}, -Vec{}};
          k.each_seat([&](Index, auto size, Index offset) SPECGP_LAMBDA {
            each(size, [&](Index j) SPECGP_LAMBDA {
              y[j > 0] += w[offset + j] * load(s_bar + (offset + j) * k.stride + c);
            });
          });
          const Vec both = y[0] + y[1], part = root * load(seeds + c) + both;
          overlap += part * load(w + c);
          store(x_bar + c, part + both);
        });
        const double white_bar = 0.5 * (seeds[k.P] - copies) * root * root - sum(overlap);
        noise_bar[i] = white_bar;
        along(k, [&](Index c) SPECGP_LAMBDA {
          const Vec total = load(x_bar + c) + white_bar * load(u + c);
          store(x_bar + c, total);
          store(&v_bar(band, c), load(&v_bar(band, c)) + total);
        });
        take_both_ways(k, s_bar, 0.5, x_bar, u);
        k.each_seat([&](Index seat, auto, Index offset) SPECGP_LAMBDA {
          if (!any_.seats[seat].free) return;
          double *head = s + offset * k.stride;
          const double x = d * w[offset];
          along(k,
                [&](Index c) SPECGP_LAMBDA { store(head + c, load(head + c) - x * load(w + c)); });
          u_bar(band, offset) += seeds[k.P + 1 + seat] + white_bar * x - inner(k, head, x_bar);
        });
      }
      from_left<true>(k, n, s_bar, half);
      add_phi_bar(k, phi_bar, half, s - square);
      from_right<true>(k, n, half, s_bar);
    }
  }

  // Φ̄ += 2 (Φᵀ S̄)ᵀ S, within the blocks.
  template <class Shape>
  SPECGP_INLINE static void add_phi_bar(const Shape &k, double *bar, const double *half,
                                        const double *s) {
    if (k.depth > 2)
      return k.each_seat([&](Index, Index size, Index offset) {
        each(size, size, [&](Index i, Index j) {
          bar[phi_at(k, size, offset, i, j)] +=
              2 * total_of(k.P, [&](Index r) {
                return half[r * k.stride + offset + i] * s[r * k.stride + offset + j];
              });
        });
      });
    along(k, [&](Index c) SPECGP_LAMBDA {
      Vec same = -Vec{}, other = -Vec{};
      each(k.P, [&](Index r) SPECGP_LAMBDA {
        const Vec left = load(half + r * k.stride + c), right = load(s + r * k.stride + c);
        same += left * right, other += left * swap_pairs(right);
      });
      store(bar + c, load(bar + c) + 2 * same);
      store(bar + k.stride + c, load(bar + k.stride + c) + 2 * other);
    });
  }
};

}  // namespace specgp::SPECGP_ISA
