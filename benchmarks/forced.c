// The Falling Creek example written by hand, as the baseline of forced.py: Dormand-Prince 5(4) on eight members
// at a time, which begin each day together. It has no bounds, statuses or reducers.
#include <stdint.h>
#include <string.h>

#ifdef __AVX512F__
enum { WIDTH = 8 };
#else
enum { WIDTH = 4 };
#endif
enum { TEAM = 8, PARTS = TEAM / WIDTH };
typedef double reals __attribute__((vector_size(8 * WIDTH)));
typedef int64_t flags __attribute__((vector_size(8 * WIDTH)));
typedef struct { reals N, A; } pair;
typedef struct { reals supply, growth, loss, returned, left, step; pair y, k[7]; } lakes;

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); i++)

// Six rows give the stages, and the last the error.
static const double WEIGHTS[7][7] = {
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
    {71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40}};

INLINE reals all(double x) { return (reals){0} + x; }
INLINE reals either(flags first, reals a, reals b) { return (reals)(((flags)a & first) | ((flags)b & ~first)); }
INLINE reals size(reals x) { return (reals)((flags)x & INT64_MAX); }

INLINE pair rates(const lakes *l, pair y, double flush) {
  reals uptake = l->growth * y.N / (y.N + 10) * y.A;
  return (pair){l->supply - flush * y.N + l->returned * y.A - uptake, uptake - (l->loss + flush) * y.A};
}

INLINE pair combine(const lakes *l, int row) {
  pair sum = {WEIGHTS[row][0] * l->k[0].N, WEIGHTS[row][0] * l->k[0].A};
  FOR(j, row + 1) if (j && WEIGHTS[row][j]) sum.N += WEIGHTS[row][j] * l->k[j].N, sum.A += WEIGHTS[row][j] * l->k[j].A;
  return sum;
}

// 0.9 error^-0.1 within 0.2 and 8. A number's bits are nearly its logarithm.
INLINE reals growth_of_step(reals error) {
  flags unit = (flags)all(1), distance = unit - (flags)error;
  reals factor = 0.9 * (reals)(unit + (distance >> 4) + (distance >> 5) + (distance >> 7));
  return either(factor < 0.2, all(0.2), either(factor > 8, all(8), factor));
}

// `inputs` has a row of n for each of load, growth, loss and recycled. n is a multiple of 8.
void run(long n, long days, const double *flush, const double *phosphorus, const double *warmth,
         const double *inputs, double rtol, double *algae) {
  for (long first = 0; first < n; first += TEAM) {
    lakes team[PARTS];
    reals given[4][PARTS];
    FOR(row, 4) memcpy(given[row], inputs + row * n + first, sizeof given[row]);
    FOR(p, PARTS) team[p] = (lakes){.loss = given[2][p], .returned = given[2][p] * given[3][p], .step = all(0.1),
                                    .y = {all(15), all(5)}};
    for (long day = 0; day < days; day++) {
      FOR(p, PARTS) {
        lakes *l = team + p;
        l->supply = given[0][p] * (flush[day] * phosphorus[day]), l->growth = given[1][p] * warmth[day];
        l->left = all(1), l->k[0] = rates(l, l->y, flush[day]);
      }
      for (int64_t busy = 1; busy;) {
        reals h[PARTS];
        pair end[PARTS];
        flags unfinished = {0};
        FOR(p, PARTS) h[p] = either(team[p].step * 1.01 < team[p].left, team[p].step, team[p].left);
        FOR(row, 6) FOR(p, PARTS) {
          pair slope = combine(team + p, row);
          end[p] = (pair){team[p].y.N + h[p] * slope.N, team[p].y.A + h[p] * slope.A};
          team[p].k[row + 1] = rates(team + p, end[p], flush[day]);
        }
        FOR(p, PARTS) {
          lakes *l = team + p;
          pair miss = combine(l, 6);
          reals a = h[p] * miss.N / (rtol * size(end[p].N) + 1e-9), b = h[p] * miss.A / (rtol * size(end[p].A));
          reals error = 0.5 * (a * a + b * b) + 1e-30, next = h[p] * growth_of_step(error);
          flags good = error <= 1;
          l->step = either(good & (h[p] == l->left) & (next < l->step), l->step, next);
          l->left = either(good, l->left - h[p], l->left);
          l->y = (pair){either(good, end[p].N, l->y.N), either(good, end[p].A, l->y.A)};
          l->k[0] = (pair){either(good, l->k[6].N, l->k[0].N), either(good, l->k[6].A, l->k[0].A)};
          unfinished |= l->left > 0;
        }
        busy = 0;
        FOR(lane, WIDTH) busy |= unfinished[lane];
      }
    }
    FOR(p, PARTS) memcpy(algae + first + p * WIDTH, &team[p].y.A, sizeof(reals));
  }
}
