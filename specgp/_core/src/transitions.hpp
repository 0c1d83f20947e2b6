// The transition matrices Φ(τ) of a kernel, with k(τ) = Σ over blocks of hᵀ Φ(τ) v, h = (1, 0, …).
//
// A block is a Kronecker product of factors. The table has one row for each entry of each block
// (row-major within the block) and one column for each lag.
#pragma once

#include "elementary.hpp"
#include "small.hpp"

namespace specgp::SPECGP_ISA {

enum class FactorKind : Index { kWhite, kReal, kOscillator, kMatern52 };

// Φ = exp(τ [[0, 1], [-w², -2c]]), which is entire in c and w². Its upper right entry is
// s = e^(-cτ) sin(√q τ) / √q with q = w² - c².
struct Oscillator {
  double c, w2, q, root, slow;

  // The fused multiply-add is avoided so that w² = c·c gives q = 0 exactly.
  Oscillator(double c_, double w2_) : c(c_), w2(w2_) {
    const volatile double c2 = c * c;
    q = w2 - c2;
    root = std::sqrt(std::fabs(q));
    slow = w2 / (c + root);  // c - √-q, without the cancellation
  }

  SPECGP_INLINE void forward(Vec tau, Vec *__restrict phi) const {
    const Vec x = q * tau * tau, e = decay(c * tau);
    const Mask near = abs(x) <= 1.0;
    Vec s = e * tau * taylor<1, 2, 9>(-x), cosine = e * taylor<0, 2, 10>(-x);
    if (q > 0 && any(~near)) {
      const SineCosine wave = sine_cosine(root * tau);
      s = near ? s : e * wave.sine * (1 / root);
      cosine = near ? cosine : e * wave.cosine;
    }
    phi[0] = cosine + c * s;
    phi[3] = cosine - c * s;
    if (q < 0 && any(~near)) {
      const Vec late = decay(slow * tau), early = decay((c + root) * tau);
      s = near ? s : (late - early) * (0.5 / root);
      phi[0] = near ? phi[0] : late + slow * s;
      phi[3] = near ? phi[3] : early - slow * s;
    }
    phi[1] = s;
    phi[2] = -w2 * s;
  }

  // With Δ = z² + 2cz + w², the entries of Φ are inverse Laplace transforms of polynomials over Δ,
  // so their derivatives need only m0 and m1, the transforms of 1/Δ² and z/Δ².
  SPECGP_INLINE void reverse(Vec tau, const Vec *phi, const Vec *bar, Vec *rates_bar,
                             Vec &tau_bar) const {
    const Vec x = q * tau * tau, s = phi[1];
    const Mask near = abs(x) <= 1.0;
    const Vec series = taylor<2, 2, 9>(-x) - taylor<3, 2, 9>(-x);
    Vec m0 = 0.5 * decay(c * tau) * tau * tau * tau * series;
    Vec m1 = 0.5 * tau * s - c * m0;
    if (any(~near)) {
      m0 = near ? m0 : (s - 0.5 * tau * (phi[0] + phi[3])) * (0.5 / q);
      m1 = near ? m1 : (tau * (w2 * s + c * phi[3]) - c * s) * (0.5 / q);
    }
    const Vec s_bar = bar[1] - w2 * bar[2];
    rates_bar[0] += 2 * (bar[0] * w2 * m0 - s_bar * m1 - bar[3] * (s - 2 * c * m1 - w2 * m0));
    rates_bar[1] -= bar[0] * (m1 + 2 * c * m0) + s_bar * m0 + bar[2] * s + bar[3] * m1;
    tau_bar += bar[0] * phi[2] + s_bar * phi[3] + bar[3] * (phi[2] - 2 * c * phi[3]);
  }
};

struct Factor {
  FactorKind kind;
  int size;
  Oscillator rates;  // the other kinds use c alone
  Index first_rate;

  static int size_of(FactorKind kind) {
    return kind == FactorKind::kMatern52 ? 3 : kind == FactorKind::kOscillator ? 2 : 1;
  }
  static int rates_of(FactorKind kind) {
    return kind == FactorKind::kWhite ? 0 : kind == FactorKind::kOscillator ? 2 : 1;
  }

  SPECGP_INLINE void forward(Vec tau, Vec *phi) const {
    if (kind == FactorKind::kOscillator) return rates.forward(tau, phi);
    phi[0] = kind == FactorKind::kWhite ? keep(tau == 0.0, splat(1)) : decay(rates.c * tau);
    if (kind != FactorKind::kMatern52) return;
    // A Jordan block: e^(-cτ) [[1, τ, τ²/2], [0, 1, τ], [0, 0, 1]].
    phi[4] = phi[8] = phi[0];
    phi[1] = phi[5] = phi[0] * tau;
    phi[2] = 0.5 * phi[1] * tau;
    phi[3] = phi[6] = phi[7] = Vec{};
  }

  SPECGP_INLINE void reverse(Vec tau, const Vec *phi, const Vec *bar, Vec *rates_bar,
                             Vec &tau_bar) const {
    if (kind == FactorKind::kWhite) return;
    rates_bar += first_rate;
    if (kind == FactorKind::kOscillator) return rates.reverse(tau, phi, bar, rates_bar, tau_bar);
    Vec along{};
    for (int i = 0; i < size * size; ++i) along += bar[i] * phi[i];
    rates_bar[0] -= tau * along;
    tau_bar -= rates.c * along;
    if (kind == FactorKind::kMatern52) tau_bar += (bar[1] + bar[5]) * phi[0] + bar[2] * phi[1];
  }
};

constexpr Index kMostEntries = 9;  // in the Φ of one factor

// config: the number of blocks, then for each its number of factors and their kinds.
class Transitions {
 public:
  Index entries = 0;
  bool valid = true;  // false if a rate is negative or not finite

  Transitions(const Index *config, Array rates) : block_count_(*config++) {
    blocks_ = scratch<Product>(block_count_);
    Index rate = 0, widest = 0;
    for (Index b = 0; b < block_count_; ++b) {
      Product &block = blocks_[b] = {scratch<Factor>(*config), *config, 1, entries};
      ++config;
      for (Index f = 0; f < block.count; ++f) {
        const auto kind = static_cast<FactorKind>(*config++);
        const int count = Factor::rates_of(kind);
        require(rate + count <= rates.size());
        const Oscillator values(count > 0 ? rates[rate] : 0, count > 1 ? rates[rate + 1] : 0);
        valid = valid && values.c >= 0 && values.w2 >= 0 && std::isfinite(values.q);
        block.factors[f] = {kind, Factor::size_of(kind), values, rate};
        block.size *= Factor::size_of(kind);
        rate += count;
      }
      entries += block.size * block.size;
      widest = std::max(widest, block.count);
    }
    rates.expect(rate);
    phi_ = scratch<Vec>(kMostEntries * widest);
    bar_ = scratch<Vec>(kMostEntries * widest);
  }

  void forward(Array tau, Array table) const {
    for (const Product *block = blocks_; block < blocks_ + block_count_; ++block)
      if (is_oscillator(*block))
        oscillator(block->factors->rates, tau, table.row(block->first));
      else
        for (Index n = 0, left = tau.size(); left > 0; n += kLanes, left -= kLanes) {
          evaluate(*block, lag(tau, n));
          for (Index e = 0; e < block->size * block->size; ++e)
            store(table.row(block->first + e) + n,
                  block->count == 1 ? phi_[e] : product(*block, e, -1), left);
        }
  }

  void reverse(Array tau, Array table, Array table_bar, Array rates_bar, Array tau_bar) const {
    Vec *total = zeros<Vec>(rates_bar.size());
    for (const Product *block = blocks_; block < blocks_ + block_count_; ++block)
      if (is_oscillator(*block))
        oscillator_reverse(block->factors->rates, tau, table.row(block->first),
                           table_bar.row(block->first), total + block->factors->first_rate,
                           tau_bar.data);
      else
        for (Index n = 0, left = tau.size(); left > 0; n += kLanes, left -= kLanes) {
          const Vec lags = lag(tau, n);
          if (block->count > 1) {
            evaluate(*block, lags);
            std::fill(bar_, bar_ + kMostEntries * block->count, Vec{});
          }
          for (Index e = 0; e < block->size * block->size; ++e) {
            const Vec bar = load(table_bar.row(block->first + e) + n, left);
            if (block->count == 1) {
              phi_[e] = load(table.row(block->first + e) + n, left);
              bar_[e] = bar;
            }
            for (Index f = 0; block->count > 1 && f < block->count; ++f)
              bar_[kMostEntries * f + entry_of(*block, e, f)] += bar * product(*block, e, f);
          }
          Vec lags_bar = load(tau_bar.data + n, left);
          for (Index f = 0; f < block->count; ++f)
            block->factors[f].reverse(lags, phi_ + kMostEntries * f, bar_ + kMostEntries * f, total,
                                      lags_bar);
          store(tau_bar.data + n, lags_bar, left);
        }
    for (Index r = 0; r < rates_bar.size(); ++r) rates_bar[r] = sum(total[r]);
  }

 private:
  struct Product {
    Factor *factors;
    Index count, size, first;
  };

  // The commonest block, an oscillator alone, keeps its entries in registers.
  static bool is_oscillator(const Product &block) { return block.count == 1 && block.size == 2; }

  static void oscillator(const Oscillator rates, Array tau, double *table) {
    const Index N = tau.size();
    each_vector(N, [&](Index n, Index left) SPECGP_LAMBDA {
      Vec phi[4];
      rates.forward(load(tau.data + n, left), phi);
      each(Fixed<4>{}, [&](Index e) SPECGP_LAMBDA { store(table + e * N + n, phi[e], left); });
    });
  }

  static void oscillator_reverse(const Oscillator rates, Array tau, const double *table,
                                 const double *table_bar, Vec *rates_bar, double *tau_bar) {
    const Index N = tau.size();
    Vec total[2] = {};
    each_vector(N, [&](Index n, Index left) SPECGP_LAMBDA {
      Vec phi[4], bar[4], lags_bar = load(tau_bar + n, left);
      each(Fixed<4>{}, [&](Index e) SPECGP_LAMBDA {
        phi[e] = load(table + e * N + n, left), bar[e] = load(table_bar + e * N + n, left);
      });
      rates.reverse(load(tau.data + n, left), phi, bar, total, lags_bar);
      store(tau_bar + n, lags_bar, left);
    });
    rates_bar[0] = total[0], rates_bar[1] = total[1];
  }

  SPECGP_INLINE static Vec lag(Array tau, Index n) { return load(tau.data + n, tau.size() - n); }

  SPECGP_INLINE void evaluate(const Product &block, Vec tau) const {
    for (Index f = 0; f < block.count; ++f) block.factors[f].forward(tau, phi_ + kMostEntries * f);
  }

  // The entry of one factor that enters a given entry of the Kronecker product.
  static Index entry_of(const Product &block, Index entry, Index factor) {
    Index stride = 1;
    for (Index f = factor + 1; f < block.count; ++f) stride *= block.factors[f].size;
    const Index size = block.factors[factor].size;
    return entry / block.size / stride % size * size + entry % block.size / stride % size;
  }

  Vec product(const Product &block, Index entry, Index omitted) const {
    Vec result = splat(1);
    for (Index f = 0; f < block.count; ++f)
      if (f != omitted) result *= phi_[kMostEntries * f + entry_of(block, entry, f)];
    return result;
  }

  Index block_count_;
  Product *blocks_;
  Vec *phi_, *bar_;
};

// (rates, lags) → table, which is NaN if the rates are not valid.
inline void transitions(const Call &call) {
  const Array tau = call.in(1);
  const Transitions kernel(call.config, call.in(0));
  const Array table = call.out(0).expect(kernel.entries, tau.size());
  if (kernel.valid && all_finite(tau))
    kernel.forward(tau, table);
  else
    table.fill(kNaN);
}

// (rates, lags, table, table_bar) → (rates_bar, lags_bar)
inline void transitions_rev(const Call &call) {
  const Array rates = call.in(0), tau = call.in(1), table = call.in(2), table_bar = call.in(3);
  const Transitions kernel(call.config, rates);
  table.expect(kernel.entries, tau.size());
  table_bar.expect(kernel.entries, tau.size());
  const Array rates_bar = call.out(0).expect(rates.size()),
              tau_bar = call.out(1).expect(tau.size());
  rates_bar.fill(0);
  tau_bar.fill(0);
  // A likelihood of -inf sends back zeros, which an overflow here must not turn into NaN.
  const auto nonzero = [](double x) { return x != 0; };
  if (kernel.valid && std::any_of(table_bar.data, table_bar.data + table_bar.size(), nonzero))
    kernel.reverse(tau, table, table_bar, rates_bar, tau_bar);
}

}  // namespace specgp::SPECGP_ISA
