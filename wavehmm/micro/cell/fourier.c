/* waves[plane][field][i][k] = Σ_j factors[i][j][plane][k] waves[plane][field][j][k], for complex waves and real
   symmetric or COMPLEX factors. products[field] gains Σ weights[k] · the old waves · the new ones. */
#include <stddef.h>
#include <string.h>

#if SINGLE
typedef float Real;
#else
typedef double Real;
#endif

#if COMPLEX
#define W 32

static double mix_line(long planes, long size, const Real *factors, const double *weights, Real *wave) {
  double product = 0;
  for (size_t first = 0; first < size; first += W) {
    const size_t count = size - first < W ? size - first : W;
    Real old[C][2 * W];
    for (int j = 0; j < C; j++) memcpy(old[j], wave + 2 * (j * size + first), 2 * count * sizeof(Real));
    for (int i = 0; i < C; i++) {
      Real sums[2 * W] = {0};
      for (int j = 0; j < C; j++) {
        const Real *factor = factors + 2 * ((i * C + j) * planes * size + first);
        for (size_t k = 0; k < 2 * count; k += 2) {
          sums[k] += factor[k] * old[j][k] - factor[k + 1] * old[j][k + 1];
          sums[k + 1] += factor[k] * old[j][k + 1] + factor[k + 1] * old[j][k];
        }
      }
      memcpy(wave + 2 * (i * size + first), sums, 2 * count * sizeof(Real));
#pragma omp simd reduction(+ : product)
      for (size_t k = 0; k < count; k++)
        product += weights[first + k] * ((double)sums[2 * k] * old[i][2 * k] + (double)sums[2 * k + 1] * old[i][2 * k + 1]);
    }
  }
  return product;
}
#else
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

static double mix_line(long planes, long size, const Real *factors, const double *weights, Real *wave) {
  double product = 0;
#pragma omp simd reduction(+ : product)
  for (size_t k = 0; k < size; k++) {
    OLD(0) OLD(1) OLD(2) NEW(0) NEW(1) NEW(2)
  }
  return product;
}
#endif

void mix(long planes, long size, const void *factors, const double *weights, int fields, double *products,
         void *waves) {
  Real *wave = waves;
  for (size_t p = 0; p < planes; p++)
    for (size_t f = 0; f < fields; f++, wave += 2 * C * size)
      products[f] += mix_line(planes, size, (const Real *)factors + (1 + COMPLEX) * p * size, weights, wave);
}
