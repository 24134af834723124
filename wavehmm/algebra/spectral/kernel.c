/* out += the product of u with the matrix of one term, by sum factorization on LANES elements at once.
 *
 * LINE (nodes along an edge), DIM, COMPONENTS, STRAINS, LANES and these are defined ahead of this text:
 *   STRAIN_OF      for each component and axis, the strain that this slope adds to
 *   TENSOR_PLACES  for each entry of the tensor, which of a point's stored numbers it is
 *   MAP_PLACES     likewise for the map (direction, axis), unless HAS_MAP is 0 and the map is the identity
 * In these three, -1 stands for none. A point stores TENSOR_SIZE and MAP_SIZE numbers, and IS_LARGE says that
 * the data do not stay in the cache.
 *
 * A node's components stand together. `starts` (batch, node) gives the first of LANES neighbouring nodes, or
 * else ~k, where row k of `scattered` lists them. `places` (batch, 4) says where a batch's tensors begin and
 * how far apart those of its points lie, which is 0 if they are equal, and then the same for its maps.
 */
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));

#define HALF (LINE / 2)
#define UPPER_HALF ((LINE + 1) / 2)
#define SLICE (DIM == 1 ? 1 : DIM == 2 ? LINE : LINE * LINE)
#define NODES (LINE * SLICE)
#define INLINE static inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#define AHEAD 128 /* of the tensors and maps in use, in vectors */
#define UNROLLED _Pragma("GCC unroll 32") for

/* The points lie symmetrically, so even and odd parts go their own ways, for half the work. */
typedef double folded[2][UPPER_HALF][UPPER_HALF];

INLINE void along_a_line(const folded matrix, const lanes *in, int stride, lanes *out, int out_stride, int adds) {
  lanes even[UPPER_HALF], odd[UPPER_HALF];
  UNROLLED(int j = 0; j < HALF; j++) {
    const lanes near = in[j * stride], far = in[(LINE - 1 - j) * stride];
    even[j] = near + far, odd[j] = near - far;
  }
  if (LINE % 2) even[UPPER_HALF - 1] = in[HALF * stride];
  UNROLLED(int i = 0; i < UPPER_HALF; i++) {
    lanes *near = out + i * out_stride, *far = out + (LINE - 1 - i) * out_stride;
    lanes of_odd = matrix[1][i][0] * odd[0];
    UNROLLED(int j = 1; j < HALF; j++) of_odd += matrix[1][i][j] * odd[j];
    if (i == HALF) {
      *near = adds ? *near + of_odd : of_odd;
      break;
    }
    lanes of_even = matrix[0][i][0] * even[0];
    UNROLLED(int j = 1; j < UPPER_HALF; j++) of_even += matrix[0][i][j] * even[j];
    *near = adds ? *near + (of_odd + of_even) : of_odd + of_even;
    *far = adds ? *far + (of_odd - of_even) : of_odd - of_even;
  }
}

INLINE void gather(int start, const int *scattered, const double *restrict u, lanes *restrict out) {
  if (start < 0) {
    const int *nodes = scattered + (long)~start * LANES;
    UNROLLED(int c = 0; c < COMPONENTS; c++) {
      lanes value;
      UNROLLED(int l = 0; l < LANES; l++) value[l] = u[(long)nodes[l] * COMPONENTS + c];
      out[c] = value;
    }
  } else if (COMPONENTS == 1) {
    *out = *(const lanes *)(u + start);
  } else {
    const double *run = u + (long)start * COMPONENTS;
#pragma omp simd
    for (int l = 0; l < LANES; l++)
      UNROLLED(int c = 0; c < COMPONENTS; c++) ((double *)(out + c))[l] = run[l * COMPONENTS + c];
  }
}

INLINE void scatter(int start, const int *scattered, const lanes *restrict in, double *restrict out) {
  if (start < 0) {
    const int *nodes = scattered + (long)~start * LANES;
    UNROLLED(int l = 0; l < LANES; l++)
      UNROLLED(int c = 0; c < COMPONENTS; c++) out[(long)nodes[l] * COMPONENTS + c] += in[c][l];
  } else if (COMPONENTS == 1) {
    *(lanes *)(out + start) += *in;
  } else {
    double *run = out + (long)start * COMPONENTS;
#pragma omp simd
    for (int l = 0; l < LANES; l++)
      UNROLLED(int c = 0; c < COMPONENTS; c++) run[l * COMPONENTS + c] += ((const double *)(in + c))[l];
  }
}

/* The slopes of one point along the reference directions become its flux through them. */
INLINE void respond(const lanes *tensor, const lanes *map, double weight, lanes slopes[COMPONENTS][DIM]) {
  static const int strain_of[COMPONENTS][DIM] = STRAIN_OF, in_tensor[STRAINS][STRAINS] = TENSOR_PLACES;
  static const int in_map[DIM][DIM] = MAP_PLACES;
  const lanes nothing = -(lanes){0}; /* the one start of a sum that costs nothing */
  lanes strain[STRAINS], stress[STRAINS];
  UNROLLED(int s = 0; s < STRAINS; s++) strain[s] = stress[s] = nothing;
  UNROLLED(int c = 0; c < COMPONENTS; c++) UNROLLED(int a = 0; a < DIM; a++) UNROLLED(int r = 0; r < DIM; r++)
    if (strain_of[c][a] >= 0 && in_map[r][a] >= 0)
      strain[strain_of[c][a]] += HAS_MAP ? map[in_map[r][a]] * slopes[c][r] : slopes[c][r];
  UNROLLED(int s = 0; s < STRAINS; s++) UNROLLED(int t = 0; t < STRAINS; t++)
    if (in_tensor[s][t] >= 0) stress[s] += tensor[in_tensor[s][t]] * (weight * strain[t]);
  UNROLLED(int c = 0; c < COMPONENTS; c++) UNROLLED(int r = 0; r < DIM; r++) {
    slopes[c][r] = nothing;
    UNROLLED(int a = 0; a < DIM; a++)
      if (strain_of[c][a] >= 0 && in_map[r][a] >= 0)
        slopes[c][r] += HAS_MAP ? map[in_map[r][a]] * stress[strain_of[c][a]] : stress[strain_of[c][a]];
  }
}

/* The processor does not foresee a batch's many short runs by itself. The batch before has met their first
 * cache line, so this takes the lines in which they end. */
INLINE void fetch_ahead(int start, const int *scattered, const double *values) {
  if (start >= 0)
    UNROLLED(int c = 1; c <= COMPONENTS; c++) PREFETCH(values + (long)start * COMPONENTS + c * LANES - 1);
  if (DIM == 3 && start < 0)
    UNROLLED(int l = 0; l < LANES; l++) PREFETCH(values + (long)scattered[(long)~start * LANES + l] * COMPONENTS);
}

/* `lines` holds the folded matrix of derivatives and then its transpose. `work` has room for the values and
 * the first direction's slopes of a batch. The other directions go slice by slice, within the fastest cache. */
void add_product(long batches, const int *restrict starts, const int *restrict scattered,
                 const int *restrict places, const double *restrict tensors, const double *restrict maps,
                 const double *restrict lines, const double *restrict weights, double *restrict work,
                 const double *restrict u, double *restrict out) {
  const folded *forth = (const folded *)lines, *back = forth + 1;
  lanes (*values)[SLICE][2][COMPONENTS] = (void *)work;
  const int across = SLICE * 2 * COMPONENTS, apart = 2 * COMPONENTS;
  for (long b = 0; b < batches; b++, starts += NODES, places += 4) {
    for (int q = 0; q < SLICE; q++) {
      UNROLLED(int i = 0; i < LINE; i++) gather(starts[i * SLICE + q], scattered, u, values[i][q][0]);
      for (int c = 0; c < COMPONENTS; c++)
        along_a_line(*forth, &values[0][q][0][c], across, &values[0][q][1][c], across, 0);
    }
    const lanes *tensor = (const lanes *)tensors + places[0], *map = (const lanes *)maps + places[2];
    for (int i = 0; i < LINE; i++) {
      lanes inner[DIM][COMPONENTS][SLICE] __attribute__((aligned(8 * LANES)));
      for (int c = 0; c < COMPONENTS; c++)
        for (int k = 0; k < SLICE / LINE; k++) {
          along_a_line(*forth, &values[i][k * LINE][0][c], apart, &inner[DIM - 1][c][k * LINE], 1, 0);
          if (DIM == 3) along_a_line(*forth, &values[i][k][0][c], LINE * apart, &inner[DIM / 2][c][k], LINE, 0);
        }
      for (int q = 0; q < SLICE; q++, tensor += places[1], map += places[3]) {
        if (IS_LARGE) {
          const int next = starts[(b + 1 < batches) * NODES + i * SLICE + q];
          fetch_ahead(next, scattered, u), fetch_ahead(next, scattered, out);
          if (places[1]) UNROLLED(int k = 0; k < TENSOR_SIZE; k++) PREFETCH(tensor + AHEAD + k);
          if (places[3]) UNROLLED(int k = 0; k < MAP_SIZE; k++) PREFETCH(map + AHEAD + k);
        }
        lanes slopes[COMPONENTS][DIM];
        UNROLLED(int c = 0; c < COMPONENTS; c++)
          UNROLLED(int r = 0; r < DIM; r++) slopes[c][r] = r ? inner[r][c][q] : values[i][q][1][c];
        respond(tensor, map, weights[i * SLICE + q], slopes);
        UNROLLED(int c = 0; c < COMPONENTS; c++)
          UNROLLED(int r = 0; r < DIM; r++) *(r ? &inner[r][c][q] : &values[i][q][1][c]) = slopes[c][r];
      }
      for (int c = 0; c < COMPONENTS; c++) {
        for (int k = 0; k < SLICE / LINE; k++)
          along_a_line(*back, &inner[DIM - 1][c][k * LINE], 1, &values[i][k * LINE][0][c], apart, 0);
        for (int k = 0; k < (DIM == 3 ? LINE : 0); k++)
          along_a_line(*back, &inner[DIM / 2][c][k], LINE, &values[i][k][0][c], LINE * apart, 1);
      }
    }
    for (int q = 0; q < SLICE; q++) {
      for (int c = 0; c < COMPONENTS; c++)
        along_a_line(*back, &values[0][q][1][c], across, &values[0][q][0][c], across, DIM > 1);
      UNROLLED(int i = 0; i < LINE; i++) scatter(starts[i * SLICE + q], scattered, values[i][q][0], out);
    }
  }
}
