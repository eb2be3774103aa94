/* The inner loops of _kernel.c: random words to points, on each kind of processor.
 *
 * Four SFC64 streams run side by side, and word i comes from stream i mod 4. (Eight are a little
 * faster here, but slower for NumPy to interleave.) Words wait for a few rounds in a ring, from
 * which each slot's offset is read back and the slot fetched with an ordinary 16-byte load. That is
 * faster than the processors' gather instructions.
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
    LANES = 4,      /* streams */
    SEED_WORDS = 3, /* for each stream */
    WARM_UP = 12,   /* steps after seeding, as in numpy.random.SFC64 */
    ROUND = 8,      /* draws at a time: a line of the cache, and a byte of flags */
    RING = 64,      /* words: enough that each has been stored well before it is read */
    CHUNK = 1024,   /* draws that stay in the cache while the portable streams take turns */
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

/* Makes the first n draws, a multiple of RING, from LANES streams. */
typedef void Loop(Task, const uint64_t *seeds, size_t n);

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

/* Returns the stream as it then stands. */
static inline Stream take_from_rectangles(Task task, Stream stream, size_t i, size_t stop, int step)
{
    for (; i < stop; i += step) {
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
    return stream;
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

static void loop_portable(Task task, const uint64_t *seeds, size_t n)
{
    Stream streams[LANES];
    for (int j = 0; j < LANES; j++)
        streams[j] = seeded(seeds, j);
    for (size_t start = 0; start < n; start += CHUNK) {
        const size_t stop = n - start < CHUNK ? n : start + CHUNK;
        for (int j = 0; j < LANES; j++)
            streams[j] = take_from_rectangles(task, streams[j], start + j, stop, LANES);
    }
}

#ifdef HAS_X86_PATHS

/* ---- AVX2 ---- */

#define AVX2 __attribute__((target("avx2")))
/* So that the lanes stay in registers. */
#define INLINED static inline __attribute__((always_inline))

typedef uint64_t Words __attribute__((vector_size(8 * LANES), may_alias));

typedef struct {
    Words a, b, c, counter;
} Lanes;

/* The next words, and the offsets of their slots in bytes. */
typedef struct {
    _Alignas(64) uint64_t words[RING];
    uint64_t offsets[RING];
} Ring;

/* Puts a new round of words at place r of the ring. */
AVX2 INLINED void refill(Lanes *s, Ring *ring, size_t r, uint64_t mask)
{
    for (int k = 0; k < ROUND; k += LANES) {
        Words words;
        SFC64(words, s->a, s->b, s->c, s->counter);
        *(Words *)(ring->words + r + k) = words;
        *(Words *)(ring->offsets + r + k) = (words & mask) * sizeof(Slot);
    }
}

AVX2 INLINED void start(Lanes *s, Ring *ring, const uint64_t *seeds, uint64_t mask)
{
    Stream t[LANES];
    for (int j = 0; j < LANES; j++)
        t[j] = seeded(seeds, j);
    s->a = (Words){t[0].a, t[1].a, t[2].a, t[3].a};
    s->b = (Words){t[0].b, t[1].b, t[2].b, t[3].b};
    s->c = (Words){t[0].c, t[1].c, t[2].c, t[3].c};
    s->counter = (Words){0} + t[0].counter;
    for (size_t r = 0; r < RING; r += ROUND)
        refill(s, ring, r, mask);
}

/* The slots of draws 0 and 2. Unpacking them with those of draws 1 and 3 restores the order. */
AVX2 static inline __m256d two_slots(const char *slots, const volatile uint64_t *offsets)
{
    /* The offsets are volatile so that they are loaded, not picked out of a vector. */
    const __m128d first = _mm_loadu_pd((const double *)(slots + offsets[0]));
    const __m128d third = _mm_loadu_pd((const double *)(slots + offsets[2]));
    return _mm256_insertf128_pd(_mm256_castpd128_pd256(first), third, 1);
}

/* AVX2 has no such instruction. Each 32-bit half is made the mantissa of a double, the high one
 * biased by 2^31. Taking the offsets away is exact, so the sum rounds once, as a cast does. */
AVX2 static inline __m256d signed_to_doubles(Words words)
{
    const __m256i low = _mm256_blend_epi32((__m256i)words, (__m256i)_mm256_set1_pd(0x1p52), 0xAA);
    const Words high = words >> 32 ^ (Words)_mm256_set1_pd(0x1p84 + 0x1p63);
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

AVX2 static void loop_avx2(Task task, const uint64_t *seeds, size_t n)
{
    Lanes lanes;
    Ring ring;
    start(&lanes, &ring, seeds, task.mask);
    for (size_t i = 0; i < n;) {
#pragma GCC unroll 8
        for (size_t r = 0; r < RING; r += ROUND, i += ROUND) {
            int bits = 0;
            for (int k = 0; k < ROUND; k += 4) {
                const __m256d even = two_slots(task.slots, ring.offsets + r + k);
                const __m256d odd = two_slots(task.slots, ring.offsets + r + k + 1);
                __m256d x = signed_to_doubles(*(const Words *)(ring.words + r + k));
                x = x * _mm256_unpacklo_pd(even, odd) + _mm256_unpackhi_pd(even, odd);
                store_avx2(task, i + k, x);
                bits |= _mm256_movemask_pd(_mm256_cmp_pd(x, x, _CMP_UNORD_Q)) << k;
            }
            task.flags[i / 8] = bits;
            refill(&lanes, &ring, r, task.mask);
        }
    }
    _mm_sfence();
}

/* ---- AVX-512 ---- */

#define AVX512 __attribute__((target("avx512f,avx512dq,avx512vl")))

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

AVX512 static void loop_avx512(Task task, const uint64_t *seeds, size_t n)
{
    Lanes lanes;
    Ring ring;
    start(&lanes, &ring, seeds, task.mask);
    for (size_t i = 0; i < n;) {
#pragma GCC unroll 8
        for (size_t r = 0; r < RING; r += ROUND, i += ROUND) {
            const __m512d even = four_slots(task.slots, ring.offsets + r);
            const __m512d odd = four_slots(task.slots, ring.offsets + r + 1);
            __m512d x = _mm512_cvtepi64_pd(_mm512_load_si512(ring.words + r));
            x = x * _mm512_unpacklo_pd(even, odd) + _mm512_unpackhi_pd(even, odd);
            store_avx512(task, i, x);
            task.flags[i / 8] = _mm512_cmp_pd_mask(x, x, _CMP_UNORD_Q);
            refill(&lanes, &ring, r, task.mask);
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
