/* waves[plane][field][i][k] = Σ_j factors[i][j][plane][k] waves[plane][field][j][k], for complex waves and real
   symmetric factors. products[field] gains Σ weights[k] · the old waves · the new ones. */
#include <stddef.h>

#if SINGLE
typedef float Real;
#else
typedef double Real;
#endif

/* For C ≤ 3, and without arrays, which `omp simd` would keep in memory. */
#define OLD(j) const Real real##j = j < C ? wave[2 * (j * size + k)] : 0, imaginary##j = j < C ? wave[2 * (j * size + k) + 1] : 0;
#define FACTOR(i, j) factors[(i < j ? i * C + j : j * C + i) * planes * size + k]
#define ROW(i, part) (FACTOR(i, 0) * part##0 + (C > 1 ? FACTOR(i, 1) * part##1 : -0.0f) + (C > 2 ? FACTOR(i, 2) * part##2 : -0.0f))
#define NEW(i)                                                                          \
  if (i < C) {                                                                          \
    const Real first = ROW(i, real), second = ROW(i, imaginary);                        \
    wave[2 * (i * size + k)] = first, wave[2 * (i * size + k) + 1] = second;            \
    product += weights[k] * ((double)first * real##i + (double)second * imaginary##i);  \
  }

void mix(int fields, long planes, long size, const void *matrices, const double *weights, double *products,
         void *waves) {
  Real *wave = waves;
  for (size_t p = 0; p < planes; p++)
    for (size_t f = 0; f < fields; f++, wave += 2 * C * size) {
      const Real *factors = (const Real *)matrices + p * size;
      double product = 0;
#pragma omp simd reduction(+ : product)
      for (size_t k = 0; k < size; k++) {
        OLD(0) OLD(1) OLD(2) NEW(0) NEW(1) NEW(2)
      }
      products[f] += product;
    }
}
