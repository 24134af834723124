/* Between nodal values and quadrature points, for LANES elements at once.
 *
 * DOFS, POINTS, DIM, COMPONENTS, LINE and LANES are defined ahead of this text. A node's components stand together.
 * Arrays at points are laid out [batch][point][lane] and hold batches first to last - 1. Their components lie
 * `stride` doubles apart, those of a gradient by component of u and then by axis.
 * LINE is 0, or else the points are the nodes, LINE of them along each edge, and `slopes` are those of an edge.
 * Geometry has `distinct` points for each element: 1 on an affine mesh, else POINTS.
 */
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));

/* The k-th of the nodes that have a value at point q, or a slope in direction r, and that value or slope. */
#if LINE
#define APART(r) (DIM - (r) == 1 ? 1 : DIM - (r) == 2 ? LINE : LINE * LINE)
#define VALUES 1
#define VALUE_NODE(q, k) (q)
#define VALUE(q, k) 1
#define SLOPES LINE
#define SLOPE_NODE(r, q, k) ((q) + ((k) - (q) / APART(r) % LINE) * APART(r))
#define SLOPE(r, q, k) slopes[(q) / APART(r) % LINE * LINE + (k)]
#else
#define VALUES DOFS
#define VALUE_NODE(q, k) (k)
#define VALUE(q, k) basis[(q) * DOFS + (k)]
#define SLOPES DOFS
#define SLOPE_NODE(r, q, k) (k)
#define SLOPE(r, q, k) slopes[((r) * POINTS + (q)) * DOFS + (k)]
#endif

static inline void gather(const int *restrict dofs, const double *restrict nodal, lanes *restrict local) {
  for (int i = 0; i < DOFS; i++) {
    lanes value;
    for (int l = 0; l < LANES; l++) value[l] = nodal[(long)dofs[l * DOFS + i] * COMPONENTS];
    local[i] = value;
  }
}

static inline void scatter(const int *restrict dofs, const lanes *restrict local, double *restrict nodal) {
  for (int i = 0; i < DOFS; i++)
    for (int l = 0; l < LANES; l++) nodal[(long)dofs[l * DOFS + i] * COMPONENTS] += local[i][l];
}

void values(const int *dofs, const double *basis, const double *nodal, double *out, long stride,
            long first, long last) {
  lanes local[DOFS], *at = (lanes *)out;
  for (long b = first; b < last; b++, at += POINTS)
    for (int c = 0; c < COMPONENTS; c++) {
      gather(dofs + b * LANES * DOFS, nodal + c, local);
      for (int q = 0; q < POINTS; q++) {
        lanes sum = {0};
        for (int k = 0; k < VALUES; k++) sum += VALUE(q, k) * local[VALUE_NODE(q, k)];
        at[c * stride / LANES + q] = sum;
      }
    }
}

void gradients(const int *dofs, const double *slopes, const double *inverses, long distinct,
               const double *nodal, double *out, long stride, long first, long last) {
  lanes local[DOFS], *at = (lanes *)out;
  for (long b = first; b < last; b++, at += POINTS)
    for (int c = 0; c < COMPONENTS; c++) {
      gather(dofs + b * LANES * DOFS, nodal + c, local);
      for (int q = 0; q < POINTS; q++) {
        const lanes *inverse = (const lanes *)inverses + (b * distinct + (distinct > 1 ? q : 0)) * DIM * DIM;
        lanes reference[DIM] = {{0}};
        for (int k = 0; k < SLOPES; k++)
          for (int r = 0; r < DIM; r++) reference[r] += SLOPE(r, q, k) * local[SLOPE_NODE(r, q, k)];
        for (int a = 0; a < DIM; a++) {
          lanes sum = {0};
          for (int r = 0; r < DIM; r++) sum += inverse[r * DIM + a] * reference[r];
          at[(c * DIM + a) * stride / LANES + q] = sum;
        }
      }
    }
}

/* nodal += the integral of density times each basis function */
void add_load(const int *dofs, const double *basis, const double *weights, const double *sizes, long distinct,
              const double *density, long stride, double *nodal, long first, long last) {
  const lanes *at = (const lanes *)density, *size = (const lanes *)sizes;
  for (long b = first; b < last; b++, at += POINTS)
    for (int c = 0; c < COMPONENTS; c++) {
      lanes local[DOFS] = {{0}};
      for (int q = 0; q < POINTS; q++) {
        const long place = b * distinct + (distinct > 1 ? q : 0);
        const lanes weighted = weights[q] * size[place] * at[c * stride / LANES + q];
        for (int k = 0; k < VALUES; k++) local[VALUE_NODE(q, k)] += VALUE(q, k) * weighted;
      }
      scatter(dofs + b * LANES * DOFS, local, nodal + c);
    }
}

/* nodal += the integral of flux times each basis function's gradient */
void add_flux(const int *dofs, const double *slopes, const double *inverses, const double *weights,
              const double *sizes, long distinct, const double *flux, long stride, double *nodal,
              long first, long last) {
  const lanes *at = (const lanes *)flux, *size = (const lanes *)sizes;
  for (long b = first; b < last; b++, at += POINTS)
    for (int c = 0; c < COMPONENTS; c++) {
      lanes local[DOFS] = {{0}};
      for (int q = 0; q < POINTS; q++) {
        const long place = b * distinct + (distinct > 1 ? q : 0);
        const lanes *inverse = (const lanes *)inverses + place * DIM * DIM;
        for (int r = 0; r < DIM; r++) {
          lanes sum = {0};
          for (int a = 0; a < DIM; a++) sum += inverse[r * DIM + a] * at[(c * DIM + a) * stride / LANES + q];
          sum *= weights[q] * size[place];
          for (int k = 0; k < SLOPES; k++) local[SLOPE_NODE(r, q, k)] += SLOPE(r, q, k) * sum;
        }
      }
      scatter(dofs + b * LANES * DOFS, local, nodal + c);
    }
}

/* These two take nodes first to last - 1 in place of batches. */
void values_at_nodes(const double *restrict nodal, double *restrict out, long stride, long first, long last) {
  for (long i = first; i < last; i++)
    for (int c = 0; c < COMPONENTS; c++) out[c * stride + i - first] = nodal[i * COMPONENTS + c];
}

void add_load_at_nodes(const double *restrict weights, const double *restrict density, long stride,
                       double *restrict nodal, long first, long last) {
  for (long i = first; i < last; i++)
    for (int c = 0; c < COMPONENTS; c++) nodal[i * COMPONENTS + c] += weights[i] * density[c * stride + i - first];
}

double integral(const double *weights, const double *sizes, long distinct, const double *density,
                long first, long last) {
  const lanes *at = (const lanes *)density, *size = (const lanes *)sizes;
  lanes sums = {0};
  for (long b = first; b < last; b++, at += POINTS)
    for (int q = 0; q < POINTS; q++) sums += weights[q] * size[b * distinct + (distinct > 1 ? q : 0)] * at[q];
  double sum = 0;
  for (int l = 0; l < LANES; l++) sum += sums[l];
  return sum;
}
