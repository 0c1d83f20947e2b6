// The kernel Σₖ Tₖ ⊗ Rₖ at sorted times, as every Gaussian-process routine receives it.
//
// Inputs: the table of Φ (column n leads from time n - 1 to time n), the vectors v of all blocks,
// the band of each time (empty for a full grid), the routine's own inputs, then one mixing
// matrix for each Kronecker term.
//
// config: one option of the routine, the number of terms, and for each term its Mixing, its
// number of blocks, and for each block its size, whether it is white, and whether it is selected.
#pragma once

#include "simd.hpp"

namespace specgp::SPECGP_ISA {

// As Mixing in routines.py.
enum class Mixing : Index {
  kAlpha,     // M × rank, with R = α αᵀ
  kFull,      // R itself
  kDiagonal,  // M × 1, the diagonal of R
  kSerial     // as kDiagonal, with the bands laid end to end and Φ = 0 between them
};

struct Block {
  Index size;
  Index entry;  // its first row in the table
  Index v;      // its first entry in v
  bool white;
  bool selected;  // part of the component to predict
};

struct Term {
  Mixing kind;
  Array mixing;
  Index latents;
  const Block *blocks, *blocks_end;

  const Block *begin() const { return blocks; }
  const Block *end() const { return blocks_end; }
  bool white() const {
    return std::all_of(begin(), end(), [](const Block &block) { return block.white; });
  }
};

struct Model {
  Array table, v;
  Index times, bands;
  Index cells;  // at each time: all the bands, or one
  Index term_count;
  Term *terms;

  Model(const Call &call, Index own_inputs)
      : table(call.in(0)), v(call.in(1)), times(table.shape[1]), term_count(call.config[1]) {
    const Index *config = call.config + 2;
    bands = call.in(3 + own_inputs).shape[0];
    require(bands > 0);
    terms = scratch<Term>(term_count);
    Index entries = 0, width = 0;
    for (Index k = 0; k < term_count; ++k) {
      const auto kind = static_cast<Mixing>(*config++);
      const Index count = *config++;
      require(count > 0);
      Block *blocks = scratch<Block>(count);
      for (Index b = 0; b < count; ++b, config += 3) {
        blocks[b] = {config[0], entries, width, config[1] != 0, config[2] != 0};
        entries += config[0] * config[0];
        width += config[0];
      }
      const Array mixing = call.in(3 + own_inputs + k);
      const Index rank = mixing.shape[1];
      mixing.expect(bands, kind == Mixing::kAlpha ? rank : kind == Mixing::kFull ? bands : 1);
      require(rank > 0);
      terms[k] = {kind, mixing, kind == Mixing::kDiagonal ? bands : rank, blocks, blocks + count};
    }
    table.expect(entries, times);
    v.expect(width);
    first_band_ = call.in(2).indices(times, bands);
    cells = on_grid() ? bands : 1;
  }

  const Term *begin() const { return terms; }
  const Term *end() const { return terms + term_count; }

  bool on_grid() const { return first_band_ == nullptr; }
  SPECGP_INLINE Index first_band(Index n) const { return first_band_ ? first_band_[n] : 0; }
  SPECGP_INLINE double phi(Index entry, Index n) const { return table.data[entry * times + n]; }

  bool all_of(Mixing kind) const {
    return std::all_of(begin(), end(), [&](const Term &term) { return term.kind == kind; });
  }

  bool finite() const {
    return all_finite(table) && all_finite(v) &&
           std::all_of(begin(), end(), [](const Term &term) { return all_finite(term.mixing); });
  }

  // k(0) of one term's time kernel.
  double variance(const Term &term) const {
    double total = 0;
    for (const Block &block : term) total += v[block.v];
    return total;
  }

 private:
  const Index *first_band_;
};

// The gradient by a Model. Outputs: table_bar and v_bar, the routine's own, then each mixing_bar.
struct ModelBar {
  Array table, v;
  Array *mixing;
  Index term_count;

  ModelBar() = default;
  ModelBar(const Call &call, const Model &model, Index first, Index own_outputs)
      : table(call.out(first).expect(model.table.shape[0], model.times)),
        v(call.out(first + 1).expect(model.v.size())),
        mixing(scratch<Array>(model.term_count)),
        term_count(model.term_count) {
    for (Index k = 0; k < term_count; ++k)
      mixing[k] =
          call.out(first + 2 + own_outputs + k).expect(model.bands, model.terms[k].mixing.shape[1]);
    table.fill(0);
    v.fill(0);
    for (Index k = 0; k < term_count; ++k) mixing[k].fill(0);
  }

  SPECGP_INLINE double &phi(Index entry, Index n) const {
    return table.data[entry * table.shape[1] + n];
  }

  bool finite() const {
    return all_finite(table) && all_finite(v) &&
           std::all_of(mixing, mixing + term_count, [](const Array &a) { return all_finite(a); });
  }
};

// A pivot below this fraction of its diagonal entry is rounding error: K is singular in float64.
constexpr double kSingular = 16 * kEps;

}  // namespace specgp::SPECGP_ISA
