/* The fewest memory modes that meet a given response, at LANES points at once. LANES and STRAINS are defined ahead.
 *
 * The matrices are so small that LAPACK would spend its time on calls. Here each point has one lane of a vector,
 * and nothing in a lane depends on the others.
 */
#include <float.h>
#include <math.h>

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));

enum { S = STRAINS, PORTS = 2 * S, MOST_SWEEPS = 50 };

#define EACH_LANE for (int l = 0; l < LANES; l++)
#define EACH(i, count) for (long i = 0; i < (count); i++)

static inline void rotate(lanes *first, lanes *second, const lanes *cosine, const lanes *sine) {
  const lanes a = *first, b = *second;
  *first = *cosine * a - *sine * b;
  *second = *sine * a + *cosine * b;
}

/* Jacobi's method on the upper triangle of `a`, (n, n). The rotations also act on `rows`, (n, width). */
static void diagonalize(long n, lanes *a, long width, lanes *rows) {
  for (int sweep = 0, turned = 1; turned && sweep < MOST_SWEEPS; sweep++) {
    turned = 0;
    EACH(q, n) EACH(p, q) {
      const lanes first = a[p * n + p], second = a[q * n + q], off = a[p * n + q];
      const lanes share = off / first * (off / second), gap = (second - first) / (2 * off);
      lanes tangent, cosine;
      long turns = 0;
#pragma omp simd reduction(| : turns)
      EACH_LANE {
        const long counts = (off[l] != 0) & !(fabs(share[l]) <= DBL_EPSILON * DBL_EPSILON);
        const double full = copysign(1, gap[l]) / (fabs(gap[l]) + sqrt(1 + gap[l] * gap[l]));
        tangent[l] = counts ? full : 0;
        cosine[l] = 1 / sqrt(1 + tangent[l] * tangent[l]);
        turns |= counts;
      }
      a[p * n + q] = (lanes){0};
      if (!turns) continue;
      turned = 1;
      const lanes sine = tangent * cosine;
      a[p * n + p] = first - tangent * off;
      a[q * n + q] = second + tangent * off;
      EACH(k, p) rotate(a + k * n + p, a + k * n + q, &cosine, &sine);
      for (long k = p + 1; k < q; k++) rotate(a + p * n + k, a + k * n + q, &cosine, &sine);
      for (long k = q + 1; k < n; k++) rotate(a + p * n + k, a + q * n + k, &cosine, &sine);
      EACH(k, width) rotate(rows + p * width + k, rows + q * width + k, &cosine, &sine);
    }
  }
}

/* The places of one lane's diagonal entries, from the least to the greatest */
static void sort_diagonal(long n, const lanes *a, int l, long *order) {
  EACH(i, n) {
    long j = i;
    for (; j && a[order[j - 1] * (n + 1)][l] > a[i * (n + 1)][l]; j--) order[j] = order[j - 1];
    order[j] = i;
  }
}

/* The symmetric matrix (n, n) with this upper triangle */
static void unpack(long n, const lanes *triangle, lanes *a) {
  EACH(i, n) for (long j = i; j < n; j++) a[i * n + j] = a[j * n + i] = *triangle++;
}

/* product (n, width) = a (n, n) times b, whose entries lie `down` and `across` apart */
static void multiply(long n, long width, const lanes *a, const lanes *b, long down, long across, lanes *product) {
  EACH(i, n) EACH(j, width) {
    lanes sum = {0};
    EACH(k, n) sum += a[i * n + k] * b[k * down + j * across];
    product[i * width + j] = sum;
  }
}

typedef struct {
  long count;
  const double *frequencies, *units, *filler; /* (count), (count, S) and (S, S) */
  const lanes *stiffness, *damping, *responses; /* the last is (2, count, S, S, real and imaginary part) */
  double allowed;
} Target;

/* Strike out the lanes of `good` whose modes miss the target, relative to their own (a + s beta)_eff in its
 * softest direction. */
static void judge(const Target *target, long modes, const lanes *rates, const lanes *ports, int *good) {
  EACH(f, target->count) {
    const double s = target->frequencies[f];
    lanes whole[S][S], real[S][PORTS] = {0}, imaginary[S][PORTS] = {0}, squares[2] = {0}, shift;
    EACH(i, S) EACH(j, S) {
      imaginary[i][j] = s * target->damping[i * S + j];
      whole[i][j] = target->stiffness[i * S + j] + imaginary[i][j] + target->filler[i * S + j];
    }
    EACH(k, modes) {
      const lanes ratio = rates[k] / s, gain = 1 / (1 + ratio), in_phase = 1 / (1 + ratio * ratio);
      EACH(i, S) EACH(j, PORTS) {
        const lanes residue = ports[k * PORTS + i] * ports[k * PORTS + j];
        real[i][j] += in_phase * residue;
        imaginary[i][j] += in_phase * ratio * residue;
        if (j < S) whole[i][j] += gain * residue;
      }
    }
    lanes scales[S];
    EACH(i, S) EACH_LANE scales[i][l] = 1 / sqrt(whole[i][i][l]);
    EACH(kind, 2) EACH(i, S) EACH(j, S) {
      const lanes *wanted = target->responses + 2 * (((kind * target->count + f) * S + i) * S + j);
      const double unit = target->units[f * S + i] * target->units[f * S + j];
      const lanes a = (real[i][kind * S + j] - unit * wanted[0]) * scales[i] * scales[j];
      const lanes b = (imaginary[i][kind * S + j] - unit * wanted[1]) * scales[i] * scales[j];
      squares[kind] += a * a + b * b;
    }
    EACH_LANE {
      good[l] &= squares[0][l] + squares[1][l] < INFINITY;
      shift[l] = sqrt(squares[0][l] > squares[1][l] ? squares[0][l] : squares[1][l]) / target->allowed;
    }
    /* The least eigenvalue exceeds the shift if all pivots of the shifted matrix are positive. */
    EACH(i, S) EACH(j, S) whole[i][j] *= scales[i] * scales[j];
    EACH(i, S) whole[i][i] -= shift;
    int any = 0;
    EACH(i, S) {
      EACH_LANE good[l] &= whole[i][i][l] > 0;
      for (long j = i + 1; j < S; j++)
        for (long k = j; k < S; k++) whole[j][k] -= whole[i][j] / whole[i][i] * whole[i][k];
    }
    EACH_LANE any |= good[l];
    if (!any) return;
  }
}

/* The number of points is a multiple of LANES. Each has its stiffness and damping in `instant`, and a row of `sums`.
 * That holds, after `skipped` of its `width` numbers: the responses, the upper triangles of the Gram matrix of
 * n fields and of its rated twin, and their ports. A point gets rate, weights and start of each mode in `modes`,
 * (points, n, 1 + PORTS), and their number in `counts`, which stays -1 if none suffices.
 * `scratch` has room for a point's input and 4 n (n + PORTS) more numbers, in each lane.
 */
void rebuild(long frequency_count, const double *frequencies, const double *units, const double *filler,
             double allowed, double least_share, double needed_share, double slowest, double fastest, long n,
             double *scratch, long points, long width, long skipped, const double *instant, const double *sums,
             double *modes, int *counts) {
  lanes *own = (lanes *)scratch, *responses = own + 2 * S * S, *a = responses + width - skipped;
  lanes *b = a + n * n, *basis = b + n * n, *rated = basis + n * n;
  lanes *ports = rated + n * n, *rotated = ports + n * PORTS, *rates = rotated + n * PORTS;
  const lanes *gram = responses + 4 * frequency_count * S * S;
  const Target target = {frequency_count, frequencies, units, filler, own, own + S * S, responses, allowed};
  const long triangle = n * (n + 1) / 2;
  long order[n + 1];

  for (long first = 0; first < points; first += LANES) {
    EACH(i, 2 * S * S) EACH_LANE own[i][l] = instant[(first + l) * 2 * S * S + i];
    EACH(i, width - skipped) EACH_LANE responses[i][l] = sums[(first + l) * width + skipped + i];

    /* An orthonormal basis, with the fields of the largest shares first */
    long fewest[LANES] = {0}, usable[LANES] = {0};
    unpack(n, gram, a);
    EACH(i, n) EACH(j, n) b[i * n + j] = (lanes){0} + (double)(i == j);
    diagonalize(n, a, n, b);
    EACH_LANE {
      sort_diagonal(n, a, l, order);
      EACH(i, n) {
        const long place = order[n - 1 - i];
        const double share = a[place * (n + 1)][l], scale = share > least_share ? 1 / sqrt(share) : 0;
        fewest[l] += share > needed_share;
        usable[l] += share > least_share;
        EACH(j, n) basis[i * n + j][l] = scale * b[place * n + j][l];
      }
    }
    unpack(n, gram + triangle, a);
    multiply(n, n, basis, a, n, 1, b);
    multiply(n, n, b, basis, 1, n, rated);
    multiply(n, PORTS, basis, gram + 2 * triangle, PORTS, 1, ports);

    EACH(count, n + 1) {
      int good[LANES], any = 0;
      EACH_LANE any |= good[l] = counts[first + l] < 0 && fewest[l] <= count && count <= usable[l];
      if (!any) continue;
      EACH(i, count) EACH(j, count) a[i * count + j] = rated[i * n + j];
      EACH(i, count * PORTS) rotated[i] = ports[i];
      diagonalize(count, a, PORTS, rotated);
      EACH(i, count) EACH_LANE {
        const double rate = a[i * (count + 1)][l];
        rates[i][l] = rate < slowest ? slowest : rate > fastest ? fastest : rate;
      }
      judge(&target, count, rates, rotated, good);
      EACH_LANE if (good[l]) {
        double *out = modes + (first + l) * n * (1 + PORTS);
        counts[first + l] = count;
        sort_diagonal(count, a, l, order);
        EACH(i, count) {
          *out++ = rates[order[i]][l];
          EACH(j, PORTS) *out++ = rotated[order[i] * PORTS + j][l];
        }
      }
    }
  }
}
