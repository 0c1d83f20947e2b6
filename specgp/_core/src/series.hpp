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

#include "series_factor.hpp"

namespace specgp::SPECGP_ISA {

class Series : public SeriesFactor {
 public:
  static constexpr Index kSpan = 16;  // times

  using SeriesFactor::SeriesFactor;

  struct Descent {
    Vec *states;     // f at the start of each span, which `reverse` needs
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
  void finish_solve(Dense e) const { ascend<false>(e, e, nullptr, 0, nothing); }

  // The same for eₐ, adding `weight` times the gradient for the pairs (a, b). The two may be one
  // matrix. After each span, use(first, count) may read its rows.
  template <class Use>
  void reverse(Dense ea, Dense eb, Vec *states, double weight, Use use) const {
    ascend<true>(ea, eb, states, weight, use);
  }
  void reverse(Dense ea, Dense eb, double weight = 1) const {
    reverse(ea, eb, descend<Down::kReplay>(eb, nothing).states, weight, nothing);
  }

 private:
  enum class Down { kWhiten, kColour, kReplay };
  static constexpr Index kWide = 16;  // vectors that go through a span together

  // Some times of some vectors of columns. Their state has P packs for each pack of columns.
  struct Tile {
    Index first, steps, column, vectors;
  };

  static void nothing(Index, Index) {}
  static Index vectors_in(Dense x) { return padded(x.columns) / kLanes; }
  Index spans() const { return (N + kSpan - 1) / kSpan; }
  Index times_in(Index span) const { return std::min(kSpan, N - span * kSpan); }

  // visit(tile, the place of its state among those of all the columns)
  template <class Visit>
  void each_tile(Index span, Dense x, Visit visit) const {
    for (Index c = 0, vectors = vectors_in(x); c < vectors; c += kWide)
      visit(Tile{span * kSpan, times_in(span), c * kLanes, std::min(kWide, vectors - c)},
            c * any_.P);
  }

  template <Down Mode, class Prepare>
  Descent descend(Dense x, Prepare prepare) const {
    const Index size = vectors_in(x) * any_.P;
    Descent result{scratch<Vec>((spans() + 1.0) * size), 0};
    std::fill_n(result.states, size, Vec{});
    for (Index span = 0; span < spans(); ++span) {
      prepare(span * kSpan, times_in(span));
      each_tile(span, x, [&](Tile tile, Index at) {
        Vec *f = result.states + span * size + at;
        seating_.with_shape([&](auto k) { result.squares += down<Mode>(k, tile, x, f, f + size); });
      });
    }
    return result;
  }

  template <bool WithGradient, class Use>
  void ascend(Dense a, Dense b, Vec *states, double weight, Use use) const {
    const Index size = vectors_in(a) * any_.P;
    Vec *rho = zeros<Vec>(size);
    for (Index span = spans() - 1; span >= 0; --span) {
      each_tile(span, a, [&](Tile tile, Index at) {
        seating_.with_shape([&](auto k) {
          if constexpr (WithGradient)
            down<Down::kReplay>(k, tile, b, states + span * size + at, f_at(tile, tile.steps - 1));
          up<WithGradient>(k, tile, a, b, rho + at, weight);
        });
      });
      use(span * kSpan, times_in(span));
    }
  }

  Vec *f_at(Tile tile, Index step) const { return f_ + step * tile.vectors * any_.P; }

  // From the state `from` to `end`. A replay leaves those between them in f_.
  template <Down Mode, class Shape>
  __attribute__((noinline)) double down(const Shape k, Tile tile, Dense x, const Vec *from,
                                        Vec *end) const {
    Vec squares{};
    for (Index step = 0; step < tile.steps; ++step) {
      const Index n = tile.first + step;
      Vec *to = step + 1 == tile.steps ? end : f_at(tile, Mode == Down::kReplay ? step : step % 2);
      const double *phi = seating_.phi.row(n), *u = U(n, 0), *w = W(n * k.M);
      const double *unit = (Mode == Down::kWhiten ? inverse_sd_ : sd_) + n * k.M;
      double *rows = x.row(n * k.M) + tile.column;
      each_run<Shape::kPack>(tile.vectors, [&](Index c, auto width) SPECGP_LAMBDA {
        using T = Pack<decltype(width)::value>;
        const T *before = reinterpret_cast<const T *>(from + c * k.P);
        Held<T, decltype(k.P)> f(to + c * k.P);
        carry<false>(
            k, phi, [&](Index i) SPECGP_LAMBDA { return before[i]; },
            [&](Index i, T value) SPECGP_LAMBDA { f[i] = value; });
        each(k.M, [&](Index m) SPECGP_LAMBDA {
          double *cell = rows + m * x.stride + c * kLanes;
          T raw = Mode == Down::kWhiten ? T::at(cell) : unit[m] * T::at(cell);
          if constexpr (Mode != Down::kReplay) {
            T other = raw;
            k.each_seat([&](Index, auto, Index offset) SPECGP_LAMBDA {
              const T part = u[m * seating_.u.stride + offset] * f[offset];
              Mode == Down::kWhiten ? other -= part : other += part;
            });
            if constexpr (Mode == Down::kWhiten) other = unit[m] * (raw = other);
            other.put(cell);
            if constexpr (Mode == Down::kWhiten) squares += other.dot(other);
          }
          each(k.P, [&](Index p) SPECGP_LAMBDA { f[p] += w[m * k.stride + p] * raw; });
        });
        f.save();
      });
      from = to;
    }
    return sum(squares);
  }

  // `kept` is ρ at the start of the later time, and becomes that at the start of the tile.
  template <bool WithGradient, class Shape>
  __attribute__((noinline)) void up(const Shape k, Tile tile, Dense a, Dense b, Vec *kept,
                                    double weight) const {
    const auto count = times(k.M, k.sums_per_cell);
    const Vec *from = kept;
    const Index ahead = tile.first ? kSpan * k.M * b.stride : 0;  // to the span that comes next
    for (Index step = tile.steps - 1; step >= 0; --step) {
      const Index n = tile.first + step;
      Vec *to = rho_ + step % 2 * tile.vectors * k.P, *states = f_at(tile, step);
      const double *phi = seating_.phi.row(n + 1), *u = U(n, 0), *w = W(n * k.M);
      const double *sd = sd_ + n * k.M, *inverse_sd = inverse_sd_ + n * k.M;
      double *rows_a = a.row(n * k.M) + tile.column, *rows_b = b.row(n * k.M) + tile.column;
      if constexpr (WithGradient) add_phi_sums(k, n + 1, tile.vectors, from, states, weight);
      Held<Vec, std::decay_t<decltype(count)>> bars(lanes_);
      if constexpr (WithGradient) bars.clear(count);
      each_run<Shape::kPack>(tile.vectors, [&](Index c, auto width) SPECGP_LAMBDA {
        using T = Pack<decltype(width)::value>;
        const T *later = reinterpret_cast<const T *>(from + c * k.P);
        T *f = reinterpret_cast<T *>(states + c * k.P);
        Held<T, decltype(k.P)> rho(to + c * k.P);
        carry<true>(
            k, phi, [&](Index i) SPECGP_LAMBDA { return later[i]; },
            [&](Index i, T value) SPECGP_LAMBDA { rho[i] = value; });
        each(k.M, [&](Index from_end) SPECGP_LAMBDA {
          const Index m = k.M - 1 - from_end, cell = m * k.sums_per_cell;
          const T ea = T::at(rows_a + m * a.stride + c * kLanes);
          const T eb = T::at(rows_b + m * b.stride + c * kLanes);
          if constexpr (WithGradient)
            __builtin_prefetch(rows_b + m * b.stride + c * kLanes - ahead);
          if constexpr (WithGradient) bars[cell + k.P] += ea.dot(eb);
          T z = inverse_sd[m] * ea;
          each(k.P, [&](Index p) SPECGP_LAMBDA {
            z -= w[m * k.stride + p] * rho[p];
            if constexpr (WithGradient) bars[cell + p] += rho[p].dot(eb);
          });
          z.put(rows_a + m * a.stride + c * kLanes);
          k.each_seat([&](Index seat, auto, Index offset) SPECGP_LAMBDA {
            rho[offset] += u[m * seating_.u.stride + offset] * z;
            if (!WithGradient || !any_.seats[seat].free) return;
            f[offset] -= sd[m] * w[m * k.stride + offset] * eb;
            bars[cell + k.P + 1 + seat] += z.dot(f[offset]);
          });
        });
        rho.save();
      });
      if constexpr (WithGradient) add_sums(sums_.row(n) + k.depth * k.stride, weight, bars, count);
      from = to;
    }
    std::copy_n(from, tile.vectors * k.P, kept);
  }

  template <class Shape>
  SPECGP_INLINE void add_phi_sums(const Shape &k, Index n, Index vectors, const Vec *rho,
                                  const Vec *f, double weight) const {
    auto entries = times(k.depth, k.stride);
    Held<Vec, decltype(entries)> bar(lanes_);
    bar.clear(entries);
    each_run<Shape::kPack>(vectors, [&](Index c, auto width) SPECGP_LAMBDA {
      using T = Pack<decltype(width)::value>;
      const T *left = reinterpret_cast<const T *>(rho + c * k.P);
      const T *right = reinterpret_cast<const T *>(f + c * k.P);
      k.each_seat([&](Index, auto size, Index offset) SPECGP_LAMBDA {
        each(size, size, [&](Index i, Index j) SPECGP_LAMBDA {
          bar[phi_at(k, size, offset, i, j)] += left[offset + i].dot(right[offset + j]);
        });
      });
    });
    add_sums(sums_.row(n), weight, bar, entries);
  }

  template <class Lanes, class Count>
  SPECGP_INLINE static void add_sums(double *totals, double weight, Lanes &lanes, Count count) {
    each(in_vectors(count), [&](Index c) SPECGP_LAMBDA {
      const Vec each_sum = sums([&](Index i) SPECGP_LAMBDA { return lanes[c * kLanes + i]; });
      store(totals + c * kLanes, load(totals + c * kLanes) + weight * each_sum);
    });
  }

  Vec *f_ = scratch<Vec>(1.0 * kSpan * kWide * any_.P), *rho_ = scratch<Vec>(2.0 * kWide * any_.P);
  Vec *lanes_ = scratch<Vec>(sums_.columns);
};

}  // namespace specgp::SPECGP_ISA
