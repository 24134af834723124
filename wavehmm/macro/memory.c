/* One midpoint step of q' + rate q = weight . grad v at `count` points, with MODES and DIM defined ahead.
 *
 * A row of `table` holds 1 / (1 + tau rate / 2) for each mode, then the weights by axis and mode.
 * `field` brings the gradient of v, components `stride` apart, and leaves with the flux that the new q
 * will exert over the next step. With half_step = 0 the modes stay as they are.
 */
void relax(const int *restrict rows, const double *restrict table, double *restrict modes,
           double *restrict field, long stride, double *restrict energy, double half_step,
           long offset, long count) {
  const double moves = half_step > 0;
  for (long i = 0; i < count; i++) {
    const double *decay = table + (long)rows[offset + i] * (DIM + 1) * MODES, *weight = decay + MODES;
    double *q = modes + (offset + i) * MODES, strain[DIM], flux[DIM] = {0}, squares = 0;
    for (int a = 0; a < DIM; a++) strain[a] = half_step * field[a * stride + i];
    for (int k = 0; k < MODES; k++) {
      double driven = q[k];
      for (int a = 0; a < DIM; a++) driven += weight[a * MODES + k] * strain[a];
      const double next = q[k] + moves * 2 * (decay[k] * driven - q[k]);
      for (int a = 0; a < DIM; a++) flux[a] += weight[a * MODES + k] * (decay[k] * next);
      squares += next * next;
      q[k] = next;
    }
    for (int a = 0; a < DIM; a++) field[a * stride + i] = flux[a];
    energy[i] = squares / 2;
  }
}
