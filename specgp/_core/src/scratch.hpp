// The per-thread memory behind scratch(). Only module.cpp includes this.
#pragma once

#include <sys/mman.h>

#include <cstdlib>
#include <vector>

#include "call.hpp"

namespace specgp {

// Large pages cut the cost of first touching a big array several times over.
inline void prefer_large_pages([[maybe_unused]] void *data, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::uintptr_t page = 4096;
  if (bytes < (4u << 20)) return;
  const auto begin = reinterpret_cast<std::uintptr_t>(data);
  const std::uintptr_t first = (begin + page - 1) / page * page;
  madvise(reinterpret_cast<void *>(first), bytes - (first - begin), MADV_HUGEPAGE);
#endif
}

class Arena {
 public:
  static inline double limit = kInf;  // bytes that one call may use

  ~Arena() { release(); }

  void charge(double bytes) {
    used_ += bytes;
    if (used_ > limit) refuse();
  }

  // The n-th request of a call reuses the n-th block.
  void *take(double bytes) {
    charge(bytes);
    const std::size_t size = std::max<std::size_t>(static_cast<std::size_t>(bytes), 1);
    if (next_ == blocks_.size()) blocks_.push_back({nullptr, 0});
    Block &block = blocks_[next_++];
    if (block.size < size) {
      std::free(block.data);
      held_ -= block.size;
      block = {nullptr, 0};
      if (posix_memalign(&block.data, 64, size) != 0) refuse();
      prefer_large_pages(block.data, size);
      block.size = size;
      held_ += size;
    }
    return block.data;
  }

  void end_call() {
    if (held_ > kKeep) release();
    next_ = 0;
    used_ = 0;
  }

 private:
  friend class ScratchScope;

#ifdef SPECGP_SANITIZE
  static constexpr std::size_t kKeep = 0;  // exact sizes, so that every overrun is seen
#else
  static constexpr std::size_t kKeep = std::size_t{384} << 20;
#endif

  struct Block {
    void *data;
    std::size_t size;
  };

  [[noreturn]] void refuse() const { throw Refusal{-static_cast<Index>(std::min(used_, 9e18))}; }

  void release() {
    for (const Block &block : blocks_) std::free(block.data);
    blocks_.clear();
    held_ = 0;
  }

  std::vector<Block> blocks_;
  std::size_t next_ = 0, held_ = 0;
  double used_ = 0;
};

}  // namespace specgp
