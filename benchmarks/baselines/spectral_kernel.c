// Spectral elements with N Lobatto points a side and a full tensor at each, eight elements at a time.
typedef double lanes __attribute__((vector_size(64), aligned(8)));

static void apply(long batches, long size, const int *dofs, const double (*d)[N], const lanes *c,
                  const double *u, double *out) {
  for (long i = 0; i < size; i++) out[i] = 0;
  for (long b = 0; b < batches; b++, dofs += 8 * N * N, c += 3 * N * N) {
    lanes x[N][N], f[N][N], g[N][N];
    for (int i = 0; i < N * N; i++) {
      lanes t;
      for (int l = 0; l < 8; l++) t[l] = u[dofs[8 * i + l]];
      x[i / N][i % N] = t;
    }
    for (int i = 0; i < N; i++)
      for (int j = 0; j < N; j++) {
        lanes p = {0}, q = {0};
        for (int k = 0; k < N; k++) p += d[i][k] * x[k][j], q += d[j][k] * x[i][k];
        const lanes *a = c + 3 * (i * N + j);
        f[i][j] = a[0] * p + a[1] * q, g[i][j] = a[1] * p + a[2] * q;
      }
    for (int i = 0; i < N; i++)
      for (int j = 0; j < N; j++) {
        lanes p = {0}, q = {0};
        for (int k = 0; k < N; k++) p += d[k][i] * f[k][j], q += d[k][j] * g[i][k];
        p += q;
        for (int l = 0; l < 8; l++) out[dofs[8 * (i * N + j) + l]] += p[l];
      }
  }
}

// Leapfrog from rest, with the correction of order 4 from its modified equation. scale is -tau^2 / mass.
void march(long steps, long batches, long size, const int *dofs, const double (*d)[N], const lanes *c,
           const double *restrict scale, double *restrict u, double *restrict du, double *restrict w,
           double *restrict z) {
  for (long n = 0; n < steps; n++) {
    const double share = n ? 1 : 0.5;
    apply(batches, size, dofs, d, c, u, w);
    for (long i = 0; i < size; i++) w[i] *= scale[i];
    apply(batches, size, dofs, d, c, w, z);
    for (long i = 0; i < size; i++) u[i] += du[i] += share * (w[i] + scale[i] * z[i] / 12);
  }
}
