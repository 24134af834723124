/* A sparse matrix whose columns follow no pattern. LANES, BYTES and INDEX_BYTES are defined ahead.
 *
 * Its rows are taken in an `order` in which neighbours are about equally long, with -1 for none, and cut into slices
 * of LANES. A `Part` holds some of the columns. For each slice it has a list of entries, each with one coefficient
 * and one column for each row. A slice's head is a pair: its first entry, and the column from which its own count.
 */
#include <math.h>
#include <stdint.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#if BYTES == 4
typedef float real;
#define GATHER(x, i) {x[i[0]], x[i[1]], x[i[2]], x[i[3]]}
#else
typedef double real;
#define GATHER(x, i) {x[i[0]], x[i[1]]}
#endif

#if INDEX_BYTES == 2
typedef uint16_t offset;
#else
typedef uint32_t offset;
#endif

/* Single loads fill narrow vectors in half the time that a processor's own gather takes. */
typedef real piece __attribute__((vector_size(16), aligned(BYTES)));
enum { WIDTH = 16 / BYTES, PIECES = LANES / WIDTH, AHEAD = 128 * LANES, ROWS_AHEAD = 4096 };
enum { OWN, GHOSTS, BEFORE, AFTER };

typedef struct {
  const int *heads;
  const offset *offsets;
  const real *coefficients;
} Part;

#define INLINE static inline __attribute__((always_inline))
#define EACH_PIECE _Pragma("GCC unroll 16") for (int p = 0; p < PIECES; p++)
#define EACH_LANE _Pragma("GCC unroll 16") for (int l = 0; l < LANES; l++)
#define AT(vector, slice) ((piece *)((real *)(vector) + (slice) * LANES))

/* LANES values, into the second-level cache */
#define PREFETCH(first) \
  for (unsigned byte = 0; byte < LANES * sizeof *(first); byte += 64) \
  __builtin_prefetch((const char *)(first) + byte, 0, 2)

/* The functions that set up take a CSR matrix whose ghost columns are numbered from `rows` on. */
#define EACH_VALUE(row) for (long k = row_starts[row]; k < row_starts[(row) + 1]; k++) if (row_values[k] != 0)

/* Set to zero the own coefficients that lie within the slack of their LANES rows */
void prune(long rows, const int *row_starts, const int *row_columns, double *row_values, const double *slacks) {
  for (long row = 0; row < rows; row++)
    EACH_VALUE(row) if (row_columns[k] < rows && fabs(row_values[k]) <= slacks[row / LANES]) row_values[k] = 0;
}

/* Give each row in turn the least colour that no neighbour in its window has. `colours` and `seen` start at -1. */
void colour(long rows, const int *row_starts, const int *row_columns, const double *row_values, const int *order,
            long window, int *seen, int *colours) {
  for (long i = 0; i < rows; i++) {
    const long row = order[i], first = row - row % window, last = first + window < rows ? first + window : rows;
    EACH_VALUE(row) {
      const long column = row_columns[k];
      if (column >= first && column < last && colours[column] >= 0) seen[colours[column]] = row;
    }
    do colours[row]++;
    while (seen[colours[row]] == row);
  }
}

/* Where a part of this `kind` finds a column, or -1 if it leaves that out. Own columns move to their `places`,
 * and come before or after the row as their slices do. */
static long place_of(long rows, const int *places, long kind, long row, long column) {
  if (column >= rows) return kind == GHOSTS ? column - rows : -1;
  const long lead = places[column] / LANES - places[row] / LANES;
  return kind == OWN || (kind == BEFORE && lead < 0) || (kind == AFTER && lead > 0) ? places[column] : -1;
}

/* For each row: how many columns the part has, the least of them, and the greatest */
void survey(long rows, const int *row_starts, const int *row_columns, const double *row_values, const int *places,
            long kind, int *lengths, int *least, int *most) {
  for (long row = 0; row < rows; row++) EACH_VALUE(row) {
    const long place = place_of(rows, places, kind, row, row_columns[k]);
    if (place < 0) continue;
    lengths[row]++;
    if (place < least[row]) least[row] = place;
    if (place > most[row]) most[row] = place;
  }
}

void fill(long rows, const int *row_starts, const int *row_columns, const double *row_values, const int *places,
          long kind, long slices, const int *order, const int *heads, void *offsets, void *coefficients) {
  for (long i = 0; i < slices * LANES; i++) {
    const int *head = heads + 2 * (i / LANES);
    long at = (long)head[0] * LANES + i % LANES;
    if (order[i] >= 0) EACH_VALUE(order[i]) {
      const long place = place_of(rows, places, kind, order[i], row_columns[k]);
      if (place < 0) continue;
      ((offset *)offsets)[at] = place - head[1];
      ((real *)coefficients)[at] = row_values[k];
      at += LANES;
    }
  }
}

/* sum += one slice of the part times x */
INLINE void add_product(Part part, long slice, const real *x, piece *sum) {
  const int *head = part.heads + 2 * slice;
  x += head[1];
  for (long at = (long)head[0] * LANES; at < (long)head[2] * LANES; at += LANES) {
    PREFETCH(part.offsets + at + AHEAD);
    PREFETCH(part.coefficients + at + AHEAD);
    EACH_PIECE {
      const offset *i = part.offsets + at + p * WIDTH;
      sum[p] += ((const piece *)(part.coefficients + at))[p] * (piece)GATHER(x, i);
    }
  }
}

void multiply(long slices, const int *order, const int *heads, const void *offsets, const void *coefficients,
              const int *ghost_heads, const void *ghost_offsets, const void *ghost_coefficients, const void *ghosts,
              const void *x, void *product) {
  for (long s = 0; s < slices; s++, order += LANES) {
    /* The processor cannot foresee the order in which the vectors are reached. */
    PREFETCH((const real *)x + s * LANES + ROWS_AHEAD);
    PREFETCH((const real *)product + s * LANES + ROWS_AHEAD / 2);
    PREFETCH(order + AHEAD);
    piece sum[PIECES] = {0};
    add_product((Part){heads, offsets, coefficients}, s, x, sum);
    add_product((Part){ghost_heads, ghost_offsets, ghost_coefficients}, s, ghosts, sum);
    EACH_LANE if (order[l] >= 0) ((real *)product)[order[l]] = sum[l / WIDTH][l % WIDTH];
  }
}

/* What follows is for a matrix I + L + U + E, where L and U are the parts BEFORE and AFTER, and E has the ghosts.
 * U's slices are stored from the last to the first. Vectors are in the rows' `order`. */

/* Ahead of a wave the values underflow, which would slow some processors a hundredfold. */
#ifdef __SSE__
#define FLUSHING for (unsigned mode = _mm_getcsr(), go = (_mm_setcsr(mode | 0x8040), 1); go; go = 0, _mm_setcsr(mode))
#else
#define FLUSHING
#endif

/* rhs = (I + L)^-1 scales residual / size, the first iterate `gain` times that, and zero before it */
void enter(long slices, const int *heads, const void *offsets, const void *coefficients, const int *order,
           long rows, const double *scales, void *rhs, void *x, void *older, const double *residual, double size,
           double gain) {
  const double factor = 1 / size;
  FLUSHING for (long s = 0; s < slices; s++, order += LANES, scales += LANES) {
    PREFETCH(residual + s * rows / slices + 2 * ROWS_AHEAD);
    piece sum[PIECES] = {0};
    EACH_LANE sum[l / WIDTH][l % WIDTH] = order[l] < 0 ? 0 : -factor * residual[order[l]] * scales[l];
    add_product((Part){heads, offsets, coefficients}, s, rhs, sum);
    EACH_PIECE AT(rhs, s)[p] = -sum[p], AT(x, s)[p] = (real)-gain * sum[p], AT(older, s)[p] = (piece){0};
  }
}

/* work = (I + U)^-1 x */
void backward(long slices, const int *heads, const void *offsets, const void *coefficients, void *work,
              const void *x) {
  FLUSHING for (long s = slices - 1; s >= 0; s--) {
    piece sum[PIECES] = {0};
    add_product((Part){heads, offsets, coefficients}, slices - 1 - s, work, sum);
    EACH_PIECE AT(work, s)[p] = AT(x, s)[p] - sum[p];
  }
}

/* After `backward`: older = x + momentum (x - older) + gain (rhs - B x), for B = (I + L)^-1 matrix (I + U)^-1.
 * By Eisenstat's trick, B x = work + (I + L)^-1 (x - work + E work). That spoils `work`. */
void forward(long slices, const int *heads, const void *offsets, const void *coefficients, const int *ghost_heads,
             const void *ghost_offsets, const void *ghost_coefficients, const void *ghosts, void *work,
             const void *rhs, const void *x, void *older, double momentum, double gain) {
  const real m = momentum, g = gain;
  FLUSHING for (long s = 0; s < slices; s++) {
    piece sum[PIECES] = {0};
    add_product((Part){ghost_heads, ghost_offsets, ghost_coefficients}, s, ghosts, sum);
    EACH_PIECE sum[p] = -sum[p];
    add_product((Part){heads, offsets, coefficients}, s, work, sum);
    EACH_PIECE {
      const piece now = AT(x, s)[p], product = now - sum[p];
      AT(work, s)[p] = product - AT(work, s)[p];
      AT(older, s)[p] = now + m * (now - AT(older, s)[p]) + g * (AT(rhs, s)[p] - product);
    }
  }
}

/* `places` is the inverse of the order. */
void leave(long rows, const int *places, const double *scales, const void *work, double *correction, double size) {
  for (long i = 0; i < rows; i++) correction[i] = size * (scales[i] * ((const real *)work)[places[i]]);
}
