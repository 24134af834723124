/* The part of a matrix that couples no two nodes. COMPONENTS is defined ahead of this text.
 *
 * out = diagonal * u (or 0 without a diagonal), plus each of the `count` blocks times u at its node.
 */
void begin_product(long size, const double *restrict diagonal, long count, const int *restrict nodes,
                   const double *restrict blocks, const double *restrict u, double *restrict out) {
  if (diagonal)
    for (long i = 0; i < size; i++) out[i] = diagonal[i] * u[i];
  else
    for (long i = 0; i < size; i++) out[i] = 0;
  for (long k = 0; k < count; k++) {
    const long first = (long)nodes[k] * COMPONENTS;
    for (int c = 0; c < COMPONENTS; c++)
      for (int e = 0; e < COMPONENTS; e++) out[first + c] += *blocks++ * u[first + e];
  }
}
