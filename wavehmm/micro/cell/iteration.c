/* The sums of CG for several loads, on the boxes from `start` to `stop` of each class of unknowns.
   The preconditioner works on `Short` numbers, and its arrays hold just those boxes. */
#include <stddef.h>

#if SINGLE
typedef float Short;
#else
typedef double Short;
#endif

#define LINES for (size_t f = 0; f < fields; f++) for (size_t c = 0; c < classes; c++)
#define FIRST(f) (((f) * classes + c) * boxes + start)
#define SHORT_FIRST ((f * classes + c) * (stop - start))
#define ENTRIES _Pragma("omp simd") for (size_t k = 0; k < stop - start; k++)

/* Step along the directions to the least energy, given `products` = r · z. `scaled` gets scale · r. */
void advance(int fields, int classes, long boxes, double *residuals, const double *directions, const double *images,
             const double *products, const double *curvatures, const int *rows, double *solutions, double scale,
             void *scaled, long start, long stop) {
  LINES {
    const double step = products[f] / curvatures[f], *direction = directions + FIRST(f), *image = images + FIRST(f);
    double *solution = solutions + FIRST(rows[f]), *residual = residuals + FIRST(f);
    Short *copy = (Short *)scaled + SHORT_FIRST;
    ENTRIES {
      solution[k] += step * direction[k];
      residual[k] -= step * image[k];
      copy[k] = scale * residual[k];
    }
  }
}

/* The next directions, from the `products` r · z of this iteration and of the one before. */
void turn(int fields, int classes, long boxes, double *directions, const double *products, const double *earlier,
          const void *corrections, long start, long stop) {
  LINES {
    const double ratio = products[f] / earlier[f];
    const Short *correction = (const Short *)corrections + SHORT_FIRST;
    double *direction = directions + FIRST(f);
    ENTRIES direction[k] = correction[k] + ratio * direction[k];
  }
}
