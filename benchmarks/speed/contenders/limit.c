/* RK4 in explicit vectors: across runs for the small model, and across ages for the large one. */
#include <math.h>
#include <stdint.h>
#include <string.h>

/* GCC splits vectors that are wider than the machine's very badly. */
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
#define AGES 16
#define PARTS (AGES / LANES)
#define MATRIX (AGES * PARTS)
typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
#define INLINE static inline __attribute__((always_inline))

/* One step of `size` vectors. SLOPES(half) must fill `slope` from `trial`. */
#define STAGE(size, half, weight, ahead)                 \
    SLOPES(half);                                        \
    _Pragma("GCC unroll 96") for (int i = 0; i < size; i++) { \
        total[i] += (weight) * slope[i];                 \
        trial[i] = y[i] + (ahead) * slope[i];            \
    }
#define STEP(size)                                                                                  \
    {                                                                                               \
        vec trial[size], total[size], slope[size];                                                  \
        memcpy(trial, y, sizeof y), memcpy(total, y, sizeof y);                                     \
        STAGE(size, 0, h / 6, h / 2) STAGE(size, 1, h / 3, h / 2) STAGE(size, 1, h / 3, h)          \
        STAGE(size, 2, h / 6, 0)                                                                    \
        memcpy(y, total, sizeof y);                                                                 \
    }

INLINE void small_slopes(const vec *y, vec r0, const double *c, vec *out) {
    double a = c[0], v = c[1], omega = c[2], kappa = c[3], gamma = c[4];
    vec others = y[5] + y[6], holders = y[7] + y[8], b = r0 * gamma * c[5];
    vec on_others = b * (others + holders), on_holders = b * others + r0 * gamma * c[6] * holders;
    vec fresh[4] = {on_others * y[0], on_others * y[1], on_holders * y[2], on_holders * y[3]};
    out[0] = kappa * y[9] - fresh[0];
    out[1] = kappa * y[10] - v * y[1] - fresh[1];
    out[2] = (1 - a) * v * (y[1] + y[3]) - omega * y[2] - fresh[2];
    out[3] = omega * (y[4] + y[2]) + kappa * y[11] - v * y[3] - fresh[3];
    out[4] = a * v * (y[1] + y[3]) + v * (y[10] + y[11]) - omega * y[4];
    for (int i = 0; i < 4; i++) out[5 + i] = fresh[i] - gamma * y[5 + i];
    out[9] = gamma * y[5] - kappa * y[9];
    out[10] = gamma * y[6] - (kappa + v) * y[10];
    out[11] = gamma * holders - (kappa + v) * y[11];
    out[12] = fresh[0] + fresh[1] + fresh[2] + fresh[3];
}

void small(int64_t runs, const double *theta, const double *state, const double *per_seed,
           const double *restrict c, double h, int64_t steps, double *found) {
    for (int64_t first = 0; first < runs; first += LANES) {
        vec y[13], r0, seed;
        for (int lane = 0; lane < LANES; lane++) {
            int64_t run = first + lane < runs ? first + lane : first;
            r0[lane] = theta[2 * run], seed[lane] = theta[2 * run + 1];
        }
        for (int i = 0; i < 13; i++) y[i] = state[i] + seed * per_seed[i];
#define SLOPES(half) small_slopes(trial, r0, c, slope)
        for (int64_t step = 0; step < steps; step++) STEP(13)
#undef SLOPES
        for (int lane = 0; lane < LANES && first + lane < runs; lane++) found[first + lane] = y[12][lane];
    }
}

/* Each compartment is PARTS vectors. `met` is the contact matrix of this half step, by column. */
#define Y(compartment) y[(compartment) * PARTS + p]
INLINE void large_slopes(const vec *y, double beta, const double *row, const vec *met, const double *c,
                         const vec *ifr, vec *out) {
    double e1 = c[0], e2 = c[1], mu = c[2], gate = row[4], seed = row[5];
    vec one[PARTS], other[PARTS], forces[2 * PARTS] = {{0}};
    for (int p = 0; p < PARTS; p++) one[p] = Y(3) + Y(5), other[p] = Y(7) + Y(9);
#pragma GCC unroll 16
    for (int j = 0; j < AGES; j++)
#pragma GCC unroll 8
        for (int p = 0; p < PARTS; p++) {
            forces[p] += met[PARTS * j + p] * one[j / LANES][j % LANES];
            forces[PARTS + p] += met[PARTS * j + p] * other[j / LANES][j % LANES];
        }
#pragma GCC unroll 8
    for (int p = 0; p < PARTS; p++) {
        vec s = Y(0), sv = Y(1), l1 = Y(2), i1 = Y(3), lv1 = Y(4), iv1 = Y(5);
        vec l2 = Y(6), i2 = Y(7), lv2 = Y(8), iv2 = Y(9);
        vec first = beta * forces[p], second = beta * c[7] * forces[PARTS + p];
        vec doses = ((const vec *)(row + 6))[p], root = s * s + doses * doses + 1;
        for (int lane = 0; lane < LANES; lane++) root[lane] = sqrt(root[lane]);
        vec vaccinated = s * doses / root, die = mu * ifr[p] * (i1 + i2 + c[5] * iv1 + c[6] * iv2);
        vec change[12] = {
            -(first + second) * s - vaccinated, vaccinated - (c[3] * first + c[4] * second) * sv,
            first * s - e1 * l1,                e1 * l1 - (mu + seed) * i1,
            c[3] * first * sv - e1 * lv1,       e1 * lv1 - (mu + seed) * iv1,
            second * s - e2 * l2,               e2 * l2 - mu * i2 + seed * i1,
            c[4] * second * sv - e2 * lv2,      e2 * lv2 - mu * iv2 + seed * iv1,
            mu * (i1 + iv1 + i2 + iv2) - die,   die};
#pragma GCC unroll 12
        for (int i = 0; i < 12; i++) out[PARTS * i + p] = gate * change[i];
    }
}

void large(int64_t runs, const double *theta, const vec *state, const vec *per_seed, const double *restrict c,
           double h, int64_t outputs, const int64_t *kept, const double *restrict rows,
           const vec *restrict met_by, const vec *restrict ifr, double *found) {
    for (int64_t run = 0; run < runs; run++) {
        vec y[12 * PARTS], met[3][MATRIX];
        double beta = theta[2 * run] * c[8];
        for (int i = 0; i < 12 * PARTS; i++) y[i] = state[i] + theta[2 * run + 1] * per_seed[i];
        for (int64_t step = 0, output = 0; output < outputs; step++) {
            /* A step starts with the matrix that the last one ended with. */
            if (step) memcpy(met[0], met[2], sizeof met[0]);
            for (int half = step > 0; half < 3; half++) {
                const double *w = rows + 22 * (2 * step + half);
                for (int i = 0; i < MATRIX; i++)
                    met[half][i] = w[0] * met_by[i] + w[1] * met_by[MATRIX + i] + w[2] * met_by[2 * MATRIX + i] +
                                   w[3] * met_by[3 * MATRIX + i];
            }
#define SLOPES(half) large_slopes(trial, beta, rows + 22 * (2 * step + half), met[half], c, ifr, slope)
            STEP(12 * PARTS)
            if (step + 1 == kept[output]) {
                double dead = 0;
                for (int age = 0; age < AGES; age++) dead += y[11 * PARTS + age / LANES][age % LANES];
                found[run * outputs + output++] = dead;
            }
        }
    }
}
