// The inner loops of the search for dips: sᵀx and sᵀK⁻¹s for many templates s, and their sums
// over the epochs of each period.
#pragma once

#include "generators.hpp"

namespace specgp::SPECGP_ISA {

// Templates of one shape, each zero outside its window of time. Between the evenly spaced nodes of
// the shape they are linear. Inputs: (t, start, end, shape).
struct Templates {
  Array t, start, end, shape;

  Templates(const Call &call, Index first)
      : t(call.in(first)),
        start(call.in(first + 1)),
        end(call.in(first + 2).expect(start.size())),
        shape(call.in(first + 3)) {
    require(shape.size() > 1);
  }

  Index count() const { return start.size(); }

  // Call visit(n, s[n]) for each time in window e, among the sorted times from `first` to `last`.
  template <class Visit>
  SPECGP_INLINE void each_time(Index e, Index first, Index last, Visit visit) const {
    const double pieces = shape.size() - 1, rate = pieces / (end[e] - start[e]);
    Index n = std::upper_bound(t.data + first, t.data + last, start[e]) - t.data;
    for (; n < last && t[n] < end[e]; ++n) {
      const double x = (t[n] - start[e]) * rate;
      const Index node = static_cast<Index>(x > 0 ? std::min(x, pieces - 1) : 0);
      visit(n, shape[node] + (x - node) * (shape[node + 1] - shape[node]));
    }
  }
};

// (t, start, end, shape, x) → sᵀx, (templates, K), for x of shape (times, K).
inline void correlate(const Call &call) {
  const Templates templates(call, 0);
  const Index times = templates.t.size(), series = call.in(4).shape[1];
  const Array x = call.in(4).expect(times, series);
  const Array out = call.out(0).expect(templates.count(), series);
  double *total = scratch(padded(series));
  for (Index e = 0; e < templates.count(); ++e) {
    std::fill_n(total, padded(series), 0.0);
    templates.each_time(e, 0, times, [&](Index n, double s) SPECGP_LAMBDA {
      for (Index k = 0; k < series; k += kLanes)
        store(total + k, load(total + k) + s * load(x.row(n) + k, series - k));
    });
    std::copy_n(total, series, out.row(e));
  }
}

// With K = L D Lᵀ as in cholesky.hpp, sᵀK⁻¹s = Σ v² / D for v = L⁻¹s. Before the window v is zero.
// Inside it, v = s - U·f and f += v W. After it, v is linear in the last f, and the rest of the sum
// is fᵀ B f. One backward pass gives B for every window:
//
//     B ← (I - U Wᵀ) B (I - W Uᵀ) + U Uᵀ / D;   between times, B ← Φᵀ B Φ
class TemplatePower {
 public:
  TemplatePower(const Generators &k, Array d, Array w, Array colour, const Templates &templates)
      : k_(k), d_(d), w_(w), colour_(colour), templates_(templates) {}

  // Add the share of the times from `first` to `last`, which are independent of all others.
  void add(Array power, Index first, Index last) {
    std::fill_n(b_, stride_ * stride_, 0.0);
    Index n = last - 1;
    for (Index e = templates_.count() - 1; e >= 0; --e) {
      for (; n >= first && templates_.t[n] >= templates_.end[e]; --n) retreat(n);
      power[e] += inside(e, first, n + 1);
      for (Index p = 0; p < k_.width; ++p) power[e] += f_[p] * dot(b_ + p * stride_, f_, stride_);
    }
  }

 private:
  double inside(Index e, Index first, Index last) {
    double total = 0;
    std::fill_n(f_, stride_, 0.0);
    templates_.each_time(e, first, last, [&](Index n, double s) SPECGP_LAMBDA {
      k_.carry(next_, f_, 1, n, false);
      std::swap(f_, next_);
      for (Index m = 0; m < k_.model.cells; ++m) {
        const double v = s * colour_.row(n)[m] - k_.U(k_.model.first_band(n) + m).dot(f_);
        const double *w = w_.row(n) + m * k_.width;
        total += v * v / d_.row(n)[m];
        for (Index p = 0; p < k_.width; p += kLanes)
          store(f_ + p, load(f_ + p) + v * load(w + p, k_.width - p));
      }
    });
    return total;
  }

  // Take time n into B. With y = B W - (Wᵀ B W + 1 / D) U / 2, a cell makes B -= y Uᵀ + U yᵀ.
  void retreat(Index n) {
    for (Index m = k_.model.cells - 1; m >= 0; --m) {
      const Entries u = k_.U(k_.model.first_band(n) + m);
      unpack(f_, w_.row(n) + m * k_.width, k_);
      for (Index p = 0; p < k_.width; ++p) y_[p] = dot(b_ + p * stride_, f_, stride_);
      u.add_to(y_, -0.5 * (dot(y_, f_, stride_) + 1 / d_.row(n)[m]));
      for (const Entry &entry : u)
        add_scaled(b_ + entry.state * stride_, -entry.value, y_, stride_);
      for (Index p = 0; p < k_.width; ++p) u.add_to(b_ + p * stride_, -y_[p]);
    }
    k_.carry(half_, b_, k_.width, n, true);
    k_.carry_rows(b_, half_, n, true);
  }

  const Generators &k_;
  const Array d_, w_, colour_;
  const Templates &templates_;
  const Index stride_ = k_.stride;
  double *b_ = zeros(1.0 * stride_ * stride_), *half_ = zeros(1.0 * stride_ * stride_);
  double *f_ = zeros(stride_), *next_ = zeros(stride_), *y_ = zeros(stride_);
};

// (D, W, colour, t, start, end, shape) → sᵀK⁻¹s, where a cell has s(t) × its colour. The windows
// come in the order of their ends.
inline void template_power(const Call &call) {
  const Model model(call, 7);
  const Generators k(model);
  const Templates templates(call, 6);
  templates.t.expect(model.times);
  TemplatePower power(k, call.in(3).expect(model.times, model.cells),
                      call.in(4).expect(model.times, model.cells, k.width),
                      call.in(5).expect(model.times, model.cells), templates);
  const Array out = call.out(0).expect(templates.count());
  out.fill(0);
  const bool serial = model.all_of(Mixing::kSerial);
  for (Index first = 0, n = 1; n <= model.times; ++n)
    if (n == model.times || (serial && model.first_band(n) != model.first_band(first))) {
      power.add(out, first, n);
      first = n;
    }
}

// Epochs at some of the places of an even grid. Phase j of a period holds the places
// j + round(k × period), so each run of adjacent places is summed in contiguous pieces.
class Folder {
 public:
  static constexpr Index kMostPlaces = Index{1} << 40;

  explicit Folder(Array places)
      : place_(places.indices(places.size(), kMostPlaces)),
        run_(scratch<Index>(places.size() + 1)) {
    for (Index e = 0; e < places.size(); ++e)
      if (e == 0 || place_[e] != place_[e - 1] + 1) run_[runs_++] = e;
    run_[runs_] = places.size();
  }

  static Index phases(double period) { return static_cast<Index>(std::ceil(period)); }

  void fold(double *__restrict total, const double *__restrict x, double period) const {
    const Index width = phases(period);
    std::fill_n(total, padded(width), 0.0);
    for (Index r = 0; r < runs_; ++r) {
      const Index low = place_[run_[r]], high = low + run_[r + 1] - run_[r];
      for (Index k = std::max(low / period - 1, 0.0), zero; (zero = k * period + 0.5) < high; ++k) {
        const Index from = std::max(low, zero), count = std::min(high, zero + width) - from;
        if (count > 0) add(total + (from - zero), x + run_[r] + (from - low), count);
      }
    }
  }

 private:
  SPECGP_INLINE static void add(double *total, const double *x, Index count) {
    Index i = 0;
#pragma GCC unroll 4
    for (; i <= count - kLanes; i += kLanes) store(total + i, load(total + i) + load(x + i));
    for (; i < count; ++i) total[i] += x[i];
  }

  const Index *place_;
  Index *run_, runs_ = 0;
};

// The place of the largest x × weight. Few vectors hold a new record, so the branch is predictable.
inline Index best_weighted(const double *x, const double *weight, Index count) {
  Index best = 0;
  double record = 0;
  for (Index j = 0; j < count; j += kLanes)
    if (any(load(x + j) * load(weight + j) > record))
      for (Index i = j; i < j + kLanes; ++i)
        if (x[i] * weight[i] > record) record = x[i] * weight[i], best = i;
  return best;
}

// (places, power, points, signal, periods, least) → (snr, phase, power), each (K, periods): the
// best Σ signal / √Σ power among the phases with Σ points ≥ least, or zero if there is no dip.
// The signal is (K, epochs), and periods are in steps of the grid.
inline void fold(const Call &call) {
  const Index epochs = call.in(0).size(), series = call.in(3).shape[0];
  const Array power = call.in(1).expect(epochs), points = call.in(2).expect(epochs);
  const Array signal = call.in(3).expect(series, epochs), periods = call.in(4);
  const double least = call.in(5).expect(1)[0];
  const auto output = [&](Index i) { return call.out(i).expect(series, periods.size()); };
  const Array best_snr = output(0), best_phase = output(1), best_power = output(2);
  Index most = 0;
  for (Index q = 0; q < periods.size(); ++q) {
    require(periods[q] >= 1 && periods[q] < Folder::kMostPlaces);
    most = std::max(most, padded(Folder::phases(periods[q])));
  }
  const Folder folder(call.in(0));
  double *total_power = scratch(most), *weight = scratch(most), *total = scratch(most);
  for (Index q = 0; q < periods.size(); ++q) {
    const Index width = padded(Folder::phases(periods[q]));
    folder.fold(total_power, power.data, periods[q]);
    folder.fold(total, points.data, periods[q]);
    for (Index j = 0; j < width; ++j)
      weight[j] = total[j] >= least ? 1 / std::sqrt(total_power[j]) : 0;
    for (Index k = 0; k < series; ++k) {
      folder.fold(total, signal.row(k), periods[q]);
      const Index j = best_weighted(total, weight, width);
      best_snr.row(k)[q] = std::max(total[j] * weight[j], 0.0);
      best_phase.row(k)[q] = j;
      best_power.row(k)[q] = total_power[j];
    }
  }
}

}  // namespace specgp::SPECGP_ISA
