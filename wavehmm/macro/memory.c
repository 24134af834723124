/* One midpoint step of q' + rate q = weight . D v at `count` points.
 *
 * MODES, STRAINS, SLOPES and STRAIN_DIGITS are defined ahead. D adds each of the gradient's SLOPES entries to
 * one strain: entry g to the one whose number is octal digit g of STRAIN_DIGITS.
 * A row of `table` holds 1 / (1 + tau rate / 2) for each mode, then the weights by strain and mode.
 * `field` brings the gradient of v, entries `stride` apart, and leaves with the flux that the new q
 * will exert over the next step. With half_step = 0 the modes stay as they are.
 */
#define STRAIN_OF(g) (STRAIN_DIGITS >> 3 * (g) & 7)

void relax(const int *restrict rows, const double *restrict table, double *restrict modes,
           double *restrict field, long stride, double *restrict energy, double half_step,
           long offset, long count) {
  const double moves = half_step > 0;
  for (long i = 0; i < count; i++) {
    const double *decay = table + (long)rows[offset + i] * (STRAINS + 1) * MODES, *weight = decay + MODES;
    double *q = modes + (offset + i) * MODES, strain[STRAINS], stress[STRAINS] = {0}, squares = 0;
    for (int s = 0; s < STRAINS; s++) strain[s] = -0.0; /* the one start of a sum that costs nothing */
    for (int g = 0; g < SLOPES; g++) strain[STRAIN_OF(g)] += half_step * field[g * stride + i];
    for (int k = 0; k < MODES; k++) {
      double driven = q[k];
      for (int s = 0; s < STRAINS; s++) driven += weight[s * MODES + k] * strain[s];
      const double next = q[k] + moves * 2 * (decay[k] * driven - q[k]);
      for (int s = 0; s < STRAINS; s++) stress[s] += weight[s * MODES + k] * (decay[k] * next);
      squares += next * next;
      q[k] = next;
    }
    for (int g = 0; g < SLOPES; g++) field[g * stride + i] = stress[STRAIN_OF(g)];
    energy[i] = squares / 2;
  }
}
