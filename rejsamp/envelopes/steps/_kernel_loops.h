/* The inner loops of _kernel.c: random words to points, on each kind of processor.
 *
 * Eight SFC64 streams run side by side, and each fills an eighth of the output. So the vector paths
 * make a square of draws, eight from each stream, and transpose it; the portable path and NumPy
 * simply take the streams one after another.
 *
 * Words wait in a ring, from which each slot's offset is read back and the slot fetched with an
 * ordinary 16-byte load. That is faster than the processors' gather instructions.
 */

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

/* NumPy rounds the product and then the sum, to doubles. setup.py turns fused multiply-add off. */
#if defined(__FAST_MATH__) || FLT_EVAL_METHOD == 2
#error "this arithmetic would round differently from NumPy's"
#endif

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define HAS_X86_PATHS
#include <immintrin.h>
#endif

enum {
    LANES = 8,      /* streams; and draws in a line of the cache, or in a byte of flags */
    SEED_WORDS = 3, /* for each stream */
    WARM_UP = 12,   /* steps after seeding, as in numpy.random.SFC64 */
    PARTS = 4,      /* 16-bit parts of a word, each a draw from an urn */
};

/* What an urn holds in the slots that stand for the gap. */
#define NO_INTEGER INT64_MIN

/* One step of SFC64, on unsigned integers or on vectors of them. */
#define SFC64(word, a, b, c, counter)                                           \
    (word = a + counter + b, counter += 1, a = b ^ (b >> 11), b = c + (c << 3), \
     c = (c << 24 | c >> 40) + word)

typedef struct {
    uint64_t a, b, c, counter;
} Stream;

typedef struct {
    double scale, centre; /* the centre is NaN where the slot stands for the gap */
} Slot;

/* How points are stored: as they are; the same, but past the cache, which needs an output aligned
 * to 64 bytes; or rounded down to integers. */
typedef enum { DOUBLES, UNCACHED, FLOORS } Store;

typedef struct {
    const void *slots;
    uint64_t mask; /* one less than the number of slots */
    Store store;
    void *out;
    /* Zero at first. Bit i % 8 of flags[i / 8] is set if draw i falls in the gap: in the vector
     * paths a branch on that would be mispredicted, and found out late. */
    uint8_t *flags;
} Task;

/* Makes a run of draws from each of LANES streams, end to end. A run is a multiple of LANES. */
typedef void Loop(Task, const uint64_t *seeds, size_t run);

/* ---- Portable ---- */

static inline uint64_t next_word(Stream *s)
{
    uint64_t word;
    SFC64(word, s->a, s->b, s->c, s->counter);
    return word;
}

static inline Stream seeded(const uint64_t *seeds, int stream)
{
    seeds += SEED_WORDS * stream;
    Stream s = {seeds[0], seeds[1], seeds[2], 1};
    while (s.counter <= WARM_UP)
        next_word(&s);
    return s;
}

static inline int64_t floor_to_integer(double x)
{
    if (!(fabs(x) < 0x1p63))
        return NO_INTEGER;
    return (int64_t)x - (x < (double)(int64_t)x);
}

static inline void take_from_rectangles(Task task, Stream stream, size_t i, size_t stop)
{
    for (; i < stop; i++) {
        const uint64_t word = next_word(&stream);
        const Slot *slot = (const Slot *)task.slots + (word & task.mask);
        const double x = (double)(int64_t)word * slot->scale + slot->centre;
        if (task.store == FLOORS)
            ((int64_t *)task.out)[i] = floor_to_integer(x);
        else
            ((double *)task.out)[i] = x;
        if (x != x)
            task.flags[i / 8] |= 1 << i % 8;
    }
}

static inline void take_from_urn(Task task, uint64_t word, size_t i, size_t n)
{
    for (; n--; i++, word >>= 16) {
        const int64_t k = ((const int64_t *)task.slots)[word & task.mask];
        ((int64_t *)task.out)[i] = k;
        if (k == NO_INTEGER)
            task.flags[i / 8] |= 1 << i % 8;
    }
}

/* One stream serves on every processor: there is no arithmetic, and a word lasts four draws. */
static void loop_urn(Task task, Stream stream, size_t n)
{
    size_t i = 0;
    for (; i + PARTS <= n; i += PARTS)
        take_from_urn(task, next_word(&stream), i, PARTS);
    take_from_urn(task, next_word(&stream), i, n - i);
}

static void loop_portable(Task task, const uint64_t *seeds, size_t run)
{
    for (int j = 0; j < LANES; j++)
        take_from_rectangles(task, seeded(seeds, j), j * run, (j + 1) * run);
}

#ifdef HAS_X86_PATHS

/* ---- For both vector paths ---- */

#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx512f,avx512dq,avx512vl")))
/* So that vectors stay in registers. */
#define INLINED static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

typedef uint64_t Words4 __attribute__((vector_size(32), may_alias));
typedef uint64_t Words8 __attribute__((vector_size(64), may_alias));

/* Two squares. With only one, the loop's speed on AMD's Zen 4 varied by 60% with compiler flags. */
enum { RING_ROWS = 2 * LANES };

/* The streams, and the next words of each with the offsets of their slots in bytes. A row holds
 * one word of every stream. */
typedef struct {
    _Alignas(64) uint64_t a[LANES], b[LANES], c[LANES], counter[LANES];
    uint64_t words[RING_ROWS][LANES], offsets[RING_ROWS][LANES];
} Ring;

static void start(Ring *ring, const uint64_t *seeds, uint64_t mask)
{
    for (int j = 0; j < LANES; j++) {
        Stream s = seeded(seeds, j);
        for (int row = 0; row < RING_ROWS; row++) {
            ring->words[row][j] = next_word(&s);
            ring->offsets[row][j] = (ring->words[row][j] & mask) * sizeof(Slot);
        }
        ring->a[j] = s.a, ring->b[j] = s.b, ring->c[j] = s.c, ring->counter[j] = s.counter;
    }
}

/* The slots of draws 0 and 2. Unpacking them with those of draws 1 and 3 restores the order. */
AVX2 static inline __m256d two_slots(const char *slots, const volatile uint64_t *offsets)
{
    /* The offsets are volatile so that they are loaded, not picked out of a vector. */
    const __m128d first = _mm_loadu_pd((const double *)(slots + offsets[0]));
    const __m128d third = _mm_loadu_pd((const double *)(slots + offsets[2]));
    return _mm256_insertf128_pd(_mm256_castpd128_pd256(first), third, 1);
}

/* ---- AVX2 ---- */

/* AVX2 has no such instruction. Each 32-bit half is made the mantissa of a double, the high one
 * biased by 2^31. Taking the offsets away is exact, so the sum rounds once, as a cast does. */
AVX2 static inline __m256d signed_to_doubles(Words4 words)
{
    const __m256i low = _mm256_blend_epi32((__m256i)words, (__m256i)_mm256_set1_pd(0x1p52), 0xAA);
    const Words4 high = words >> 32 ^ (Words4)_mm256_set1_pd(0x1p84 + 0x1p63);
    return ((__m256d)high - (0x1p84 + 0x1p63 + 0x1p52)) + (__m256d)low;
}

AVX2 static inline void store_avx2(Task task, size_t i, __m256d x)
{
    if (task.store == UNCACHED)
        _mm256_stream_pd((double *)task.out + i, x);
    else if (task.store == DOUBLES)
        _mm256_storeu_pd((double *)task.out + i, x);
    else {
        x = _mm256_floor_pd(x);
        for (int k = 0; k < 4; k++)
            ((int64_t *)task.out)[i + k] = _mm_cvttsd_si64(_mm_set_sd(x[k]));
    }
}

AVX2 INLINED void transpose_avx2(__m256d x[4])
{
    const __m256d t[] = {_mm256_unpacklo_pd(x[0], x[1]), _mm256_unpackhi_pd(x[0], x[1]),
                         _mm256_unpacklo_pd(x[2], x[3]), _mm256_unpackhi_pd(x[2], x[3])};
    for (int k = 0; k < 2; k++) {
        x[k] = _mm256_permute2f128_pd(t[k], t[k + 2], 0x20);
        x[k + 2] = _mm256_permute2f128_pd(t[k], t[k + 2], 0x31);
    }
}

AVX2 static inline int nan_bits(__m256d x)
{
    return _mm256_movemask_pd(_mm256_cmp_pd(x, x, _CMP_UNORD_Q));
}

/* Four streams at a time, from stream j on: there are registers for no more. */
AVX2 INLINED void four_runs(Task task, Ring *ring, int j, size_t run)
{
    Words4 a = *(Words4 *)(ring->a + j), b = *(Words4 *)(ring->b + j), c = *(Words4 *)(ring->c + j);
    Words4 counter = *(Words4 *)(ring->counter + j);
    for (size_t done = 0, i = j * run; done < run; done += LANES, i += LANES) {
        __m256d x[LANES];
        UNROLLED for (size_t k = 0; k < LANES; k++) {
            const size_t row = done % RING_ROWS + k;
            Words4 *words = (Words4 *)(ring->words[row] + j);
            const __m256d even = two_slots(task.slots, ring->offsets[row] + j);
            const __m256d odd = two_slots(task.slots, ring->offsets[row] + j + 1);
            x[k] = signed_to_doubles(*words) * _mm256_unpacklo_pd(even, odd) +
                   _mm256_unpackhi_pd(even, odd);
            SFC64(*words, a, b, c, counter);
            *(Words4 *)(ring->offsets[row] + j) = (*words & task.mask) * sizeof(Slot);
        }
        transpose_avx2(x);
        transpose_avx2(x + 4);
        UNROLLED for (int k = 0; k < 4; k++) {
            store_avx2(task, i + k * run, x[k]);
            store_avx2(task, i + k * run + 4, x[k + 4]);
            task.flags[(i + k * run) / 8] = nan_bits(x[k]) | nan_bits(x[k + 4]) << 4;
        }
    }
}

AVX2 static void loop_avx2(Task task, const uint64_t *seeds, size_t run)
{
    Ring ring;
    start(&ring, seeds, task.mask);
    for (int j = 0; j < LANES; j += 4)
        four_runs(task, &ring, j, run);
    _mm_sfence();
}

/* ---- AVX-512 ---- */

AVX512 static inline __m512d four_slots(const char *slots, const uint64_t *offsets)
{
    const __m512d first = _mm512_castpd256_pd512(two_slots(slots, offsets));
    return _mm512_insertf64x4(first, two_slots(slots, offsets + 4), 1);
}

AVX512 static inline void store_avx512(Task task, size_t i, __m512d x)
{
    enum { DOWN = _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC };
    if (task.store == UNCACHED)
        _mm512_stream_pd((double *)task.out + i, x);
    else if (task.store == DOUBLES)
        _mm512_storeu_pd((double *)task.out + i, x);
    else
        _mm512_storeu_si512((int64_t *)task.out + i, _mm512_cvt_roundpd_epi64(x, DOWN));
}

AVX512 INLINED void transpose_avx512(__m512d x[LANES])
{
    enum { EVEN_PAIRS = 0x88, ODD_PAIRS = 0xDD };
    __m512d t[LANES];
    UNROLLED for (int k = 0; k < 4; k++) {
        t[k] = _mm512_unpacklo_pd(x[2 * k], x[2 * k + 1]);
        t[k + 4] = _mm512_unpackhi_pd(x[2 * k], x[2 * k + 1]);
    }
    UNROLLED for (int k = 0; k < 2; k++) {
        const __m512d *s = t + 4 * k;
        const __m512d u[] = {_mm512_shuffle_f64x2(s[0], s[1], EVEN_PAIRS),
                             _mm512_shuffle_f64x2(s[2], s[3], EVEN_PAIRS),
                             _mm512_shuffle_f64x2(s[0], s[1], ODD_PAIRS),
                             _mm512_shuffle_f64x2(s[2], s[3], ODD_PAIRS)};
        x[k] = _mm512_shuffle_f64x2(u[0], u[1], EVEN_PAIRS);
        x[k + 2] = _mm512_shuffle_f64x2(u[2], u[3], EVEN_PAIRS);
        x[k + 4] = _mm512_shuffle_f64x2(u[0], u[1], ODD_PAIRS);
        x[k + 6] = _mm512_shuffle_f64x2(u[2], u[3], ODD_PAIRS);
    }
}

AVX512 static void loop_avx512(Task task, const uint64_t *seeds, size_t run)
{
    Ring ring;
    start(&ring, seeds, task.mask);
    Words8 a = *(Words8 *)ring.a, b = *(Words8 *)ring.b, c = *(Words8 *)ring.c;
    Words8 counter = *(Words8 *)ring.counter;
    for (size_t i = 0; i < run; i += LANES) {
        __m512d x[LANES];
        UNROLLED for (size_t k = 0; k < LANES; k++) {
            const size_t row = i % RING_ROWS + k;
            Words8 *words = (Words8 *)ring.words[row];
            const __m512d even = four_slots(task.slots, ring.offsets[row]);
            const __m512d odd = four_slots(task.slots, ring.offsets[row] + 1);
            x[k] = _mm512_cvtepi64_pd((__m512i)*words) * _mm512_unpacklo_pd(even, odd) +
                   _mm512_unpackhi_pd(even, odd);
            SFC64(*words, a, b, c, counter);
            *(Words8 *)ring.offsets[row] = (*words & task.mask) * sizeof(Slot);
        }
        transpose_avx512(x);
        UNROLLED for (int j = 0; j < LANES; j++) {
            store_avx512(task, j * run + i, x[j]);
            task.flags[(j * run + i) / 8] = _mm512_cmp_pd_mask(x[j], x[j], _CMP_UNORD_Q);
        }
    }
    _mm_sfence();
}

#endif

/* NULL if there is no such path, or if this processor cannot run it. */
static Loop *find_loop(const char *path)
{
#ifdef HAS_X86_PATHS
    if (!strcmp(path, "avx512") && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        return loop_avx512;
    if (!strcmp(path, "avx2") && __builtin_cpu_supports("avx2"))
        return loop_avx2;
#endif
    return strcmp(path, "portable") ? NULL : loop_portable;
}
