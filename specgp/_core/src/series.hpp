// The row-by-row factor K = L D Lᵀ, applied to many right-hand sides at once: one to a vector lane.
//
// A matrix has a row for each cell, in time order. Whitening turns b into e = D^(-½) L⁻¹ b, which
// is zero at absent cells. The gradient of -Σ aᵀ K⁻¹ b / 2 over pairs of columns, with z = K⁻¹ a,
// f the state of b's sweep down and ρ that of a's sweep up, is
//
//     D̄ = Σ eₐ e_b / 2D,   W̄ = √D Σ e_b ρ,   Ū = Σ z f,   Φ̄ = Σ ρ fᵀ
//
// provided that Σ a bᵀ is symmetric. f is kept only at the start of each span of times, and is
// computed again from e_b, so that no array is larger than the data.
#pragma once

#include "cholesky.hpp"
#include "dense.hpp"
#include "elementary.hpp"

namespace specgp::SPECGP_ISA {

class Series {
 public:
  static constexpr Index kSpan = 16;  // times

  const Index N, M;  // the times, and the cells at each
  double log_det = 0;

  // `bar` is null if no gradient will be asked for.
  Series(const Model &model, const ModelBar *bar)
      : N(model.times), M(model.cells), k_(model), bar_(bar), factors_(scratch_factors(k_, bar)) {}

  // Given the white variance of each cell, ∞ if it is absent. Returns whether K has a factor.
  bool factor(Array noise) {
    if (!Cholesky(k_).run(noise, factors_)) return false;
    LogSum logs;
    Mask bad{};
    for (Index i = 0, left = N * M; left > 0; i += kLanes, left -= kLanes) {
      const Vec given = load(factors_.d.data + i, left);
      const Mask present = (given < kInf) & first_lanes(left);
      const Vec d = present ? given : splat(1);
      bad |= ~((d > LogSum::kSmallest) & (d < LogSum::kLargest));
      logs.add(d);
      Vec root;
      for (int lane = 0; lane < kLanes; ++lane) root[lane] = std::sqrt(d[lane]);
      store(sd_ + i, keep(present, root));
      store(inverse_sd_ + i, keep(present, 1 / root));
    }
    log_det = logs.total();
    return !any(bad);
  }

  struct Descent {
    Dense states;    // f at the start of each span, which `reverse` needs
    double squares;  // Σ e², after whitening
  };

  // b → e in place. Before each span, prepare(first, count) may fill in its rows.
  template <class Prepare>
  Descent whiten(Dense x, Prepare prepare) const {
    return descend<Down::kWhiten>(x, prepare);
  }
  void whiten(Dense x) const { whiten(x, nothing); }

  // e → b in place.
  void colour(Dense e) const { descend<Down::kColour>(e, nothing); }

  // e → K⁻¹ b in place.
  void finish_solve(Dense e) const {
    const Dense rho = dense(k_.width, e.columns);
    for (Index span = spans() - 1; span >= 0; --span) ascend<false>(span, e, e, rho, rho);
  }

  // The same for eₐ, adding `weight` times the gradient for the pairs (a, b). The two may be one
  // matrix. After each span, use(first, count) may read its rows.
  template <class Use>
  void reverse(Dense ea, Dense eb, Dense states, double weight, Use use) {
    const Dense rho = dense(k_.width, ea.columns);
    for (Index span = spans() - 1; span >= 0; --span) {
      std::fill_n(sums_, kSpan * sums_per_time_, Vec{});
      ascend<true>(span, ea, eb, states.slice(span * k_.width, k_.width), rho);
      collect(span, weight);
      use(span * kSpan, times_in(span));
    }
  }
  void reverse(Dense ea, Dense eb, double weight = 1) {
    reverse(ea, eb, descend<Down::kReplay>(eb, nothing).states, weight, nothing);
  }

  // Add the gradient of -copies · ln det K / 2, and pass all on to the model. Returns the gradient
  // by each cell's white variance.
  Array finish_gradient(double copies) const {
    const Array noise_bar = scratch_array(N, M);
    for (Index i = 0; i < N * M; ++i) d_bar_[i] -= 0.5 * copies / factors_.d[i];
    k_.pull_back(*bar_, u_bar_, nullptr);
    CholeskyReverse(k_, factors_)
        .gradient(d_bar_, [&](Index n) { return w_bar_ + n * M * k_.width; }, *bar_, noise_bar);
    return noise_bar;
  }

  // The M × M block of K⁻¹ at each time, one below another. A unit vector leaves the state f after
  // its time, and the later cells add fᵀ Ω f to its square.
  Dense inverse_blocks() const {
    const Index P = k_.width;
    const Dense blocks = dense(N * M, M), e = dense(M, M), f = dense(P, M), pulled = dense(P, M);
    double *omega = zeros(k_.stride * k_.stride), *half = zeros(k_.stride * k_.stride);
    double *y = zeros(k_.stride), *w = zeros(k_.stride);
    for (Index n = N - 1; n >= 0; --n) {
      f.clear(), pulled.clear();
      for (Index m = 0; m < M; ++m)
        for (Index j = 0, i = n * M + m; j < M; ++j) {
          double raw = m == j;
          for (const Entry &u : U(n, m)) raw -= u.value * f(u.state, j);
          for (Index p = 0; p < P; ++p) f(p, j) += W(i)[p] * raw;
          e(m, j) = raw * inverse_sd_[i];
        }
      add_product(pulled, {omega, P, k_.stride, 1}, f);
      add_product(blocks.slice(n * M, M), flipped(f), pulled);
      add_product(blocks.slice(n * M, M), flipped(e), e);
      for (Index m = M - 1; m >= 0; --m) {  // Ω ← (I - U Wᵀ) Ω (I - W Uᵀ) + U Uᵀ / D
        unpack(w, W(n * M + m), k_);
        for (Index p = 0; p < P; ++p) y[p] = dot(omega + p * k_.stride, w, k_.stride);
        U(n, m).add_to(y, -0.5 * (dot(y, w, k_.stride) + 1 / factors_.d[n * M + m]));
        for (const Entry &u : U(n, m))
          add_scaled(omega + u.state * k_.stride, -u.value, y, k_.stride);
        for (Index p = 0; p < P; ++p) U(n, m).add_to(omega + p * k_.stride, -y[p]);
      }
      k_.carry(half, omega, P, n, true);
      k_.carry_rows(omega, half, n, true);
    }
    return blocks;
  }

 private:
  enum class Down { kWhiten, kColour, kReplay };
  static constexpr Index kPack = 4, kSlot = kPack * kLanes;  // a state of one pack, in doubles

  static void nothing(Index, Index) {}
  Index spans() const { return (N + kSpan - 1) / kSpan; }
  Index times_in(Index span) const { return std::min(kSpan, N - span * kSpan); }
  SPECGP_INLINE Entries U(Index n, Index m) const { return k_.U(k_.model.first_band(n) + m); }
  SPECGP_INLINE const double *W(Index cell) const { return factors_.w.data + cell * k_.width; }

  // out = Φ in, or Φᵀ in if Back. The two must differ.
  template <bool Back, class P>
  SPECGP_INLINE void carry(double *__restrict out, const double *__restrict in, Index n) const {
    for (const Generators::Strip &s : k_) {
      const double *phi = k_.model.table.row(s.block.entry) + n;
      const Index step = s.latents * kSlot;
      const auto run = [&](auto size) SPECGP_LAMBDA {
        for (Index at = s.offset * kSlot, end = at + step; at < end; at += kSlot)
          each(size, [&](Index i) SPECGP_LAMBDA {
            const auto entry = [&](Index j) SPECGP_LAMBDA {
              return phi[(Back ? j * size + i : i * size + j) * N];
            };
            P total = P::at(in + at).times(entry(0));
            each(size, [&](Index j) SPECGP_LAMBDA {
              if (j > 0) total = total.plus(entry(j), P::at(in + at + j * step));
            });
            total.put(out + at + i * step);
          });
      };
      s.block.size == 2 ? run(Fixed<2>{}) : run(s.block.size);
    }
  }

  template <class P>
  SPECGP_INLINE void add_to_state(double *f, double scale, Index cell, const P &x) const {
    for (Index p = 0; p < k_.width; ++p)
      P::at(f + p * kSlot).plus(scale * W(cell)[p], x).put(f + p * kSlot);
  }

  // One pack of columns through one span. `history_` gets the state before it and after each time.
  template <Down Mode, class P>
  SPECGP_INLINE Vec descend_pack(Index span, Dense x, Dense start, Index column) const {
    Vec squares{};
    double *f = history_;
    for (Index p = 0; p < k_.width; ++p) P::at(start.row(p) + column).put(f + p * kSlot);
    for (Index n = span * kSpan, end = n + times_in(span); n < end; ++n) {
      carry<false, P>(f + state_, f, n);
      f += state_;
      for (Index m = 0, i = n * M; m < M; ++m, ++i) {
        double *cell = x.row(i) + column;
        P raw = Mode == Down::kWhiten ? P::at(cell) : P::at(cell).times(sd_[i]);
        if constexpr (Mode != Down::kReplay) {
          P other = raw;
          for (const Entry &u : U(n, m))
            other =
                other.plus(Mode == Down::kWhiten ? -u.value : u.value, P::at(f + u.state * kSlot));
          if constexpr (Mode == Down::kWhiten) other = (raw = other).times(inverse_sd_[i]);
          other.put(cell);
          squares += other.dot(other);
        }
        add_to_state(f, 1, i, raw);
      }
    }
    return squares;
  }

  template <Down Mode>
  __attribute__((noinline)) double descend_span(Index span, Dense x, Dense start, Dense end) const {
    Vec squares{};
    each_run<kPack>(padded(x.columns) / kLanes, [&](Index first, auto width) SPECGP_LAMBDA {
      using P = Pack<decltype(width)::value>;
      squares += descend_pack<Mode, P>(span, x, start, first * kLanes);
      const double *f = history_ + times_in(span) * state_;
      for (Index p = 0; p < k_.width; ++p) P::at(f + p * kSlot).put(end.row(p) + first * kLanes);
    });
    return sum(squares);
  }

  template <Down Mode, class Prepare>
  Descent descend(Dense x, Prepare prepare) const {
    const Index P = k_.width;
    const Dense states = uninitialised((spans() + 1) * P, x.columns);
    states.slice(0, P).clear();
    double squares = 0;
    for (Index span = 0; span < spans(); ++span) {
      prepare(span * kSpan, times_in(span));
      squares +=
          descend_span<Mode>(span, x, states.slice(span * P, P), states.slice((span + 1) * P, P));
    }
    return {states, squares};
  }

  // The sums of one time, in `sums_`: the entries of Φ̄, and then D̄, W̄ and Ū for each cell.
  template <bool WithGradient>
  __attribute__((noinline)) void ascend(Index span, Dense a, Dense b, Dense start,
                                        Dense rho_kept) const {
    each_run<kPack>(padded(a.columns) / kLanes, [&](Index first, auto width) SPECGP_LAMBDA {
      using P = Pack<decltype(width)::value>;
      const Index column = first * kLanes;
      if constexpr (WithGradient) descend_pack<Down::kReplay, P>(span, b, start, column);
      double *rho = rho_, *next = rho_ + state_;
      for (Index p = 0; p < k_.width; ++p) P::at(rho_kept.row(p) + column).put(rho + p * kSlot);
      for (Index step = times_in(span) - 1; step >= 0; --step, std::swap(rho, next)) {
        const Index n = span * kSpan + step;
        double *f = history_ + (step + 1) * state_;
        Vec *sums = sums_ + step * sums_per_time_;
        for (Index m = M - 1; m >= 0; --m) {
          const Index i = n * M + m;
          const P ea = P::at(a.row(i) + column), eb = P::at(b.row(i) + column);
          Vec *cell = sums + entries_ + m * sums_per_cell_;
          if constexpr (WithGradient) cell[0] += ea.dot(eb);
          P z = ea.times(inverse_sd_[i]);
          for (Index p = 0; p < k_.width; ++p) {
            const P later = P::at(rho + p * kSlot);
            z = z.plus(-W(i)[p], later);
            if constexpr (WithGradient) cell[1 + p] += later.dot(eb);
          }
          z.put(a.row(i) + column);
          const Entries u = U(n, m);
          if constexpr (WithGradient) {
            if (k_.free) add_to_state(f, -sd_[i], i, eb);
            for (Index e = 0; e < k_.free; ++e)
              cell[1 + k_.width + e] += z.dot(P::at(f + u.first[e].state * kSlot));
          }
          for (const Entry &entry : u)
            P::at(rho + entry.state * kSlot).plus(entry.value, z).put(rho + entry.state * kSlot);
        }
        if constexpr (WithGradient) add_phi_sums<P>(sums, rho, f - state_);
        carry<true, P>(next, rho, n);
      }
      for (Index p = 0; p < k_.width; ++p) P::at(rho + p * kSlot).put(rho_kept.row(p) + column);
    });
  }

  template <class P>
  SPECGP_INLINE void add_phi_sums(Vec *sums, const double *rho, const double *f) const {
    for (const Generators::Strip &s : k_) {
      const Index step = s.latents * kSlot;
      const auto run = [&](auto size) SPECGP_LAMBDA {
        for (Index at = s.offset * kSlot, end = at + step; at < end; at += kSlot)
          each(size, size, [&](Index i, Index j) SPECGP_LAMBDA {
            sums[i * size + j] += P::at(rho + at + i * step).dot(P::at(f + at + j * step));
          });
      };
      s.block.size == 2 ? run(Fixed<2>{}) : run(s.block.size);
      sums += s.block.size * s.block.size;
    }
  }

  void collect(Index span, double weight) const {
    const Vec *sums = sums_;
    for (Index n = span * kSpan, end = n + times_in(span); n < end; ++n) {
      for (const Generators::Strip &s : k_)
        for (Index e = 0; e < s.block.size * s.block.size; ++e)
          bar_->phi(s.block.entry + e, n) += weight * sum(*sums++);
      for (Index m = 0, i = n * M; m < M; ++m, ++i) {
        d_bar_[i] += 0.5 * weight * inverse_sd_[i] * inverse_sd_[i] * sum(*sums++);
        for (Index p = 0; p < k_.width; ++p)
          w_bar_[i * k_.width + p] += weight * sd_[i] * sum(*sums++);
        double *u_bar = u_bar_ + (k_.model.first_band(n) + m) * k_.free;
        for (Index e = 0; e < k_.free; ++e) u_bar[e] += weight * sum(*sums++);
      }
    }
  }

  Index count_entries() const {
    Index total = 0;
    for (const Generators::Strip &s : k_) total += s.block.size * s.block.size;
    return total;
  }

  const Generators k_;
  const ModelBar *bar_;
  const Factorisation factors_;
  double *sd_ = scratch(padded(N * M)), *inverse_sd_ = scratch(padded(N * M));  // 0 if absent
  const Index state_ = k_.width * kSlot, entries_ = count_entries();
  const Index sums_per_cell_ = 1 + k_.width + k_.free;
  const Index sums_per_time_ = entries_ + M * sums_per_cell_;
  double *history_ = scratch(1.0 * (kSpan + 1) * state_), *rho_ = scratch(2.0 * state_);
  Vec *sums_ = scratch<Vec>(1.0 * kSpan * sums_per_time_);
  const Array d_bar_ = zero_array(bar_ ? N : 0, M);
  double *w_bar_ = zeros(bar_ ? 1.0 * N * M * k_.width : 0);
  double *u_bar_ = zeros(1.0 * k_.model.bands * k_.free);
};

}  // namespace specgp::SPECGP_ISA
