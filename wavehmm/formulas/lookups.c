/* Signals and grids in the loops of c_code.py. Each function does what the `values` of its table does.
 * The int arguments are literals at every call, so the compiler drops the branches and loops on them.
 */
#define INLINE static inline __attribute__((always_inline))

/* `span` holds the first and the last time that count as inside. */
INLINE double signal_at(const double *times, const double *cubics, const double *span, int pieces,
                        int is_even, int order, double t) {
  int i = 0;
  if (is_even) { /* The guess is off by one piece at most. */
    const double guess = (t - times[0]) * (pieces / (times[pieces] - times[0]));
    i = guess > 0 ? guess < pieces - 1 ? guess : pieces - 1 : 0;
    i += ((t >= times[i + 1]) & (i < pieces - 1)) - ((t < times[i]) & (i > 0));
  } else
    for (int count = pieces; count > 1; count -= count / 2) i += t >= times[i + count / 2] ? count / 2 : 0;
  const double s = t - times[i];
  const double a = cubics[4 * i], b = cubics[4 * i + 1], c = cubics[4 * i + 2], d = cubics[4 * i + 3];
  const double value = order == 0   ? ((d * s + c) * s + b) * s + a
                       : order == 1 ? (3 * d * s + 2 * c) * s + b
                       : order == 2 ? 6 * d * s + 2 * c
                                    : 6 * d + 0 * s;
  return (t < span[0]) | (t > span[1]) ? 0.0 : value;
}

INLINE double sample(const void *samples, int type, long i) {
  return type == 0   ? ((const unsigned char *)samples)[i]
         : type == 1 ? ((const unsigned short *)samples)[i]
         : type == 2 ? ((const short *)samples)[i]
         : type == 3 ? ((const float *)samples)[i]
                     : ((const double *)samples)[i];
}

/* Bit k of `derived` asks for the derivative along axis k. */
INLINE double grid_at(const void *samples, const double (*axes)[4], int type, int dimension, int derived,
                      const double *point) {
  double shares[3], corners[8];
  long strides[3], first = 0, stride = 1;
  int inside = 1;
  for (int k = dimension - 1; k >= 0; k--) {
    const double last = axes[k][2], slack = axes[k][3];
    double position = (point[k] - axes[k][0]) * axes[k][1];
    inside &= (position >= -slack) & (position <= last + slack);
    position = position > 0 ? position < last ? position : last : 0;
    const long cell = position < last ? position : last - 1;
    shares[k] = position - cell;
    strides[k] = stride;
    first += cell * stride;
    stride *= (long)last + 1;
  }
  for (int corner = 0; corner < 1 << dimension; corner++) {
    long i = first;
    for (int k = 0; k < dimension; k++) i += (corner >> k & 1) * strides[k];
    corners[corner] = sample(samples, type, i);
  }
  for (int k = dimension - 1; k >= 0; k--)
    for (int corner = 0; corner < 1 << k; corner++) {
      const double rise = corners[corner + (1 << k)] - corners[corner];
      corners[corner] = derived >> k & 1 ? rise * axes[k][1] : corners[corner] + shares[k] * rise;
    }
  return inside ? corners[0] : NAN;
}
