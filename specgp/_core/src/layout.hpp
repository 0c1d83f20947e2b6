// The order of the states in kalman.hpp, and the shapes that get code of their own.
#pragma once

#include "model.hpp"
#include "small.hpp"

namespace specgp::SPECGP_ISA {

// One block of one latent.
struct Slot {
  Block block;
  Index term, column;  // of the mixing matrix
  Index latent = 0, offset = 0;
};

// The slots of a state, those of size 2 first, with the latents numbered as they first appear.
struct Layout {
  Slot *slots;
  Index count = 0, pairs = 0, singles = 0, latents = 0, width = 0;

  // With `one_latent`, all the terms from `first` to `last` add into one series.
  Layout(const Model &model, const Term *first, const Term *last, bool one_latent) {
    const auto columns = [&](const Term &term) { return one_latent ? 1 : term.latents; };
    Index most = 0;
    for (const Term *term = first; term < last; ++term)
      most += columns(*term) * (term->end() - term->begin());
    slots = scratch<Slot>(most);
    for (const bool pair : {true, false})
      for (const Term *term = first; term < last; ++term)
        for (const Block &block : *term)
          for (Index c = 0; (block.size == 2) == pair && c < columns(*term); ++c)
            add({block, term - model.begin(), c}, one_latent);
  }

  const Slot *begin() const { return slots; }
  const Slot *end() const { return slots + count; }

 private:
  void add(Slot slot, bool one_latent) {
    const Slot *twin = std::find_if(begin(), end(), [&](const Slot &other) {
      return one_latent || (other.term == slot.term && other.column == slot.column);
    });
    slot.latent = twin == end() ? latents++ : twin->latent;
    slot.offset = width;
    width += slot.block.size;
    pairs += slot.block.size == 2;
    singles += slot.block.size == 1;
    slots[count++] = slot;
  }
};

// each_slot calls body(slot, size, offset, latent), with as much of it constant as can be.
template <Index Latents, Index Pairs, Index Singles>
struct FixedShape {
  const Slot *slots;
  Fixed<Latents> L{};
  Fixed<2 * Pairs + Singles> P{};

  explicit FixedShape(const Layout &layout) : slots(layout.slots) {}

  static bool fits(const Layout &layout) {
    return layout.latents == Latents && layout.pairs == Pairs && layout.singles == Singles &&
           layout.count == Pairs + Singles;
  }

  template <class Body>
  SPECGP_INLINE void each_slot(Body body) const {
    const auto latent = [&](Index s) SPECGP_LAMBDA {
      return Latents == 1 ? 0 : Latents == Pairs + Singles ? s : slots[s].latent;
    };
    each(Fixed<Pairs>{},
         [&](Index s) SPECGP_LAMBDA { body(slots[s], Fixed<2>{}, 2 * s, latent(s)); });
    each(Fixed<Singles>{}, [&](Index s) SPECGP_LAMBDA {
      body(slots[Pairs + s], Fixed<1>{}, 2 * Pairs + s, latent(Pairs + s));
    });
  }
};

template <class Latents>
struct AnyShape {
  const Layout &layout;
  Latents L;
  Index P = layout.width;

  template <class Body>
  SPECGP_INLINE void each_slot(Body body) const {
    for (const Slot &slot : layout)
      if (slot.block.size == 2)
        body(slot, Fixed<2>{}, slot.offset, slot.latent);
      else
        body(slot, slot.block.size, slot.offset, slot.latent);
  }
};

// Call run(shape) with the first of the shapes that fits the layout. Returns whether one did.
template <class... Shapes, class Run>
bool with_fixed_shape(const Layout &layout, Run run) {
  return ((Shapes::fits(layout) && (run(Shapes(layout)), true)) || ...);
}

}  // namespace specgp::SPECGP_ISA
