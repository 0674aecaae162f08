/* out = scales * start + A @ block, for a CSR matrix A and rows of WIDTH doubles, whose sums stay
 * in registers. A null `start` stands for zeros, and null `scales` for ones. `out` may be `start`.
 * It may be `block` too: each row then sees those before it, or with `backwards` those after it.
 */

#define LANES (WIDTH < 4 ? 1 : 4)
#define PARTS ((WIDTH + LANES - 1) / LANES)
/* The last part overlaps the one before it, so that it ends with the row. */
#define PART(row, part) (*(lanes *)((row) + ((part) < PARTS - 1 ? (part) * LANES : WIDTH - LANES)))
#define EACH_PART _Pragma("GCC unroll 16") for (int part = 0; part < PARTS; part++)

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#if defined(__x86_64__) && !defined(__clang__)
__attribute__((target_clones("fma", "default")))
#endif
void add_product(long rows, long backwards, const int *indptr, const int *indices,
                 const double *entries, const double *block, const double *start,
                 const double *scales, double *out)
{
    for (long done = 0; done < rows; done++) {
        const long row = backwards ? rows - 1 - done : done;
        lanes sums[PARTS];
        const double scale = scales ? scales[row] : 1;
        EACH_PART sums[part] = (lanes){0};
        if (start) {
            EACH_PART sums[part] = scale * PART(start + row * WIDTH, part);
        }
        for (int k = indptr[row]; k < indptr[row + 1]; k++) {
            const double *values = block + (long)indices[k] * WIDTH;
            EACH_PART sums[part] += entries[k] * PART(values, part);
        }
        EACH_PART PART(out + row * WIDTH, part) = sums[part];
    }
}
