/* The sums of CG for several loads, each in one pass. The preconditioner works on `Short` numbers. */
#include <stddef.h>

#if SINGLE
typedef float Short;
#else
typedef double Short;
#endif

#define FIELDS for (size_t f = 0, first = 0; f < fields; f++, first += size)
#define ENTRIES for (size_t k = first; k < first + size; k++)

/* Step along the directions to the least energy, given `products` = r · z. `scaled` gets scale · r. */
void advance(int fields, long size, double *restrict residuals, const double *directions, const double *products,
             const int *rows, double *solutions, double scale, void *scaled, double *steps, const double *images) {
  FIELDS {
    double curvature = 0, *restrict solution = solutions + rows[f] * size;
    Short *restrict copy = scaled;
#pragma omp simd reduction(+ : curvature)
    ENTRIES curvature += directions[k] * images[k];
    const double step = steps[f] = products[f] / curvature;
#pragma omp simd
    ENTRIES {
      solution[k - first] += step * directions[k];
      residuals[k] -= step * images[k];
      copy[k] = scale * residuals[k];
    }
  }
}

/* The next directions, and the next `products`. */
void turn(int fields, long size, const double *residuals, double *restrict directions, double *products,
          const void *corrections) {
  const Short *correction = corrections;
  FIELDS {
    double product = 0;
#pragma omp simd reduction(+ : product)
    ENTRIES product += residuals[k] * correction[k];
    const double ratio = product / products[f];
    products[f] = product;
    ENTRIES directions[k] = correction[k] + ratio * directions[k];
  }
}
