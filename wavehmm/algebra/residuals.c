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
