// The table of routines. This file is compiled once for each instruction set, named by SPECGP_ISA.
#include <numeric>

#include "elementwise.hpp"
#include "likelihood.hpp"
#include "search.hpp"
#include "transit.hpp"
#include "transitions.hpp"

namespace specgp::SPECGP_ISA {

// (keys) → the order that sorts them, keeping ties as they are. It is quick if they are sorted.
static void stable_order(const Call &call) {
  const Array keys = call.in(0), order = call.out(0).expect(keys.size());
  std::iota(order.data, order.data + order.size(), 0.0);
  if (!all_finite(keys) || std::is_sorted(keys.data, keys.data + keys.size())) return;
  std::stable_sort(order.data, order.data + order.size(), [&](double a, double b) {
    return keys[static_cast<Index>(a)] < keys[static_cast<Index>(b)];
  });
}

const Routine routines[] = {
    {"stable_order", stable_order},
    {"transitions", transitions},
    {"transitions_rev", transitions_rev},
    {"likelihood", likelihood},
    {"integrated_likelihood", integrated_likelihood},
    {"weights", weights},
    {"factor", factor},
    {"factor_rev", factor_rev},
    {"matmul_lower", sweep<false, false>},
    {"matmul_upper", sweep<true, false>},
    {"solve_lower", sweep<false, true>},
    {"solve_upper", sweep<true, true>},
    {"sweep_rev", sweep_rev},
    {"conditional_variance", conditional_variance},
    {"correlate", correlate},
    {"template_power", template_power},
    {"fold", fold},
    {"limb_darkened", light_curve<Star, false>},
    {"limb_darkened_rev", light_curve<Star, true>},
    {"eclipse", light_curve<Planet, false>},
    {"eclipse_rev", light_curve<Planet, true>},
    {"elementwise", elementwise},
    {nullptr, nullptr},
};

}  // namespace specgp::SPECGP_ISA
