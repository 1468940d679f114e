/* The loops over the cells. `kernels.py` puts these sizes of the element before this text:

   DIM      the dimension of the reference cell      SPACE    the components of a gradient
   NODES    the basis functions of u in a cell       C_NODES  those of c
   POINTS   the quadrature points                    MAPS     1 if all cells are affine, or POINTS
   NODAL    whether c is continuous                  UNITS    the COMPONENTS basis matrices of c

   A `Real` holds a number for each of LANES consecutive cells, so that the processor's vector
   instructions serve them at once. A vector wider than its registers would go through memory.
*/

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double Real __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
static const double UNITS[COMPONENTS][SPACE][SPACE] = UNIT_ENTRIES;

#define FOR(i, n) _Pragma("GCC unroll 8") for (int i = 0; i < (n); i++)
#define FOR_POINTS for (int q = 0; q < POINTS; q++)
#define FOR_CELLS for (long cell = 0; cell < mesh->cells; cell += LANES)
#define INLINE static inline __attribute__((always_inline))
#define ZERO (-(Real){0}) /* unlike +0, this costs no addition */

/* Whether one value of c serves several points. */
#define AVERAGED (C_NODES < POINTS && !NODAL)
/* In the stiffness matrix, c at each point is at least this fraction of its maximum over the cell.
   A smaller value would be lost to rounding, and leave the matrix indefinite. */
#define LEAST_IN_CELL 1e-13

/* The cell is the last index of the arrays, whose rows are padded to the length `stride`. */
typedef struct {
  long cells, stride, c_size; /* c has c_size values for each component */
  const int *nodes, *c_nodes;
  const double *maps, *weights;
  const double (*basis)[NODES], (*table)[DIM][NODES]; /* by point: values and derivatives */
} Mesh;

/* A quadrature point's weight, and the gradient of each reference coordinate there. */
typedef struct {
  Real weight, map[DIM][SPACE];
} Point;

INLINE Point point(const Mesh *mesh, long cell, int q) {
  Point x = {*(const Real *)(mesh->weights + q * mesh->stride + cell)};
  FOR(d, DIM) FOR(s, SPACE) {
    long row = (d * SPACE + s) * MAPS + q % MAPS;
    x.map[d][s] = *(const Real *)(mesh->maps + row * mesh->stride + cell);
  }
  return x;
}

INLINE Real gather(const Mesh *mesh, const int *nodes, long cell, int i, const double *values) {
  Real result;
  FOR(lane, LANES) result[lane] = values[nodes[i * mesh->stride + cell + lane]];
  return result;
}

INLINE void scatter(const Mesh *mesh, const int *nodes, long cell, int i, Real part, double *sums) {
  int lanes = mesh->cells - cell < LANES ? mesh->cells - cell : LANES;
  for (int lane = 0; lane < lanes; lane++)
    sums[nodes[i * mesh->stride + cell + lane]] += part[lane];
}

/* u minus its first value in the cell, which avoids cancellation in a small gradient. */
INLINE void differences(const Mesh *mesh, long cell, const double *u, Real *local) {
  FOR(i, NODES) local[i] = gather(mesh, mesh->nodes, cell, i, u);
  FOR(i, NODES - 1) local[i + 1] -= local[0];
}

INLINE void gradient(const Mesh *mesh, int q, const Point *x, const Real *local, Real *g) {
  Real slopes[DIM];
  FOR(d, DIM) slopes[d] = ZERO;
  FOR(i, NODES - 1) FOR(d, DIM) slopes[d] += mesh->table[q][d][i + 1] * local[i + 1];
  FOR(s, SPACE) {
    g[s] = ZERO;
    FOR(d, DIM) g[s] += slopes[d] * x->map[d][s];
  }
}

/* Subtract a law's shift, by direction, point and cell, from the gradient of u. It may be null. */
INLINE void subtract(const Mesh *mesh, long cell, int q, const double *shift, Real *g) {
  if (shift) FOR(s, SPACE) g[s] -= *(const Real *)(shift + (s * POINTS + q) * mesh->stride + cell);
}

/* The coefficient of component k of c in the product a . c b. */
INLINE Real product(int k, const Real *a, const Real *b) {
  Real sum = ZERO;
  FOR(s, SPACE) FOR(t, SPACE) if (UNITS[k][s][t]) sum += UNITS[k][s][t] * a[s] * b[t];
  return sum;
}

/* The cell's values of each component of a function in the space of c. */
INLINE void gather_c(const Mesh *mesh, long cell, int count, const double *c,
                     Real (*local)[C_NODES]) {
  for (int k = 0; k < count; k++)
    FOR(i, C_NODES) local[k][i] = gather(mesh, mesh->c_nodes, cell, i, c + k * mesh->c_size);
}

INLINE Real at_point(const Mesh *mesh, int q, const Real *local) {
  if (!NODAL) return local[q % C_NODES];
  Real sum = ZERO;
  FOR(i, C_NODES) sum += mesh->basis[q][i] * local[i];
  return sum;
}

/* Add the part of point q to the integrals of flux . grad phi, for the first `count` phi. */
INLINE void add_tested(const Mesh *mesh, int q, const Real *flux, int count, Real *local) {
  for (int i = 0; i < count; i++) {
    Real sum = local[i];
    FOR(d, DIM) sum += flux[d] * mesh->table[q][d][i];
    local[i] = sum;
  }
}

/* Add the integrals of grad u . psi grad v, for each basis function psi of c. */
void add_products(const Mesh *mesh, const double *u, const double *v, const double *u_shift,
                  const double *v_shift, double *restrict sums) {
  FOR_CELLS {
    Real local_u[NODES], local_v[NODES], g[SPACE], h[SPACE], local[COMPONENTS][C_NODES] = {0};
    differences(mesh, cell, u, local_u);
    if (u != v) differences(mesh, cell, v, local_v);
    FOR_POINTS {
      Point x = point(mesh, cell, q);
      gradient(mesh, q, &x, local_u, g);
      if (u != v) gradient(mesh, q, &x, local_v, h);
      else FOR(s, SPACE) h[s] = g[s];
      subtract(mesh, cell, q, u_shift, g);
      subtract(mesh, cell, q, v_shift, h);
      FOR(k, COMPONENTS) {
        Real value = x.weight * product(k, g, h);
        if (NODAL) FOR(i, C_NODES) local[k][i] += mesh->basis[q][i] * value;
        else local[k][q % C_NODES] += value;
      }
    }
    for (int k = 0; k < COMPONENTS; k++)
      for (int i = 0; i < C_NODES; i++)
        scatter(mesh, mesh->c_nodes, cell, i, local[k][i], sums + k * mesh->c_size);
  }
}

/* Add the integrals of c grad u . grad phi, for each basis function phi of u. */
void add_outflow(const Mesh *mesh, const double *c, const double *u, const double *shift,
                 double *restrict sums) {
  FOR_CELLS {
    Real local_u[NODES], local_c[COMPONENTS][C_NODES], g[SPACE], local[NODES] = {0};
    differences(mesh, cell, u, local_u);
    gather_c(mesh, cell, COMPONENTS, c, local_c);
    FOR_POINTS {
      Point x = point(mesh, cell, q);
      Real flux[DIM] = {0};
      gradient(mesh, q, &x, local_u, g);
      subtract(mesh, cell, q, shift, g);
      FOR(k, COMPONENTS) {
        Real weighted = x.weight * at_point(mesh, q, local_c[k]);
        FOR(d, DIM) flux[d] += weighted * product(k, x.map[d], g);
      }
      add_tested(mesh, q, flux, NODES, local);
    }
    for (int i = 0; i < NODES; i++) scatter(mesh, mesh->nodes, cell, i, local[i], sums);
  }
}

/* Add element vectors, whose entries lie `stride` apart. */
void add_by_corner(const Mesh *mesh, long stride, const double *parts, double *restrict sums) {
  for (long cell = 0; cell < mesh->cells; cell++)
    FOR(i, NODES) sums[mesh->nodes[i * mesh->stride + cell]] += parts[i * stride + cell];
}

/* The integral of |g - target|^2, where g is |grad u|^2 summed over the loads. */
void mismatch(const Mesh *mesh, long loads, long size, const double *u, const double *shift,
              const double *target, double *result) {
  FOR_CELLS {
    Real local_u[NODES], local_c[COMPONENTS][C_NODES], g[SPACE], error[POINTS][COMPONENTS];
    gather_c(mesh, cell, COMPONENTS, target, local_c);
    FOR_POINTS FOR(k, COMPONENTS) error[q][k] = -at_point(mesh, q, local_c[k]);
    for (long load = 0; load < loads; load++) {
      differences(mesh, cell, u + load * size, local_u);
      FOR_POINTS {
        Point x = point(mesh, cell, q);
        gradient(mesh, q, &x, local_u, g);
        subtract(mesh, cell, q, shift, g);
        FOR(k, COMPONENTS) error[q][k] += product(k, g, g);
      }
    }
    Real sum = ZERO;
    FOR_POINTS FOR(k, COMPONENTS) sum += point(mesh, cell, q).weight * error[q][k] * error[q][k];
    for (int lane = 0; lane < LANES && cell + lane < mesh->cells; lane++) *result += sum[lane];
  }
}

/* The element matrices of C + B A^-1 Bt for `count` cells from `first`. Without u, B is zero.

   For a continuous c, B A^-1 Bt has a wider stencil than C. It is replaced by an upper bound, in
   which dc is eliminated at each point separately. `volumes` are those of the values of c.
*/
void matrices(const Mesh *mesh, long first, long count, const double *c, const double *inverse,
              const double *volumes, const double *u, const double *shift,
              double *restrict result) {
  for (long cell = first; cell < first + count; cell += LANES) {
    Real local_u[NODES], local_c[COMPONENTS][C_NODES], local_volumes[1][C_NODES];
    Real local_inverse[COMPONENTS][COMPONENTS][C_NODES], tested_B[COMPONENTS][NODES] = {0};
    gather_c(mesh, cell, COMPONENTS, c, local_c);
    if (!NODAL && C_NODES > 1) for (int lane = 0; lane < LANES; lane++) {
      double least = 0;
      FOR_POINTS least = __builtin_fmax(least, LEAST_IN_CELL * local_c[0][q % C_NODES][lane]);
      FOR_POINTS if (local_c[0][q % C_NODES][lane] < least) local_c[0][q % C_NODES][lane] = least;
    }
    if (u) {
      differences(mesh, cell, u, local_u);
      gather_c(mesh, cell, COMPONENTS * COMPONENTS, inverse, (Real(*)[C_NODES])local_inverse);
      if (NODAL) gather_c(mesh, cell, 1, volumes, local_volumes);
    }

    /* K is the coefficient in reference coordinates, and B[k] the flux's derivative by c_k. */
    Real K[POINTS][DIM][DIM] = {0};
    FOR_POINTS {
      Point x = point(mesh, cell, q);
      Real B[COMPONENTS][DIM], g[SPACE];
      FOR(k, COMPONENTS) {
        Real weighted = x.weight * at_point(mesh, q, local_c[k]);
        FOR(d, DIM) FOR(e, DIM) K[q][d][e] += weighted * product(k, x.map[d], x.map[e]);
      }
      if (!u) continue;
      gradient(mesh, q, &x, local_u, g);
      subtract(mesh, cell, q, shift, g);
      FOR(k, COMPONENTS) FOR(d, DIM) B[k][d] = x.weight * product(k, x.map[d], g);
      for (int k = 0; k < COMPONENTS; k++)
        if (AVERAGED) add_tested(mesh, q, B[k], NODES, tested_B[k]);
        else for (int l = 0; l < COMPONENTS; l++) {
          Real value = at_point(mesh, q, local_inverse[k][l]);
          if (NODAL) value *= at_point(mesh, q, local_volumes[0]) / x.weight;
          FOR(d, DIM) FOR(e, DIM) K[q][d][e] += value * B[k][d] * B[l][e];
        }
    }

    for (int i = 0; i < NODES; i++) { /* a row, up to the diagonal */
      Real row[NODES] = {0};
      FOR_POINTS {
        Real flux[DIM] = {0};
        FOR(d, DIM) FOR(e, DIM) flux[e] += mesh->table[q][d][i] * K[q][d][e];
        add_tested(mesh, q, flux, i + 1, row);
      }
      if (u && AVERAGED) for (int l = 0; l < COMPONENTS; l++) {
        Real response = ZERO;
        FOR(k, COMPONENTS) response += local_inverse[k][l][0] * tested_B[k][i];
        for (int j = 0; j <= i; j++) row[j] += response * tested_B[l][j];
      }
      for (int j = 0; j <= i; j++)
        *(Real *)(result + (i * NODES + j) * count + cell - first) =
          *(Real *)(result + (j * NODES + i) * count + cell - first) = row[j];
    }
  }
}
