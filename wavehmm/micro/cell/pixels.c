/* Products with the matrix of multilinear elements, one a pixel, without storing that matrix.

   Sums and differences of an element's corners give the field's coefficients of the terms 1, ξ1, ξ2, ξ1 ξ2, ...
   These are orthogonal, so the material acts on each one's strain alone, and the mean strain is that of the first.

   The field has C components in D dimensions, and its strain has S. The octal digit c·D + i of STRAINS is the
   strain that ∂u_c/∂x_i adds to. Bit s·S + t of PATTERN says whether the material couples the strains s ≥ t.
   A row of `table` holds those entries, and then the excess of the bulk modulus.

   The grid may be a slab across its first axis. Then `next` holds the plane of nodes that follows it, for each
   component. Without that, the grid is periodic along this axis too. */
#include <stddef.h>
#include <string.h>

#define W 8
#define CORNERS (1 << D)
#define LINES (CORNERS / 2)
#define PIXELS ((size_t)n[0] * n[1] * n[2])
#define ROOM ((size_t)(n[2] / W + 2) * W) /* for one line */
#define FIRST_OF(l) (i + (D > 2 && (l) & 1))
#define SECOND_OF(l) (j + ((l) >> (D - 2) & 1))
#define PLANE ((size_t)(D > 2 ? n[1] : 1) * n[2])
#define IS_PAST(l) (D > 2 ? FIRST_OF(l) == n[0] : SECOND_OF(l) == n[1])
#define IN_PLANE(l) (D > 2 && SECOND_OF(l) < n[1] ? SECOND_OF(l) * n[2] : 0)
#define LINE_OF(field, next, c, l)                                                                  \
  ((!IS_PAST(l) ? field + (c) * PIXELS + (D > 2 ? FIRST_OF(l) : SECOND_OF(l)) * PLANE               \
    : next      ? next + (c) * PLANE                                                                \
                : field + (c) * PIXELS) + IN_PLANE(l))
#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) _Pragma("GCC unroll 32") for (int i = 0; i < (count); i++)
#define STRAIN(c, i) ((int)((long long)STRAINS >> 3 * ((c) * D + (i))) & 7)
#define COUPLES(s, t) ((long long)PATTERN >> ((s) * S + (t)) & 1)
#define ZERO (-(Lanes){0}) /* adding −0 costs nothing */

typedef double Lanes __attribute__((vector_size(W * sizeof(double)), aligned(sizeof(double)), may_alias));

/* From corners to coefficients, or with sign = −1 the transpose. Bit i of a corner is its place along axis i. */
INLINE void transform(Lanes values[C][CORNERS], int sign) {
  FOR(c, C) FOR(i, D) FOR(m, CORNERS) if (!(m >> i & 1)) {
    const Lanes low = values[c][m], high = values[c][m | 1 << i];
    values[c][m] = sign > 0 ? high + low : low - high;
    values[c][m | 1 << i] = sign > 0 ? high - low : low + high;
  }
}

/* Whether the term m can have the strain s. */
INLINE int has(int m, int s) {
  int found = 0;
  FOR(c, C) FOR(i, D) found |= !(m >> i & 1) && STRAIN(c, i) == s;
  return found;
}

/* The strain and stress of the term m. */
INLINE void respond(int m, Lanes u[C][CORNERS], const Lanes *material, const double *scales, const double *uniform,
                    Lanes *strain, Lanes *stress) {
  FOR(s, S) strain[s] = ZERO + (m ? -0.0 : uniform[s]), stress[s] = ZERO;
  FOR(c, C) FOR(i, D) if (!(m >> i & 1)) strain[STRAIN(c, i)] += scales[i] * u[c][m | 1 << i];
  int entry = 0;
  FOR(s, S) FOR(t, S) if (COUPLES(s, t)) {
    if (has(m, t)) stress[s] += material[entry] * strain[t];
    if (has(m, s) && t < s) stress[t] += material[entry] * strain[s];
    entry++;
  }
  if (!m && C > 1) {
    Lanes dilatation = ZERO;
    FOR(c, C) dilatation += strain[STRAIN(c, c)];
    FOR(c, C) stress[STRAIN(c, c)] += material[WIDTH - 1] * dilatation;
  }
}

/* Copy the lines of nodes around the line (i, j) of pixels, each with its first node once more at the end. */
INLINE void copy_lines(const int *n, size_t i, size_t j, const double *field, const double *next, double *lines) {
  FOR(c, C) FOR(l, LINES) {
    const double *line = LINE_OF(field, next, c, l);
    memcpy(lines + (c * LINES + l) * ROOM, line, n[2] * sizeof(double));
    lines[(c * LINES + l) * ROOM + n[2]] = line[0];
  }
}

INLINE void coefficients(const double *lines, size_t room, Lanes u[C][CORNERS]) {
  FOR(c, C) FOR(m, CORNERS) u[c][m] = *(const Lanes *)(lines + (c * LINES + m % LINES) * room + m / LINES);
  transform(u, 1);
}

/* Change the lanes whose label is not yet `held`. Those past the `rest` of the line get no stiffness. */
INLINE void look_up(const double *table, const int *labels, size_t rest, int *held, Lanes *material) {
  if (rest < W || memcmp(labels, held, W * sizeof(int)))
    for (int k = 0; k < W; k++) {
      const long label = k < rest ? labels[k] : -1;
      if (label != held[k]) FOR(entry, WIDTH) material[entry][k] = label < 0 ? 0 : table[label * WIDTH + entry];
      held[k] = label;
    }
}

/* Over all components, which lie `stride` apart. */
INLINE double dot(const double *left, const double *right, size_t first, size_t count, size_t stride) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (size_t k = first; k < first + count; k++) {
    double term = -0.0;
    FOR(c, C) term += left[c * stride + k] * right[c * stride + k];
    sum += term;
  }
  return sum;
}

/* result[c][pixel] = mean (uniform + D field) · a D z, of which `spill` gets the part in the plane `next`.
   Returns field · result. `n` holds three counts, of which the first is 1 in 2D.
   `weights` are the terms' mean squares. `work` has room for 3 · C · LINES lines. */
double apply(const int *n, const double *scales, const double *weights, const double *table, const int *labels,
             double *restrict work, const double *uniform, const double *field, double *restrict result,
             const double *next, double *restrict spill) {
  const size_t length = n[2], room = ROOM;
  double *lower = work + C * LINES * room, *upper = lower + C * LINES * room, factors[CORNERS][D];
  Lanes material[WIDTH] = {0};
  double total = 0;
  int held[W];
  FOR(k, W) held[k] = -1;
  FOR(m, CORNERS) FOR(i, D) factors[m][i] = weights[m] * scales[i];
  for (size_t i = 0; i < n[0]; i++)
    for (size_t j = 0; j < n[1]; j++, labels += length) {
      copy_lines(n, i, j, field, next, work);
      for (size_t first = 0; first < length; first += W) {
        Lanes u[C][CORNERS], forces[C][CORNERS], strain[S], stress[S];
        look_up(table, labels + first, length - first, held, material);
        coefficients(work + first, room, u);
        FOR(c, C) FOR(m, CORNERS) forces[c][m] = ZERO;
        FOR(m, CORNERS - 1) {
          respond(m, u, material, scales, uniform, strain, stress);
          FOR(c, C) FOR(k, D) if (!(m >> k & 1)) forces[c][m | 1 << k] += factors[m][k] * stress[STRAIN(c, k)];
        }
        transform(forces, -1);
        FOR(c, C) FOR(l, LINES) {
          *(Lanes *)(lower + (c * LINES + l) * room + first) = forces[c][l];
          *(Lanes *)(upper + (c * LINES + l) * room + W + first) = forces[c][LINES + l];
        }
      }
      for (int l = 0; l < LINES; l++) {
        const size_t p = FIRST_OF(l), q = SECOND_OF(l);
        const int wraps = (IS_PAST(l) && !spill) || (D > 2 && q == n[1]);
        const int is_new = !wraps && (p > i || !i) && (q > j || !j);
        for (int c = 0; c < C; c++) {
          const double *own = lower + (c * LINES + l) * room;
          double *before = upper + (c * LINES + l) * room + W - 1, *sums = LINE_OF(result, spill, c, l);
          before[0] = before[length];
          if (is_new)
            for (size_t k = 0; k < length; k++) sums[k] = own[k] + before[k];
          else
            for (size_t k = 0; k < length; k++) sums[k] += own[k] + before[k];
        }
      }
      /* This line is done and still in the cache, unless the grid wraps round to it. */
      if (j && (i || D < 3)) total += dot(field, result, (i * n[1] + j) * length, length, PIXELS);
    }
  if (PIXELS) {
    total += dot(field, result, 0, PLANE, PIXELS);
    for (size_t i = 1; i < n[0]; i++) total += dot(field, result, i * PLANE, length, PIXELS);
    if (spill) total += dot(next, spill, 0, PLANE, PLANE);
  }
  return total;
}

/* tensor[p][r] = mean (e_p + D field_p) · a (e_r + D field_r). `work` has room for S · C · LINES lines. */
void energy(const int *n, const double *scales, const double *weights, const double *table, const int *labels,
            double *restrict work, const double *fields, const double *next, double *tensor) {
  const size_t length = n[2], room = ROOM;
  Lanes material[WIDTH] = {0}, sums[S][S] = {0};
  int held[W];
  double units[S][S] = {0};
  FOR(k, W) held[k] = -1;
  FOR(s, S) units[s][s] = 1;
  for (size_t i = 0; i < n[0]; i++)
    for (size_t j = 0; j < n[1]; j++, labels += length) {
      Lanes of_line[S][S] = {0}; /* one long sum would gather rounding errors */
      for (int p = 0; p < S; p++)
        copy_lines(n, i, j, fields + p * C * PIXELS, next ? next + p * C * PLANE : NULL, work + p * C * LINES * room);
      for (size_t first = 0; first < length; first += W) {
        Lanes u[C][CORNERS], strains[S][CORNERS - 1][S], stresses[CORNERS - 1][S];
        look_up(table, labels + first, length - first, held, material);
        for (int p = 0; p < S; p++) {
          coefficients(work + p * C * LINES * room + first, room, u);
          FOR(m, CORNERS - 1) respond(m, u, material, scales, units[p], strains[p][m], stresses[m]);
          for (int r = 0; r <= p; r++)
            FOR(m, CORNERS - 1) {
              Lanes product = ZERO;
              FOR(s, S) if (has(m, s)) product += stresses[m][s] * strains[r][m][s];
              of_line[p][r] += weights[m] * product;
            }
        }
      }
      for (int p = 0; p < S; p++)
        for (int r = 0; r <= p; r++) sums[p][r] += of_line[p][r];
    }
  for (int p = 0; p < S; p++)
    for (int r = 0; r <= p; r++) {
      double total = 0;
      FOR(k, W) total += sums[p][r][k];
      tensor[p * S + r] = tensor[r * S + p] = total;
    }
}
