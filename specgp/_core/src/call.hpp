// What a routine receives: checked arrays, scratch memory and the host's linear algebra.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>

#include "specgp.h"

#ifdef SPECGP_SANITIZE  // forced inlining would make that build take many minutes
#define SPECGP_LAMBDA
#else
#define SPECGP_LAMBDA __attribute__((always_inline))
#endif
#define SPECGP_INLINE inline SPECGP_LAMBDA

namespace specgp {

using Index = std::int64_t;

constexpr double kInf = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kEps = std::numeric_limits<double>::epsilon();

// Thrown to end a call. `status` is what specgp_call returns.
struct Refusal {
  Index status;
};

inline void require(bool condition, specgp_status status = SPECGP_BAD_SHAPE) {
  if (!condition) throw Refusal{status};
}

// Uninitialised memory, aligned to 64 bytes, that lasts until the call ends. A thread keeps its
// blocks between calls, because page faults would cost more than the recursions.
void *scratch_bytes(double bytes);

// The memory that is taken while one of these lives is free for other use afterwards.
class ScratchScope {
 public:
  ScratchScope();
  ~ScratchScope();

 private:
  std::size_t blocks_;
  double bytes_;
};

// Count memory that the call will fill but does not own, and refuse if it is too much.
void charge_bytes(double bytes);

// The count is a double so that a product of sizes cannot overflow.
template <class T = double>
T *scratch(double count) {
  return static_cast<T *>(scratch_bytes(count * sizeof(T)));
}

template <class T = double>
T *zeros(double count) {
  T *memory = scratch<T>(count);
  std::memset(static_cast<void *>(memory), 0, static_cast<std::size_t>(count) * sizeof(T));
  return memory;
}

struct Array {
  double *data;
  Index shape[3];

  Index size() const { return shape[0] * shape[1] * shape[2]; }
  double &operator[](Index i) const { return data[i]; }
  double *row(Index i) const { return data + i * shape[1] * shape[2]; }
  void fill(double value) const { std::fill(data, data + size(), value); }

  // The array as `count` whole numbers in [0, limit), or null if it is empty.
  const Index *indices(Index count, Index limit) const {
    if (size() == 0) return nullptr;
    expect(count);
    Index *result = scratch<Index>(count);
    for (Index i = 0; i < count; ++i) {
      require(data[i] >= 0 && data[i] < limit, SPECGP_BAD_INDEX);
      result[i] = static_cast<Index>(data[i]);
      require(result[i] == data[i], SPECGP_BAD_INDEX);
    }
    return result;
  }

  // Shapes can change at run time, so every routine checks each input before it reads it.
  const Array &expect(Index a, Index b = 1, Index c = 1) const {
    require(shape[0] == a && shape[1] == b && shape[2] == c);
    return *this;
  }
};

inline Array scratch_array(Index a, Index b = 1) { return {scratch(1.0 * a * b), {a, b, 1}}; }

inline Array zero_array(Index a, Index b = 1) { return {zeros(1.0 * a * b), {a, b, 1}}; }

struct Call {
  const Index *config;
  const specgp_array *arrays;
  Index inputs, outputs;

  Array in(Index i) const { return at(i, i < inputs); }
  Array out(Index i) const { return at(inputs + i, i < outputs); }

 private:
  Array at(Index i, bool present) const {
    require(present, SPECGP_INTERNAL);
    const specgp_array &a = arrays[i];
    return {a.data, {a.shape[0], a.shape[1], a.shape[2]}};
  }
};

// SciPy's BLAS and LAPACK, handed over on import.
struct Lapack {
  void (*dgemm)(const char *, const char *, const int *, const int *, const int *, const double *,
                const double *, const int *, const double *, const int *, const double *, double *,
                const int *);
  void (*dsygvd)(const int *, const char *, const char *, const int *, double *, const int *,
                 double *, const int *, double *, double *, const int *, int *, const int *, int *);
};
extern Lapack lapack;

struct Routine {
  const char *name;
  void (*run)(const Call &);
};

// One table for each instruction set, in the same order, ended by a null name.
namespace portable {
extern const Routine routines[];
}
namespace avx2 {
extern const Routine routines[];
}

}  // namespace specgp
