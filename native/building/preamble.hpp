// Put before the C++ that Pythran writes. translate.py turns the kernels' directives into these.

// `omp simd`: all that the kernels need from it is its promise that a loop's turns are independent.
// The directive itself would make GCC give up on a loop that builds a tuple, as every a[i, j] does.
// With `simdlen`, a loop is so short that GCC would unroll it before it thinks of vectors; Clang
// would do that to any loop of a fixed length.
#ifdef __clang__
#define VECTOR_LOOP _Pragma("clang loop vectorize(assume_safety) unroll(disable)")
#define SHORT_VECTOR_LOOP VECTOR_LOOP
#else
#define VECTOR_LOOP _Pragma("GCC ivdep")
#define SHORT_VECTOR_LOOP _Pragma("GCC ivdep") _Pragma("GCC unroll 1")
#endif

// GCC's `flatten` reaches all the way down. Clang's goes one call deep, and a function that it
// inlines late has lost the types of its pointers, so that every store might change them.
#define HAS_VECTOR_LOOP __attribute__((flatten))
#ifdef __clang__
#define HAS_NO_LOOP __attribute__((always_inline, flatten))
#else
#define HAS_NO_LOOP
#endif

// `omp flush` comes before memory is read as another type, and need only hold back the compiler.
#define REREAD __asm__ volatile("" ::: "memory");

// np.empty starts on a cache line, so that no vector straddles two.
#include <Python.h>
#include <cstdlib>
#include <random>
static inline void *on_cache_line(size_t size) {
  void *memory;
  return posix_memalign(&memory, 64, size ? size : 1) ? nullptr : memory;
}
#define malloc(size) on_cache_line(size)
