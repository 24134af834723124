/* A sparse matrix in slices of LANES rows, for vector instructions. LANES and BYTES are defined ahead.
 *
 * A slice is a list of entries with one coefficient for each of its rows. There are three kinds, in this order:
 * diagonals, whose columns run in step with the rows and so need one plain load; other own columns; and
 * ghost columns. `starts` holds the first entry of each kind for each slice. An entry is a pair: where its
 * coefficients are in `pool`, and its first column (a diagonal) or where its columns are in `columns`.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#if BYTES == 4
typedef float real;
#else
typedef double real;
#endif

#if defined __AVX512F__
#define REGISTER 64
#elif defined __AVX__
#define REGISTER 32
#else
#define REGISTER 16
#endif
typedef real part __attribute__((vector_size(REGISTER), aligned(BYTES)));

enum { PARTS = LANES * BYTES / REGISTER, FEWEST_IN_A_DIAGONAL = LANES / 4, PROBES = 4 };

/* Lay out a CSR matrix whose ghost columns are numbered from `rows` on. Without `entries`, only fill `starts`.
 * `seen` is zeroed scratch of 2 rows + 1 numbers. */
void lay_out(long rows, const int *row_starts, const int *row_columns, const double *row_values, int *seen,
             int *starts, int *entries, int *columns, void *coefficients) {
  real *pool = coefficients;
  int next = 0, scattered = 0;
  seen += rows;
  for (long first = 0; first < rows; first += LANES, starts += 3) {
    const long last = first + LANES < rows ? first + LANES : rows;
#define EACH_VALUE \
  for (long row = first; row < last; row++) \
    for (long k = row_starts[row]; k < row_starts[row + 1]; k++)
    EACH_VALUE if (row_columns[k] < rows && row_values[k] != 0) seen[row_columns[k] - row]++;

    starts[0] = next;
    EACH_VALUE {
      const long offset = row_columns[k] - row;
      if (row_columns[k] >= rows || first + offset < 0 || first + offset + LANES > rows) continue;
      if (seen[offset] >= FEWEST_IN_A_DIAGONAL) {
        if (entries) entries[2 * (long)next + 1] = first + offset;
        seen[offset] = -1 - next++;
      }
      if (entries && seen[offset] < 0) pool[(-1L - seen[offset]) * LANES + row - first] = row_values[k];
    }

    for (int ghosts = 0; ghosts < 2; ghosts++) {
      int used[LANES] = {0}, width = 0;
      starts[1 + ghosts] = next;
      EACH_VALUE {
        if ((row_columns[k] >= rows) != ghosts || row_values[k] == 0) continue;
        if (!ghosts && seen[row_columns[k] - row] < 0) continue;
        const long place = used[row - first]++;
        if (place >= width) width = place + 1;
        if (!entries) continue;
        entries[2 * (next + place) + 1] = scattered + place;
        columns[(scattered + place) * LANES + row - first] = row_columns[k] - ghosts * rows;
        pool[(next + place) * LANES + row - first] = row_values[k];
      }
      next += width;
      scattered += width;
    }
    EACH_VALUE if (row_columns[k] < rows) seen[row_columns[k] - row] = 0;
  }
  starts[0] = next;
}

static int are_close(const real *a, const real *b, double slack) {
  int close = 1;
  for (int l = 0; l < LANES; l++) close &= fabs(a[l] - b[l]) <= slack;
  return close;
}

/* Keep sets of coefficients that agree within `slack` once, and return how many are left.
 * `table` is zeroed, and its size a power of two. */
long share_coefficients(long count, int *entries, void *coefficients, double slack, int *table, long size) {
  real *pool = coefficients;
  const double grain = 1e4 * slack;
  long kept = 0;
  for (long e = 0; e < count; e++) {
    const real *set = pool + e * LANES;
    uint64_t hash = 0, bits;
    for (int l = 0; l < LANES; l++) {
      const double coarse = (grain > 0 ? rint(set[l] * (1 / grain)) : set[l]) + 0.0;
      memcpy(&bits, &coarse, sizeof bits);
      hash += (bits ^ bits >> 32) * (0x9E3779B97F4A7C15u + 0x632BE59BD9B4E01Au * l);
    }
    int *slot = NULL, found = 0;
    for (int probe = 0; probe < PROBES && !found; probe++) {
      slot = table + (((hash >> 32) + probe) & (size - 1));
      if (!*slot) break;
      found = are_close(pool + (*slot - 1L) * LANES, set, slack);
    }
    if (!found) {
      memmove(pool + kept * LANES, set, LANES * BYTES);
      *slot = ++kept;
    }
    entries[2 * e] = *slot - 1;
  }
  return kept;
}

#define EACH_PART for (int p = 0; p < PARTS; p++)

static inline __attribute__((always_inline)) void slice_product(
    const int *start, const int *entries, const int *columns, const real *pool, const real *ghosts,
    const real *x, part *restrict sum) {
  EACH_PART sum[p] = (part){0};
  for (long e = start[0]; e < start[1]; e++) {
    const part *a = (const part *)(pool + (long)entries[2 * e] * LANES), *b = (const part *)(x + entries[2 * e + 1]);
    EACH_PART sum[p] += a[p] * b[p];
  }
  if (start[1] == start[3]) return;
  real rest[LANES] = {0};
  for (long e = start[1]; e < start[3]; e++) {
    const real *a = pool + (long)entries[2 * e] * LANES, *b = e < start[2] ? x : ghosts;
    const int *column = columns + (long)entries[2 * e + 1] * LANES;
    for (int l = 0; l < LANES; l++) rest[l] += a[l] * b[column[l]];
  }
  EACH_PART sum[p] += ((const part *)rest)[p];
}

void multiply(long rows, const int *starts, const int *entries, const int *columns, const void *pool,
              const void *ghosts, const void *x, void *product) {
  for (long first = 0; first < rows; first += LANES, starts += 3) {
    part sum[PARTS], tail[PARTS];
    part *out = first + LANES <= rows ? (part *)((real *)product + first) : tail;
    slice_product(starts, entries, columns, pool, ghosts, x, sum);
    EACH_PART out[p] = sum[p];
    if (out == tail) memcpy((real *)product + first, tail, (rows - first) * BYTES);
  }
}

/* older = x + momentum (x - older) + gain (rhs - matrix x), on vectors filled up to whole slices */
void sweep(long rows, const int *starts, const int *entries, const int *columns, const void *pool,
           const void *ghosts, const void *rhs, const void *x, void *older, double momentum, double gain) {
#ifdef __SSE__
  /* Ahead of a wave the values underflow, which would slow some processors a hundredfold. */
  const unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | 0x8040);
#endif
  const real m = momentum, g = gain;
  for (long first = 0; first < rows; first += LANES, starts += 3) {
    part sum[PARTS], *out = (part *)((real *)older + first);
    const part *now = (const part *)((const real *)x + first), *b = (const part *)((const real *)rhs + first);
    slice_product(starts, entries, columns, pool, ghosts, x, sum);
    EACH_PART out[p] = now[p] + m * (now[p] - out[p]) + g * (b[p] - sum[p]);
  }
#ifdef __SSE__
  _mm_setcsr(mode);
#endif
}

/* The scaled right-hand side, the first iterate `gain` times that, and zero before it */
void enter(long rows, const double *scales, void *rhs, void *x, void *older, const double *residual,
           double size, double gain) {
  const double factor = 1 / size;
#pragma omp simd
  for (long i = 0; i < rows; i++) {
    const double value = factor * residual[i] * scales[i];
    ((real *)rhs)[i] = value;
    ((real *)x)[i] = gain * value;
    ((real *)older)[i] = 0;
  }
}

void leave(long rows, const double *scales, const void *x, double *correction, double size) {
#pragma omp simd
  for (long i = 0; i < rows; i++) correction[i] = size * (scales[i] * ((const real *)x)[i]);
}

/* Turn the product with x into the residual, zero where the weight is. Sum weight residual^2, and x rhs. */
void subtract(long rows, const double *weights, double *sums, const double *rhs, const double *x, double *product) {
  double square = 0, energy = 0;
#pragma omp simd reduction(+ : square, energy)
  for (long i = 0; i < rows; i++) {
    const double difference = rhs[i] - product[i];
    product[i] = weights[i] != 0 ? difference : 0;
    square += weights[i] * product[i] * product[i];
    energy += x[i] * rhs[i];
  }
  sums[0] = square;
  sums[1] = energy;
}
