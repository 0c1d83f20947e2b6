// A list of elementwise operations on small arrays, run in one call.
#pragma once

#include "call.hpp"

namespace specgp::SPECGP_ISA {

// out = f(x, y, z) over `rows` × `columns`. Each operand is a strided view of the workspace.
class Instruction {
 public:
  static constexpr Index kWords = 15;

  // The words: code, rows, columns, and then (offset, row stride, column stride) for each operand.
  Instruction(const double *words, const Array &workspace)
      : code(static_cast<Index>(words[0])),
        rows_(static_cast<Index>(words[1])),
        columns_(static_cast<Index>(words[2])) {
    for (View &view : views_) {
      words += 3;
      const double down = words[1] * (rows_ - 1), across = words[2] * (columns_ - 1);
      require(words[0] + std::min(down, 0.0) + std::min(across, 0.0) >= 0 &&
                  words[0] + std::max(down, 0.0) + std::max(across, 0.0) < workspace.size(),
              SPECGP_INTERNAL);
      view = {workspace.data + static_cast<Index>(words[0]), static_cast<Index>(words[1]),
              static_cast<Index>(words[2])};
    }
  }

  template <class F>
  SPECGP_INLINE void apply(F f) const {
    const auto &[out, x, y, z] = views_;
    for (Index i = 0; i < rows_; ++i)
      for (Index j = 0; j < columns_; ++j) out(i, j) = f(x(i, j), y(i, j), z(i, j));
  }

  const Index code;

 private:
  struct View {
    double *data;
    Index down, across;

    double &operator()(Index i, Index j) const { return data[i * down + j * across]; }
  };

  const Index rows_, columns_;
  View views_[4];
};

#define SPECGP_CASE(code, value)                              \
  case code:                                                  \
    return step.apply([](double x, [[maybe_unused]] double y, \
                         [[maybe_unused]] double z) -> double { return value; })

// The codes follow ELEMENTWISE in routines.py, and each has the meaning of that NumPy function.
inline void execute(const Instruction &step) {
  switch (step.code) {
    SPECGP_CASE(0, x);
    SPECGP_CASE(1, x + y);
    SPECGP_CASE(2, x - y);
    SPECGP_CASE(3, x * y);
    SPECGP_CASE(4, x / y);
    SPECGP_CASE(5, -x);
    SPECGP_CASE(6, x * x);
    SPECGP_CASE(7, 1 / x);
    SPECGP_CASE(8, std::sqrt(x));
    SPECGP_CASE(9, std::abs(x));
    SPECGP_CASE(10, std::exp(x));
    SPECGP_CASE(11, std::log(x));
    SPECGP_CASE(12, std::pow(x, y));
    SPECGP_CASE(13, std::sin(x));
    SPECGP_CASE(14, std::cos(x));
    SPECGP_CASE(15, std::isnan(x) || x > y ? x : y);
    SPECGP_CASE(16, std::isnan(x) || x < y ? x : y);
    SPECGP_CASE(17, x < y);
    SPECGP_CASE(18, x <= y);
    SPECGP_CASE(19, x > y);
    SPECGP_CASE(20, x >= y);
    SPECGP_CASE(21, x == y);
    SPECGP_CASE(22, x != 0 && y != 0);
    SPECGP_CASE(23, x != 0 ? y : z);
    SPECGP_CASE(24, 1 / (1 + std::exp(-x)));
    SPECGP_CASE(25, std::max(x, 0.0) + std::log1p(std::exp(-std::abs(x))));
    SPECGP_CASE(26, std::log1p(x));
    SPECGP_CASE(27, x > 0 ? 1 : x < 0 ? -1 : x);
  }
  require(false, SPECGP_INTERNAL);
}

#undef SPECGP_CASE

// (instructions) → the workspace, which they read as well as write.
inline void elementwise(const Call &call) {
  const Array program = call.in(0), workspace = call.out(0);
  program.expect(program.shape[0], Instruction::kWords);
  for (Index i = 0; i < program.shape[0]; ++i) execute({program.row(i), workspace});
}

}  // namespace specgp::SPECGP_ISA
