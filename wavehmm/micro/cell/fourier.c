/* waves[field][i][k] = Σ_j factors[i][j][k] waves[field][j][k], for complex waves and real symmetric factors. */
#include <stddef.h>

#if SINGLE
typedef float Real;
#else
typedef double Real;
#endif

#define FOR(i) _Pragma("GCC unroll 3") for (int i = 0; i < C; i++)

void mix(int fields, long size, const void *matrices, void *waves) {
  const Real *factors = matrices;
  for (size_t f = 0; f < fields; f++) {
    Real *wave = (Real *)waves + 2 * f * C * size;
#pragma GCC ivdep
    for (size_t k = 0; k < size; k++) {
      Real real[C], imaginary[C];
      FOR(j) real[j] = wave[2 * (j * size + k)], imaginary[j] = wave[2 * (j * size + k) + 1];
      FOR(i) {
        Real first = 0, second = 0;
        FOR(j) {
          const Real factor = factors[(i < j ? i * C + j : j * C + i) * size + k];
          first += factor * real[j], second += factor * imaginary[j];
        }
        wave[2 * (i * size + k)] = first, wave[2 * (i * size + k) + 1] = second;
      }
    }
  }
}
