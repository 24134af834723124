/* Sums of the internal variables q and of their drives, weight . D x, at `count` points.
 *
 * MODES, STRAINS, SLOPES, STRAIN_DIGITS, KEPT and EXERTED are defined ahead. D adds each of the gradient's
 * SLOPES entries to one strain: entry g to the one whose number is octal digit g of STRAIN_DIGITS.
 * `field` has its entries `stride` apart. `strains` holds D x by slot, point and strain, and the points of
 * this call lie from `place` on in each slot of `room` points.
 */
#define STRAIN_OF(g) (STRAIN_DIGITS >> 3 * (g) & 7)
#define TERMS (KEPT > EXERTED ? KEPT : EXERTED)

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

/* Mode k's sum. `factors` holds, by term and mode, the factor of q and those of the first slots' drives. */
static inline double sum_of(double q, int k, const double *restrict factors, int terms,
                            const double *restrict weight, const double *restrict strain) {
  if (!terms) return q;
  q *= factors[k];
#pragma GCC unroll 8
  for (int j = 1; j < terms; j++) {
    double drive = -0.0;
#pragma GCC unroll 8
    for (int s = 0; s < STRAINS; s++) drive += weight[s * MODES + k] * strain[(j - 1) * STRAINS + s];
    q += factors[j * MODES + k] * drive;
  }
  return q;
}

/* q becomes the sum `kept`, and `field` the flux of the sum `exerted` of that. They have KEPT and EXERTED
 * terms, and a sum without terms is q. */
void relax(const int *restrict rows, const double *restrict weights, double *restrict modes,
           double *restrict field, long stride, double *restrict energy, const double *restrict strains,
           long room, const double *restrict kept, const double *restrict exerted, long place, long offset,
           long count) {
  for (long i = 0; i < count; i++) {
    const long row = rows[offset + i];
    const double *weight = weights + row * STRAINS * MODES;
    /* Were these not volatile, GCC 12 might load them together with the next slot's, even after the last. */
    const volatile double *slots = strains + (place + i) * STRAINS;
    double strain[TERMS * STRAINS + 1];
    for (int j = 0; j < TERMS - 1; j++)
      for (int s = 0; s < STRAINS; s++) strain[j * STRAINS + s] = slots[j * room * STRAINS + s];
    double *q = modes + (offset + i) * MODES, stress[STRAINS] = {0}, squares = 0;
    for (int k = 0; k < MODES; k++) {
      const double next = sum_of(q[k], k, kept + row * KEPT * MODES, KEPT, weight, strain);
      const double acting = sum_of(next, k, exerted + row * EXERTED * MODES, EXERTED, weight, strain);
      for (int s = 0; s < STRAINS; s++) stress[s] += weight[s * MODES + k] * acting;
      if (KEPT || !EXERTED) squares += next * next;
      if (KEPT) q[k] = next;
    }
    for (int g = 0; g < SLOPES; g++) field[g * stride + i] = stress[STRAIN_OF(g)];
    energy[i] = squares / 2;
  }
}
