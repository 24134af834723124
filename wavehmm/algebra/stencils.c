/* A sparse matrix in slices of LANES rows, for vector instructions. LANES and BYTES are defined ahead.
 *
 * A slice is a list of entries with one coefficient for each of its rows. There are three kinds, in this order:
 * diagonals, whose columns run in step with the rows and so need one plain load; other own columns; and
 * ghost columns. `starts` holds the first entry of each kind for each slice. An entry is a pair: where its
 * coefficients are in `pool`, and its first column (a diagonal) or where its columns are in `columns`.
 *
 * A `mirrored` matrix is symmetric. Of its own columns it holds only the upper triangle with half the main
 * diagonal, and each such coefficient also acts transposed. A product then reads half as much memory.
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

enum { PARTS = LANES * BYTES / REGISTER, FEWEST_IN_A_DIAGONAL = LANES / 4, PROBES = 4, AHEAD = 4096 / REGISTER };

/* A stride that visits each of `count` places once, and keeps successive visits far apart */
static long golden_stride(long count) {
  for (long stride = 0.382 * count + 1;; stride++) {
    long a = stride, b = count;
    for (long rest; b; a = b, b = rest) rest = a % b;
    if (a == 1) return stride;
  }
}

/* Lay out a CSR matrix whose ghost columns are numbered from `rows` on. A first call, without `entries`, only
 * fills `starts`. `seen` is zeroed scratch of 2 rows + 1 numbers. */
void lay_out(long rows, const int *row_starts, const int *row_columns, const double *row_values, int *seen,
             long mirrored, int *starts, int *entries, int *columns, void *coefficients) {
  real *pool = coefficients;
  int next = 0, scattered = 0;
  seen += rows;
  for (long first = 0; first < rows; first += LANES, starts += 3) {
    const long last = first + LANES < rows ? first + LANES : rows;
#define EACH_VALUE \
  for (long row = first; row < last; row++) \
    for (long k = row_starts[row]; k < row_starts[row + 1]; k++) \
      if (!mirrored || row_columns[k] >= row)
#define VALUE (mirrored && row_columns[k] == row ? row_values[k] / 2 : row_values[k])
    EACH_VALUE if (row_columns[k] < rows && row_values[k] != 0) seen[row_columns[k] - row]++;

    /* Mirrored neighbours add to overlapping places, and would wait for each other if taken in turn. */
    const long diagonals = entries ? starts[1] - next : 1, stride = mirrored ? golden_stride(diagonals) : 1;
    starts[0] = next;
    EACH_VALUE {
      const long offset = row_columns[k] - row;
      if (row_columns[k] >= rows || first + offset < 0 || first + offset + LANES > rows) continue;
      if (seen[offset] >= FEWEST_IN_A_DIAGONAL) {
        const long e = starts[0] + (next++ - starts[0]) * stride % diagonals;
        if (entries) entries[2 * e + 1] = first + offset;
        seen[offset] = -1 - e;
      }
      if (entries && seen[offset] < 0) pool[(-1L - seen[offset]) * LANES + row - first] = VALUE;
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
        pool[(next + place) * LANES + row - first] = VALUE;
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

/* The least slack of each slice's rows and own columns */
void least_slacks(long rows, const int *row_starts, const int *row_columns, const double *by_row, double *slacks) {
  for (long first = 0; first < rows; first += LANES) {
    double least = by_row[first];
    for (long k = row_starts[first]; k < row_starts[first + LANES < rows ? first + LANES : rows]; k++)
      if (row_columns[k] < rows && by_row[row_columns[k]] < least) least = by_row[row_columns[k]];
    *slacks++ = least;
  }
}

/* Keep sets of coefficients that agree within their slice's slack once, and return how many are left.
 * `table` is zeroed, and its size a power of two. */
long share_coefficients(long count, const int *starts, int *entries, void *coefficients, const double *slacks,
                        int *table, long size) {
  real *pool = coefficients;
  double slack = 0, grain = 0;
  long kept = 0;
  for (long e = 0; e < count; e++) {
    for (; e >= *starts; starts += 3) {
      slack = *slacks++;
      grain = slack > 0 ? ldexp(1.5e4, ilogb(slack)) : 0; /* the same for slacks that are nearly so */
    }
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
#define INLINE static inline __attribute__((always_inline))
#define SET(e) (pool + (long)entries[2 * (e)] * LANES)

/* The product's slice from row `first` on. `mirror`, if given, holds what earlier slices added by symmetry. */
INLINE void slice_product(long first, long rows, const int *start, const int *entries, const int *columns,
                          const real *pool, const real *ghosts, const real *x, real *mirror, part *restrict sum) {
  part other[PARTS]; /* a second sum, which need not wait for the first */
  EACH_PART sum[p] = other[p] = (part){0};
  long e = start[0];
  if (mirror && e < start[1]) {
    part own[PARTS];
    EACH_PART own[p] = ((const part *)(x + first))[p];
    for (; e < start[1]; e++) {
      const part *a = (const part *)SET(e), *b = (const part *)(x + entries[2 * e + 1]);
      part *image = (part *)(mirror + entries[2 * e + 1]);
      EACH_PART {
        __builtin_prefetch(a + p + AHEAD);
        const part coefficient = a[p];
        sum[p] += coefficient * b[p];
        image[p] += coefficient * own[p];
      }
    }
  }
  for (; e + 1 < start[1]; e += 2) {
    EACH_PART sum[p] += ((const part *)SET(e))[p] * ((const part *)(x + entries[2 * e + 1]))[p];
    EACH_PART other[p] += ((const part *)SET(e + 1))[p] * ((const part *)(x + entries[2 * e + 3]))[p];
  }
  if (e < start[1]) EACH_PART sum[p] += ((const part *)SET(e))[p] * ((const part *)(x + entries[2 * e + 1]))[p];
  EACH_PART sum[p] += other[p];
  if (start[1] == start[3]) return;
  real rest[LANES] = {0};
  for (e = start[1]; e < start[3]; e++) {
    const real *a = SET(e), *b = e < start[2] ? x : ghosts;
    const int *column = columns + (long)entries[2 * e + 1] * LANES;
    for (int l = 0; l < LANES; l++) rest[l] += a[l] * b[column[l]];
    if (mirror && e < start[2])
      for (long l = 0; l < LANES && first + l < rows; l++)
        if (column[l] >= first + l) mirror[column[l]] += a[l] * x[first + l];
  }
  EACH_PART sum[p] += ((const part *)rest)[p];
}

void multiply(long rows, const int *starts, const int *entries, const int *columns, const void *pool,
              const void *ghosts, long mirrored, const void *x, void *product) {
  if (mirrored) memset(product, 0, rows * BYTES);
  for (long first = 0; first < rows; first += LANES, starts += 3) {
    part sum[PARTS], *out = (part *)((real *)product + first);
    if (mirrored) slice_product(first, rows, starts, entries, columns, pool, ghosts, x, product, sum);
    else slice_product(first, rows, starts, entries, columns, pool, ghosts, x, NULL, sum);
    if (first + LANES <= rows) {
      EACH_PART out[p] = mirrored ? out[p] + sum[p] : sum[p];
    } else {
      real tail[LANES], *end = (real *)out;
      EACH_PART ((part *)tail)[p] = sum[p];
      for (long l = 0; l < rows - first; l++) end[l] = mirrored ? end[l] + tail[l] : tail[l];
    }
  }
}

/* older = x + momentum (x - older) + gain (rhs - matrix x), on vectors filled up to whole slices.
 * A mirrored matrix needs `mirror`, which is zero before and after. */
void sweep(long rows, const int *starts, const int *entries, const int *columns, const void *pool,
           const void *ghosts, void *mirror, const void *rhs, const void *x, void *older, double momentum,
           double gain) {
#ifdef __SSE__
  /* Ahead of a wave the values underflow, which would slow some processors a hundredfold. */
  const unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | 0x8040);
#endif
  const real m = momentum, g = gain;
  for (long first = 0; first < rows; first += LANES, starts += 3) {
    part sum[PARTS], *out = (part *)((real *)older + first);
    const part *now = (const part *)((const real *)x + first), *b = (const part *)((const real *)rhs + first);
    if (mirror) {
      part *image = (part *)((real *)mirror + first);
      slice_product(first, rows, starts, entries, columns, pool, ghosts, x, mirror, sum);
      EACH_PART sum[p] += image[p], image[p] = (part){0};
    } else {
      slice_product(first, rows, starts, entries, columns, pool, ghosts, x, NULL, sum);
    }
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
