/* Sums over neighbours on a periodic lattice of n[0] × n[1] × n[2] boxes.

   Inputs are padded by `pad`, so that a neighbour lies at a fixed offset. Lines along the last axis are cut
   into chunks of W boxes, whose sums stay in registers. `n` holds the counts and then the halo's widths. */
#include <stddef.h>
#include <string.h>

#define LANES _Pragma("GCC unroll 16") for (int k = 0; k < W; k++)
#define LENGTH ((n[2] + W - 1) / W * W + 2)
#define PADDED_BOXES ((size_t)(n[0] + 2 * n[3]) * (n[1] + 2 * n[4]) * LENGTH)
#define BOXES ((size_t)n[0] * n[1] * n[2])
#define CHUNKS                                                                                   \
  for (size_t i = 0, chunk = 0; i < n[0]; i++)                                                   \
    for (size_t j = 0; j < n[1]; j++)                                                            \
      for (size_t first = 0; first < n[2]; first += W, chunk++)
#define PADDED_AT (((i + n[3]) * (n[1] + 2 * n[4]) + j + n[4]) * LENGTH + first + 1)
#define AT ((i * n[1] + j) * n[2] + first)
#define WIDTH (n[2] - first < W ? n[2] - first : W)

static inline void copy(double *to, const double *from, size_t width) {
  if (width == W) memcpy(to, from, W * sizeof(double));
  else memcpy(to, from, width * sizeof(double));
}

void pad(const int *n, int fields, const double *values, double *padded) {
  for (size_t f = 0; f < fields; f++)
    for (int i = -n[3]; i < n[0] + n[3]; i++)
      for (int j = -n[4]; j < n[1] + n[4]; j++, padded += LENGTH) {
        const double *line = values + ((f * n[0] + (i + n[0]) % n[0]) * n[1] + (j + n[1]) % n[1]) * n[2];
        memset(padded + n[2], 0, (LENGTH - n[2]) * sizeof(double));
        memcpy(padded + 1, line, n[2] * sizeof(double));
        padded[0] = line[n[2] - 1];
        padded[n[2] + 1] = line[0];
      }
}

static inline void gather_row(int from, int to, const int *offsets, const double *factors,
                              const double *padded, double *restrict result) {
  double sum[W] = {0};
  for (int t = from; t < to; t++) {
    const double *neighbour = padded + offsets[t];
    LANES sum[k] += factors[t] * neighbour[k];
  }
  LANES result[k] = sum[k];
}

/* result[chunk][row][W] = Σ factors[t] padded[offsets[t]], over the terms t of each row. */
void gather(const int *n, int rows, const int *starts, const int *offsets, const double *factors,
            const double *padded, double *result) {
  CHUNKS
    for (int row = 0; row < rows; row++)
      gather_row(starts[row], starts[row + 1], offsets, factors, padded + PADDED_AT,
                 result + (chunk * rows + row) * W);
}

/* Point each chunk of `size` numbers to the first in a run of equal ones from line to line. Within a phase,
   `apply` then reads from the cache. */
void find_repeats(int chunks, int in_a_line, int size, const double *stencil, int *source) {
  for (size_t chunk = 0; chunk < chunks; chunk++) {
    size_t other = chunk < in_a_line ? chunk : source[chunk - in_a_line];
    source[chunk] = memcmp(stencil + chunk * size, stencil + other * size, size * sizeof(double)) ? chunk : other;
  }
}

/* The same sums with factors that vary, stencil[chunk][t][W], for several fields: result[field][row][box]. */
void apply(const int *n, int rows, const int *starts, const int *offsets, const double *stencil,
           const int *source, int fields, const double *padded, double *result) {
  CHUNKS
    for (size_t f = 0; f < fields; f++)
      for (int row = 0; row < rows; row++) {
        const double *field = padded + f * rows * PADDED_BOXES + PADDED_AT;
        double sum[W] = {0};
        for (int t = starts[row]; t < starts[row + 1]; t++) {
          const double *factor = stencil + ((size_t)source[chunk] * starts[rows] + t) * W;
          const double *neighbour = field + offsets[t];
          LANES sum[k] += factor[k] * neighbour[k];
        }
        copy(result + (f * rows + row) * BOXES + AT, sum, WIDTH);
      }
}

/* tensor[p][r] = Σ weights[q] (e_p + ∇χ_p) · a (e_r + ∇χ_r) for p ≤ r. The gather's row q·d + l is the
   derivative l at point q; a is values[slots[q]][component][box], with 1 or d² components. */
void energy(const int *n, int d, int classes, int points, const int *starts, const int *offsets,
            const double *factors, const double *weights, const int *slots, int components,
            const double *values, const double *padded, double *tensor) {
  double sums[3][3][W] = {0};
  CHUNKS
    for (int q = 0; q < points; q++) {
      double strain[3][3][W];
      for (int p = 0; p < d; p++) {
        for (int l = 0; l < d; l++)
          gather_row(starts[q * d + l], starts[q * d + l + 1], offsets, factors,
                     padded + p * classes * PADDED_BOXES + PADDED_AT, strain[p][l]);
        LANES strain[p][p][k] += 1;
      }
      for (int c = 0; c < components; c++) {
        double a[W] = {0};
        copy(a, values + ((size_t)slots[q] * components + c) * BOXES + AT, WIDTH);
        LANES a[k] *= weights[q];
        for (int p = 0; p < d; p++)
          for (int r = p; r < d; r++)
            if (components > 1) {
              LANES sums[p][r][k] += a[k] * strain[p][c / d][k] * strain[r][c % d][k];
            } else
              for (int l = 0; l < d; l++) LANES sums[p][r][k] += a[k] * strain[p][l][k] * strain[r][l][k];
      }
    }
  for (int p = 0; p < d; p++)
    for (int r = p; r < d; r++) {
      double total = 0;
      for (int k = 0; k < W; k++) total += sums[p][r][k];
      tensor[p * d + r] = tensor[r * d + p] = total;
    }
}
