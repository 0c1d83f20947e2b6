/* The plain C interface of the core. NumPy, Numba and JAX all enter through specgp_call. */
#ifndef SPECGP_H
#define SPECGP_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A C-contiguous array of up to three axes. Absent trailing axes have length 1. */
typedef struct {
  double *data;
  int64_t shape[3];
} specgp_array;

enum specgp_status {
  SPECGP_OK = 0,
  SPECGP_BAD_SHAPE = 1,
  SPECGP_BAD_INDEX = 2,
  SPECGP_INTERNAL = 3
};

/* Run one routine. `arrays` holds the inputs and then the outputs, and `config` the routine's
 * integer options. Returns a specgp_status, or minus the number of bytes it could not have.
 * It needs no lock, and may run on many threads at once. */
int64_t specgp_call(int64_t routine, const int64_t *config, const specgp_array *arrays,
                    int64_t inputs, int64_t outputs);

#ifdef __cplusplus
}
#endif

#endif
