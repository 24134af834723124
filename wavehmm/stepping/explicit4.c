/* The four passes of a step of explicit4.py, each after one force has been found.
 *
 * DIVIDES, LOADED and VELOCITIES are defined ahead. A stage changes the velocity at the rate `kick` a step:
 * that is `force` itself, or with DIVIDES -tau `weights` (`force` + `load`), where `load` needs LOADED.
 * Only with VELOCITIES does `stage_v` get the next stage's velocity.
 */
#if DIVIDES && LOADED
#define KICK(i) (-tau * weights[i] * (force[i] + load[i]))
#elif DIVIDES
#define KICK(i) (-tau * weights[i] * force[i])
#else
#define KICK(i) force[i]
#endif

void first(long size, const double *restrict weights, const double *restrict force,
           const double *restrict load, double *restrict u, double *restrict v, double *restrict stage_v,
           double tau) {
  for (long i = 0; i < size; i++) {
    const double kick = KICK(i);
    if (VELOCITIES) stage_v[i] = v[i] + 0.5 * kick;
    v[i] += 1.0 / 6 * kick;
    u[i] += 0.5 * tau * v[i];
  }
}

void second(long size, const double *restrict weights, const double *restrict force,
            const double *restrict load, const double *restrict u, const double *restrict v,
            double *restrict stage_v, double *restrict stage_u, double *restrict last_v, double tau) {
  for (long i = 0; i < size; i++) {
    const double kick = KICK(i);
    stage_u[i] = u[i] + tau / 24 * kick;
    if (VELOCITIES) {
      const double third_of_first = stage_v[i] - v[i];
      last_v[i] = v[i] - 0.5 * third_of_first - kick;
      stage_v[i] = v[i] + 0.25 * (third_of_first + kick);
    }
  }
}

void third(long size, const double *restrict weights, const double *restrict force,
           const double *restrict load, double *restrict u, double *restrict v, double *restrict stage_v,
           const double *restrict last_v, double tau) {
  for (long i = 0; i < size; i++) {
    const double kick = KICK(i);
    if (VELOCITIES) stage_v[i] = last_v[i] + 2 * kick;
    v[i] += 2.0 / 3 * kick;
    u[i] += 0.5 * tau * v[i];
  }
}

/* Returns 0 if all of v is finite. */
double fourth(long size, const double *restrict weights, const double *restrict force,
              const double *restrict load, double *restrict v, double tau) {
  int is_lost = 0;
  for (long i = 0; i < size; i++) {
    v[i] += 1.0 / 6 * KICK(i);
    is_lost |= v[i] - v[i] != 0;
  }
  return is_lost ? __builtin_inf() : 0;
}
