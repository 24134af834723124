/* Sums over neighbours on a periodic lattice of n[0] × n[1] × n[2] boxes.

   Inputs are padded by `pad`, so that a neighbour lies at a fixed offset. Lines along the last axis are cut
   into chunks of W boxes, whose sums stay in registers. `n` holds the counts and then the halo's widths. */
#include <stddef.h>
#include <string.h>

#define MOST 7 /* components of a strain, with the smoothed dilatation */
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
                              const double *padded, double constant, double *restrict result) {
  double sum[W];
  LANES sum[k] = constant;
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
      gather_row(starts[row], starts[row + 1], offsets, factors, padded + PADDED_AT, 0,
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

/* tensor[p][r] = Σ weights[q] (e_p + Dχ_p) · a (e_r + Dχ_r). The gather's row q·size + l is component l of the
   strain at point q, and e_p is uniform[l][p]. a is a sum of terms: term t adds entries[t] times the coefficient's
   factor places[t][0] at the row places[t][1] and the column places[t][2]. */
void energy(const int *n, int strains, int size, int classes, int points, const int *starts, const int *offsets,
            const double *factors, const double *weights, const int *slots, const double *uniform, int terms,
            const int *places, const double *entries, int width, const double *table, const int *labels,
            const double *padded, double *tensor) {
  _Alignas(64) double sums[MOST][MOST][W] = {0}, strain[MOST][MOST][W], a[MOST * MOST][W];
  CHUNKS
    for (int q = 0; q < points; q++) {
      if (q == 0 || slots[q] != slots[q - 1]) {
        const size_t point = slots[q] * BOXES + AT;
        if (WIDTH < W) memset(a, 0, width * sizeof(a[0]));
        if (width == 1 && !labels) copy(a[0], table + point, WIDTH);
        else
          for (int k = 0; k < WIDTH; k++)
            for (int c = 0; c < width; c++) a[c][k] = table[(labels ? labels[point + k] : point + k) * width + c];
      }
      for (int p = 0; p < strains; p++) {
        for (int l = 0; l < size; l++)
          gather_row(starts[q * size + l], starts[q * size + l + 1], offsets, factors,
                     padded + p * classes * PADDED_BOXES + PADDED_AT, uniform[l * strains + p], strain[p][l]);
        for (int t = 0; t < terms;) {
          const int row = places[3 * t + 1];
          double stress[W] = {0};
          for (; t < terms && places[3 * t + 1] == row; t++) {
            const double *factor = a[places[3 * t]], *column = strain[p][places[3 * t + 2]];
            const double entry = weights[q] * entries[t];
            LANES stress[k] += entry * factor[k] * column[k];
          }
          for (int r = 0; r <= p; r++) LANES sums[p][r][k] += stress[k] * strain[r][row][k];
        }
      }
    }
  for (int p = 0; p < strains; p++)
    for (int r = 0; r <= p; r++) {
      double total = 0;
      for (int k = 0; k < W; k++) total += sums[p][r][k];
      tensor[p * strains + r] = tensor[r * strains + p] = total;
    }
}
