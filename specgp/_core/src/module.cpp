// The entry point of the core, the choice of instruction set, and the Python module.
#include <Python.h>

#include <atomic>
#include <vector>

#include "call.hpp"
#include "scratch.hpp"

namespace specgp {

Lapack lapack;

namespace {

thread_local Arena arena;
std::atomic<const Routine *> active{portable::routines};

struct InstructionSet {
  const char *name;
  const Routine *routines;
};

// Those that this processor runs, fastest first.
std::vector<InstructionSet> supported() {
  std::vector<InstructionSet> sets;
#ifdef __x86_64__
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    sets.push_back({"avx2", avx2::routines});
#endif
  sets.push_back({"portable", portable::routines});
  return sets;
}

// The memory of Python objects, held for the length of a call.
class Buffers {
 public:
  explicit Buffers(Py_ssize_t most) { views_.reserve(static_cast<std::size_t>(most)); }
  ~Buffers() {
    for (Py_buffer &view : views_) PyBuffer_Release(&view);
  }

  bool add_all(PyObject *tuple, int flags) {
    for (Py_ssize_t i = 0; i < PyTuple_Size(tuple); ++i) {
      Py_buffer &view = views_.emplace_back();
      flags |= PyBUF_C_CONTIGUOUS | PyBUF_FORMAT;
      if (PyObject_GetBuffer(PyTuple_GetItem(tuple, i), &view, flags) != 0) {
        views_.pop_back();
        return false;
      }
      if (view.ndim > 3 || std::strcmp(view.format, "d") != 0) {
        PyErr_SetString(PyExc_TypeError, "the core takes float64 arrays of at most three axes");
        return false;
      }
      specgp_array array{static_cast<double *>(view.buf), {1, 1, 1}};
      std::copy(view.shape, view.shape + view.ndim, array.shape);
      arrays.push_back(array);
    }
    return true;
  }

  std::vector<specgp_array> arrays;

 private:
  std::vector<Py_buffer> views_;
};

PyObject *py_call(PyObject *, PyObject *args) {
  long long routine;
  PyObject *options, *inputs, *outputs;
  if (!PyArg_ParseTuple(args, "LO!O!O!", &routine, &PyTuple_Type, &options, &PyTuple_Type, &inputs,
                        &PyTuple_Type, &outputs))
    return nullptr;
  std::vector<Index> config;
  for (Py_ssize_t i = 0; i < PyTuple_Size(options); ++i)
    config.push_back(PyLong_AsLongLong(PyTuple_GetItem(options, i)));
  const Py_ssize_t in = PyTuple_Size(inputs), out = PyTuple_Size(outputs);
  Buffers buffers(in + out);
  if (PyErr_Occurred() || !buffers.add_all(inputs, 0) || !buffers.add_all(outputs, PyBUF_WRITABLE))
    return nullptr;
  PyThreadState *state = PyEval_SaveThread();
  const Index status = specgp_call(routine, config.data(), buffers.arrays.data(), in, out);
  PyEval_RestoreThread(state);
  return PyLong_FromLongLong(status);
}

PyObject *py_find(PyObject *, PyObject *name) {
  for (Index i = 0; portable::routines[i].name; ++i)
    if (PyUnicode_CompareWithASCIIString(name, portable::routines[i].name) == 0)
      return PyLong_FromLongLong(i);
  return PyErr_Format(PyExc_ImportError, "the compiled core has no routine %R: rebuild it", name);
}

PyObject *py_instruction_sets(PyObject *, PyObject *) {
  const auto sets = supported();
  PyObject *names = PyTuple_New(static_cast<Py_ssize_t>(sets.size()));
  for (std::size_t i = 0; names && i < sets.size(); ++i)
    PyTuple_SetItem(names, static_cast<Py_ssize_t>(i), PyUnicode_FromString(sets[i].name));
  return names;
}

PyObject *py_use(PyObject *, PyObject *name) {
  for (const InstructionSet &set : supported())
    if (PyUnicode_CompareWithASCIIString(name, set.name) == 0) {
      active = set.routines;
      Py_RETURN_NONE;
    }
  return PyErr_Format(PyExc_ValueError, "this processor has no instruction set %R", name);
}

template <class Function>
bool unwrap(PyObject *capsule, Function &function) {
  function = reinterpret_cast<Function>(PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule)));
  return function != nullptr;
}

PyObject *py_configure(PyObject *, PyObject *args) {
  PyObject *dgemm, *dsygvd;
  if (!PyArg_ParseTuple(args, "OOd", &dgemm, &dsygvd, &Arena::limit) ||
      !unwrap(dgemm, lapack.dgemm) || !unwrap(dsygvd, lapack.dsygvd))
    return nullptr;
  Py_RETURN_NONE;
}

PyObject *py_address(PyObject *, PyObject *) {
  return PyLong_FromVoidPtr(reinterpret_cast<void *>(&specgp_call));
}

PyMethodDef methods[] = {
    {"call", py_call, METH_VARARGS, "call(routine, config, inputs, outputs) -> status"},
    {"find", py_find, METH_O, "The number of the routine with this name."},
    {"instruction_sets", py_instruction_sets, METH_NOARGS, "Those available, fastest first."},
    {"use", py_use, METH_O, "Run every later call on this instruction set."},
    {"configure", py_configure, METH_VARARGS, "configure(dgemm, dsygvd, memory_limit)"},
    {"address", py_address, METH_NOARGS, "The address of specgp_call."},
    {nullptr, nullptr, 0, nullptr}};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_native", nullptr, -1, methods, nullptr, nullptr, nullptr, nullptr};

}  // namespace

void *scratch_bytes(double bytes) { return arena.take(bytes); }
void charge_bytes(double bytes) { arena.charge(bytes); }

ScratchScope::ScratchScope() : blocks_(arena.next_), bytes_(arena.used_) {}
ScratchScope::~ScratchScope() { arena.next_ = blocks_, arena.used_ = bytes_; }

}  // namespace specgp

int64_t specgp_call(int64_t routine, const int64_t *config, const specgp_array *arrays,
                    int64_t inputs, int64_t outputs) {
  using namespace specgp;
  const Call call{config, arrays, inputs, outputs};
  Index status = SPECGP_OK;
  try {
    for (Index i = 0; i < outputs; ++i)
      prefer_large_pages(call.out(i).data, call.out(i).size() * sizeof(double));
    active.load()[routine].run(call);
  } catch (const Refusal &refusal) {
    status = refusal.status;
  } catch (...) {
    status = SPECGP_INTERNAL;
  }
  arena.end_call();
  return status;
}

PyMODINIT_FUNC PyInit__native() {
  specgp::active = specgp::supported().front().routines;
  return PyModule_Create(&specgp::definition);
}
