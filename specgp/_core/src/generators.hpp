// The semiseparable form of K for the row-by-row route: for a cell i after a cell j,
// K[i, j] = U[i]ᵀ Φ(tᵢ - tⱼ) V[j], with U = h ⊗ left and V = v ⊗ right, where R = left rightᵀ.
// For α both are α; for a full R, left = I and right = R, so R is never factorised.
#pragma once

#include "model.hpp"
#include "small.hpp"

namespace specgp::SPECGP_ISA {

constexpr Index kTile = 4;  // rows that multiply_add works on at once
static_assert(kTile % kLanes == 0);

constexpr Index tiled(Index count) { return (count + kTile - 1) / kTile * kTile; }

// C += A B for B of `depth` rows, with A[i, k] at a[i * row_step + k * depth_step]. B and C are
// `stride` wide, and `rows` is a multiple of kTile.
inline void multiply_add(double *c, const double *a, Index row_step, Index depth_step,
                         const double *b, Index rows, Index depth, Index stride) {
  const auto tile = [&](auto width, Index i, Index j) SPECGP_LAMBDA {
    constexpr Index vectors = decltype(width)::value;
    Vec total[kTile * vectors];
#pragma GCC unroll 16
    for (int e = 0; e < kTile * vectors; ++e)
      total[e] = load(c + (i + e / vectors) * stride + j + e % vectors * kLanes);
    for (Index k = 0; k < depth; ++k)
#pragma GCC unroll 16
      for (int e = 0; e < kTile * vectors; ++e)
        total[e] += a[(i + e / vectors) * row_step + k * depth_step] *
                    load(b + k * stride + j + e % vectors * kLanes);
#pragma GCC unroll 16
    for (int e = 0; e < kTile * vectors; ++e)
      store(c + (i + e / vectors) * stride + j + e % vectors * kLanes, total[e]);
  };
  for (Index i = 0; i < rows; i += kTile) {
    Index j = 0;
    for (; j + 2 * kLanes <= stride; j += 2 * kLanes) tile(Fixed<2>{}, i, j);
    if (j < stride) tile(Fixed<1>{}, i, j);
  }
}

// A non-zero entry of U.
struct Entry {
  Index state;
  double value;
};

struct Entries {
  const Entry *first, *last;
  const Entry *begin() const { return first; }
  const Entry *end() const { return last; }

  SPECGP_INLINE double dot(const double *x) const {
    double total = 0;
    for (const Entry &u : *this) total += u.value * x[u.state];
    return total;
  }
  SPECGP_INLINE void add_to(double *x, double scale) const {
    for (const Entry &u : *this) x[u.state] += scale * u.value;
  }
};

class Generators {
 public:
  // One block for all the latents of its term. Component i of latent l is state
  // offset + i * latents + l, so that Φ combines contiguous runs.
  struct Strip {
    Block block;
    Index term, latents, offset;
  };

  const Model &model;
  Index width = 0;   // P
  Index stride = 0;  // P, padded for vectors and tiles
  Index free = 0;    // the leading entries of each U, which come from an α and have a gradient

  explicit Generators(const Model &model_, bool selected_only = false) : model(model_) {
    for (const Term &term : model) strip_count_ += term.end() - term.begin();
    Strip *strip = strips_ = scratch<Strip>(strip_count_);
    for (Index k = 0; k < model.term_count; ++k)
      for (const Block &block : model.terms[k]) {
        const Term &term = model.terms[k];
        *strip++ = {block, k, term.latents, width};
        width += block.size * term.latents;
        nonzero_ += term.kind == Mixing::kAlpha ? term.latents : 1;
        free += term.kind == Mixing::kAlpha ? term.latents : 0;
      }
    stride = tiled(width);
    u_ = scratch<Entry>(1.0 * model.bands * nonzero_);
    v_ = zeros(1.0 * model.bands * stride);
    for (Index m = 0; m < model.bands; ++m) fill_band(m, selected_only);
  }

  const Strip *begin() const { return strips_; }
  const Strip *end() const { return strips_ + strip_count_; }

  SPECGP_INLINE Entries U(Index band) const {
    return {u_ + band * nonzero_, u_ + (band + 1) * nonzero_};
  }
  SPECGP_INLINE const double *V(Index band) const { return v_ + band * stride; }

  // out = x Φᵀ, or x Φ if `back`, for `rows` vectors of the state.
  void carry(double *out, const double *x, Index rows, Index n, bool back) const {
    for (const Strip &s : *this)
      with_size(s, [&](auto size) SPECGP_LAMBDA {
        combine(size, s, n, back, out + s.offset, x + s.offset, s.latents, s.latents, rows);
      });
  }

  // out = Φ x, or Φᵀ x if `back`, for a square matrix x.
  void carry_rows(double *out, const double *x, Index n, bool back) const {
    for (const Strip &s : *this)
      with_size(s, [&](auto size) SPECGP_LAMBDA {
        const Index first = s.offset * stride, run = s.latents * stride;
        combine(size, s, n, back, out + first, x + first, run, run, 1);
      });
  }

  // Φ̄ += scale · a bᵀ within the blocks, for a and b with `columns` numbers for each state.
  void add_phi_bar(const ModelBar &bar, Index n, double scale, const double *a, const double *b,
                   Index columns) const {
    for (const Strip &s : *this)
      for (Index i = 0, run = s.latents * columns; i < s.block.size; ++i)
        for (Index j = 0; j < s.block.size; ++j) {
          const double *x = a + s.offset * columns + i * run, *y = b + s.offset * columns + j * run;
          Vec total{};
          for (Index e = 0; e < run; e += kLanes)
            total += load(x + e, run - e) * load(y + e, run - e);
          bar.phi(s.block.entry + i * s.block.size + j, n) += scale * sum(total);
        }
  }

  // Pass the gradients by U (bands × free) and V (bands × stride) on to v and the mixings.
  void pull_back(const ModelBar &bar, const double *u_bar, const double *v_bar) const {
    for (Index m = 0; m < model.bands; ++m)
      for (const Strip &s : *this) {
        const Term &term = model.terms[s.term];
        double *mixing_bar = bar.mixing[s.term].row(m);
        for (Index c = 0; c < term.mixing.shape[1]; ++c) {
          if (term.kind == Mixing::kAlpha) mixing_bar[c] += *u_bar++;
          for (Index i = 0; v_bar && i < s.block.size; ++i) {
            const double seed = v_bar[m * stride + state_of(s, m, c, i)];
            mixing_bar[c] += seed * model.v[s.block.v + i];
            bar.v[s.block.v + i] += seed * term.mixing.row(m)[c];
          }
        }
      }
  }

 private:
  // The state that column c of the mixing matrix feeds, for band m and component i.
  Index state_of(const Strip &s, Index m, Index c, Index i) const {
    return s.offset + i * s.latents + (model.terms[s.term].kind == Mixing::kDiagonal ? m : c);
  }

  void fill_band(Index m, bool selected_only) {
    Entry *free_entry = u_ + m * nonzero_, *fixed_entry = free_entry + free;
    for (const Strip &s : *this) {
      const Term &term = model.terms[s.term];
      const double on = s.block.selected || !selected_only;
      for (Index c = 0; c < term.mixing.shape[1]; ++c) {
        const double value = on * term.mixing.row(m)[c];
        if (term.kind == Mixing::kAlpha) *free_entry++ = {s.offset + c, value};
        for (Index i = 0; i < s.block.size; ++i)
          v_[m * stride + state_of(s, m, c, i)] = value * model.v[s.block.v + i];
      }
      if (term.kind != Mixing::kAlpha)
        *fixed_entry++ = {s.offset + (term.kind == Mixing::kSerial ? 0 : m), on};
    }
  }

  template <class Function>
  SPECGP_INLINE static void with_size(const Strip &s, Function function) {
    if (s.block.size == 2)
      function(Fixed<2>{});
    else
      function(s.block.size);
  }

  // Run i of out = Σⱼ Φ[i, j] × run j of x, in each of `rows` rows.
  template <class Size>
  SPECGP_INLINE void combine(Size block_size, const Strip &s, Index n, bool back,
                             double *__restrict out, const double *__restrict x, Index step,
                             Index run, Index rows) const {
    const Index size = block_size;
    const double *__restrict phi = model.table.row(s.block.entry) + n;
    const Index down = (back ? 1 : size) * model.times, across = (back ? size : 1) * model.times;
    for (Index r = 0; r < rows; ++r, out += stride, x += stride)
      for (Index i = 0; i < size; ++i) {
        Index e = 0;
        for (; e + kLanes <= run; e += kLanes) {
          Vec total{};
          each(block_size, [&](Index j) SPECGP_LAMBDA {
            total += phi[i * down + j * across] * load(x + j * step + e);
          });
          store(out + i * step + e, total);
        }
        for (; e < run; ++e) {
          double total = 0;
          each(block_size, [&](Index j) SPECGP_LAMBDA {
            total += phi[i * down + j * across] * x[j * step + e];
          });
          out[i * step + e] = total;
        }
      }
  }

  Strip *strips_;
  Index strip_count_ = 0, nonzero_ = 0;
  Entry *u_;
  double *v_;
};

// Copy P numbers between a padded vector and a packed row of W.
SPECGP_INLINE void unpack(double *padded_row, const double *row, const Generators &k) {
  for (Index p = 0; p < k.stride; p += kLanes)
    store(padded_row + p, p < k.width ? load(row + p, k.width - p) : Vec{});
}

SPECGP_INLINE void pack(double *row, double scale, const double *padded_row, const Generators &k) {
  for (Index p = 0; p < k.width; p += kLanes)
    store(row + p, scale * load(padded_row + p), k.width - p);
}

}  // namespace specgp::SPECGP_ISA
