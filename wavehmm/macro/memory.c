/* Sums of the internal variables q and of their drives, weight . D x, at `count` points.
 *
 * MODES, STRAINS, SLOPES and STRAIN_DIGITS are defined ahead. D adds each of the gradient's SLOPES entries to
 * one strain: entry g to the one whose number is octal digit g of STRAIN_DIGITS.
 * `field` has its entries `stride` apart. `strains` holds D x by slot, point and strain, and the points of
 * this call lie from `place` on in each slot of `room` points.
 */
#define STRAIN_OF(g) (STRAIN_DIGITS >> 3 * (g) & 7)

/* From the gradient of x in `field`. */
void store(const double *restrict field, long stride, double *restrict strains, long room, long slot,
           long place, long count) {
  strains += (slot * room + place) * STRAINS;
  for (long i = 0; i < count; i++) {
    double strain[STRAINS];
    for (int s = 0; s < STRAINS; s++) strain[s] = -0.0; /* the one start of a sum that costs nothing */
    for (int g = 0; g < SLOPES; g++) strain[STRAIN_OF(g)] += field[g * stride + i];
    for (int s = 0; s < STRAINS; s++) strains[i * STRAINS + s] = strain[s];
  }
}

/* `factors` holds, by term and mode, the factor of q and those of the drives in the first slots. */
static inline void combine(double *restrict q, const double *restrict factors, long terms,
                           const double *restrict weight, const double *restrict strain, long room) {
  for (int k = 0; k < MODES; k++) q[k] *= factors[k];
  for (long j = 1; j < terms; j++) {
    /* Were these not volatile, GCC 12 would load them together with the next slot's, even after the last. */
    const volatile double *slot = strain + (j - 1) * room * STRAINS;
    double own[STRAINS];
    for (int s = 0; s < STRAINS; s++) own[s] = slot[s];
    for (int k = 0; k < MODES; k++) {
      double drive = -0.0;
      for (int s = 0; s < STRAINS; s++) drive += weight[s * MODES + k] * own[s];
      q[k] += factors[j * MODES + k] * drive;
    }
  }
}

/* q becomes the sum `kept`, and `field` the flux of the sum `exerted` of that. A sum without terms is q. */
void relax(const int *restrict rows, const double *restrict weights, double *restrict modes,
           double *restrict field, long stride, double *restrict energy, const double *restrict strains,
           long room, const double *restrict kept, long kept_terms, const double *restrict exerted,
           long exerted_terms, long place, long offset, long count) {
  for (long i = 0; i < count; i++) {
    const long row = rows[offset + i];
    const double *weight = weights + row * STRAINS * MODES, *strain = strains + (place + i) * STRAINS;
    double *stored = modes + (offset + i) * MODES, q[MODES], stress[STRAINS], squares = 0;
    for (int k = 0; k < MODES; k++) q[k] = stored[k];
    if (kept_terms) {
      combine(q, kept + row * kept_terms * MODES, kept_terms, weight, strain, room);
      for (int k = 0; k < MODES; k++) stored[k] = q[k];
    }
#pragma omp simd reduction(+ : squares)
    for (int k = 0; k < MODES; k++) squares += q[k] * q[k];
    energy[i] = squares / 2;
    if (exerted_terms) combine(q, exerted + row * exerted_terms * MODES, exerted_terms, weight, strain, room);
    for (int s = 0; s < STRAINS; s++) {
      double sum = 0;
#pragma omp simd reduction(+ : sum)
      for (int k = 0; k < MODES; k++) sum += weight[s * MODES + k] * q[k];
      stress[s] = sum;
    }
    for (int g = 0; g < SLOPES; g++) field[g * stride + i] = stress[STRAIN_OF(g)];
  }
}
