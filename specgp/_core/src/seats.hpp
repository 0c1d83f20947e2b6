// The state of a Series: a seat for each block of each latent, and the sizes that get code of their
// own. A model takes the smallest of those that has room for it, and leaves the rest zero.
//
// For a cell i after a cell j, K[i, j] = U[i]ᵀ Φ(tᵢ - tⱼ) V[j], as in generators.hpp. Φ is stored
// by its blocks' cyclic diagonals, so that blocks of one or two states act on a row in whole
// vectors.
#pragma once

#include "dense.hpp"
#include "layout.hpp"

namespace specgp::SPECGP_ISA {

struct Seat {
  Index size, offset;
  const Slot *slot;  // null if the seat is empty
  bool free;         // whether its U is an α, and so has a gradient
};

// each_seat calls body(index, size, offset).
template <Index Pairs, Index Singles, class Cells = Index>
struct FixedSeats {
  static constexpr Index kPairs = Pairs, kCount = Pairs + Singles, kPack = 1;
  Cells M{};
  Fixed<2 * Pairs + Singles> P{};
  Fixed<padded(2 * Pairs + Singles)> stride{};
  Fixed<2> depth{};
  Fixed<padded(3 * Pairs + 2 * Singles + 1)> sums_per_cell{};

  static bool fits(const Layout &layout, Index cells) {
    return layout.count == layout.pairs + layout.singles && layout.pairs <= Pairs &&
           layout.count <= kCount && (std::is_same_v<Cells, Index> || cells == Cells{});
  }

  template <class Body>
  SPECGP_INLINE void each_seat(Body body) const {
    each(Fixed<Pairs>{}, [&](Index s) SPECGP_LAMBDA { body(s, Fixed<2>{}, 2 * s); });
    each(Fixed<Singles>{},
         [&](Index s) SPECGP_LAMBDA { body(Pairs + s, Fixed<1>{}, 2 * Pairs + s); });
  }
};

struct AnySeats {
  static constexpr Index kPack = 4;  // vectors that share the cost of the loops
  Index M, P = 0, stride = 0;
  Index depth = 2;          // diagonals of Φ
  Index sums_per_cell = 0;  // of the gradient: W̄, D̄, and Ū for each seat
  Index count = 0;
  Seat *seats = nullptr;

  template <class Body>
  SPECGP_INLINE void each_seat(Body body) const {
    for (Index s = 0; s < count; ++s)
      if (seats[s].size == 2)
        body(s, Fixed<2>{}, seats[s].offset);
      else
        body(s, seats[s].size, seats[s].offset);
  }
};

// Where Φ[i, j] of a seat is, within one time.
template <class Shape, class Size>
SPECGP_INLINE Index phi_at(const Shape &k, Size size, Index offset, Index i, Index j) {
  return (j < i ? j - i + size : j - i) * k.stride + offset + i;
}

// out = Φ in, or Φᵀ in if Back, for packs of vectors. The two must differ.
template <bool Back, class Shape, class In, class Out>
SPECGP_INLINE void carry(const Shape &k, const double *phi, In in, Out out) {
  k.each_seat([&](Index, auto size, Index offset) SPECGP_LAMBDA {
    each(size, [&](Index i) SPECGP_LAMBDA {
      out(offset + i, total_of(size, [&](Index j) SPECGP_LAMBDA {
            return phi[phi_at(k, size, offset, Back ? j : i, Back ? i : j)] * in(offset + j);
          }));
    });
  });
}

class Seating {
 public:
  const Model &model;
  AnySeats any{model.cells};
  Dense u{}, v{};  // a row for each band
  Dense phi{};     // a row for each time, and one of zeros

  explicit Seating(const Model &model_) : model(model_) {
    Index pairs = 0;
    any.count = layout_.count;
    with_fixed([&](auto k) { pairs = k.kPairs, any.count = k.kCount; });
    any.seats = scratch<Seat>(any.count);
    for (Index s = 0; s < any.count; ++s) {
      const Slot *slot = s < layout_.count ? layout_.slots + s : nullptr;
      const Index size = s < pairs ? 2 : slot ? slot->block.size : 1;
      any.seats[s] = {size, any.P, slot, slot && model.terms[slot->term].kind == Mixing::kAlpha};
      any.P += size;
      any.depth = std::max(any.depth, size);
    }
    any.stride = padded(any.P);
    any.sums_per_cell = padded(any.P + 1 + any.count);
    u = dense(model.bands, any.stride), v = dense(model.bands, any.stride);
    each_loading([&](const Seat &seat, Index m, Index c) {
      const Term &term = model.terms[seat.slot->term];
      const double mixing = term.mixing.row(m)[c];
      u(m, seat.offset) = seat.free ? mixing : term.kind != Mixing::kFull || m == c;
      for (Index i = 0; i < seat.slot->block.size; ++i)
        v(m, seat.offset + i) = mixing * model.v[seat.slot->block.v + i];
    });
    phi = dense(model.times + 1, any.depth * any.stride);
    each_entry(phi, [&](double &ours, Index entry, Index n) { ours = model.phi(entry, n); });
  }

  // Call run(shape), with as much of the shape constant as can be.
  template <class Run>
  void with_shape(Run run) const {
    if (!with_fixed(run)) run(any);
  }

  // Pass the gradients by U, V and Φ on to the model.
  void pull_back(const ModelBar &bar, Dense u_bar, Dense v_bar, Dense phi_bar) const {
    each_loading([&](const Seat &seat, Index m, Index c) {
      const auto &[block, term, column, latent, offset] = *seat.slot;
      double &mixing_bar = bar.mixing[term].row(m)[c];
      if (seat.free) mixing_bar += u_bar(m, seat.offset);
      for (Index i = 0; i < block.size; ++i) {
        mixing_bar += v_bar(m, seat.offset + i) * model.v[block.v + i];
        bar.v[block.v + i] += v_bar(m, seat.offset + i) * model.terms[term].mixing.row(m)[c];
      }
    });
    each_entry(phi_bar, [&](double ours, Index entry, Index n) { bar.phi(entry, n) += ours; });
  }

 private:
  template <class Run>
  bool with_fixed(Run run) const {
    const auto attempt = [&](auto k) {
      if (!k.fits(layout_, model.cells)) return false;
      if constexpr (std::is_same_v<decltype(k.M), Index>) k.M = model.cells;
      return run(k), true;
    };
    // One band's own term; and one to four patterns beside it. Each adds two seconds to the build.
    return attempt(FixedSeats<1, 0, Fixed<1>>{}) ||
#if defined(__x86_64__) && !defined(__AVX2__)  // there the portable copy is a last resort
           attempt(FixedSeats<3, 1>{});
#else
           attempt(FixedSeats<2, 0>{}) || attempt(FixedSeats<3, 1>{}) ||
           attempt(FixedSeats<4, 2>{}) || attempt(FixedSeats<5, 1>{}) ||
           attempt(FixedSeats<6, 2>{});
#endif
  }

  // visit(seat, band, column) for each entry of a mixing matrix that feeds a seat.
  template <class Visit>
  void each_loading(Visit visit) const {
    for (const Seat *seat = any.seats; seat < any.seats + layout_.count; ++seat)
      if (model.terms[seat->slot->term].kind == Mixing::kDiagonal)
        visit(*seat, seat->slot->column, 0);
      else
        for (Index m = 0; m < model.bands; ++m) visit(*seat, m, seat->slot->column);
  }

  // visit(an element of `ours`, its row in the model's table, its time)
  template <class Visit>
  void each_entry(Dense ours, Visit visit) const {
    constexpr Index kTimes = 64;  // that stay in the cache
    for (Index first = 0; first < model.times; first += kTimes)
      for (const Seat *seat = any.seats; seat < any.seats + layout_.count; ++seat) {
        const Block block = seat->slot->block;
        each(block.size, block.size, [&](Index i, Index j) {
          const Index at = phi_at(any, seat->size, seat->offset, i, j);
          for (Index n = first, end = std::min(first + kTimes, model.times); n < end; ++n)
            visit(ours(n, at), block.entry + i * block.size + j, n);
        });
      }
  }

  const Layout layout_{model, model.begin(), model.end(), false};
};

}  // namespace specgp::SPECGP_ISA
