/* The inner loops of _kernel.c: random words to points, on each kind of processor.
 *
 * Eight SFC64 streams run side by side, and word i comes from stream i mod 8. Words wait for a few
 * rounds in a ring, from which each slot's offset is read back and the slot fetched with an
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
    LANES = 8,      /* streams */
    SEED_WORDS = 3, /* for each stream */
    WARM_UP = 12,   /* steps after seeding, as in numpy.random.SFC64 */
    RING = 64,      /* words: enough that each has been stored well before it is read */
    PARTS = 4,      /* 16-bit parts of a word, each a draw from an urn */
};

/* What an urn holds in the slots that stand for the gap. */
#define NO_INTEGER INT64_MIN

/* One step of SFC64, on unsigned integers or on vectors of them. The caller counts. */
#define SFC64(word, a, b, c, counter) \
    (word = a + counter + b, a = b ^ (b >> 11), b = c + (c << 3), c = (c << 24 | c >> 40) + word)

typedef struct {
    double scale, centre; /* the centre is NaN where the slot stands for the gap */
} Slot;

typedef struct {
    uint64_t a[LANES], b[LANES], c[LANES], counter;
    uint64_t words[RING]; /* the next to be used */
} Streams;

/* How points are stored: as they are; the same, but past the cache, which needs an output aligned
 * to 64 bytes; or rounded down to integers. */
typedef enum { DOUBLES, UNCACHED, FLOORS } Store;

/* Makes n draws, a multiple of RING. Bit r of flags[k] is set if draw RING * k + r fell in the gap:
 * a branch on that would be mispredicted, and found out late. */
typedef void Loop(Streams *, const Slot *, uint64_t mask, Store, void *out, size_t n,
                  uint64_t *flags);

/* ---- Portable ---- */

static void refill(Streams *s)
{
    for (int j = 0; j < LANES; j++) {
        uint64_t a = s->a[j], b = s->b[j], c = s->c[j], counter = s->counter, word;
        for (int i = 0; i < RING; i += LANES, counter++) {
            SFC64(word, a, b, c, counter);
            s->words[i + j] = word;
        }
        s->a[j] = a, s->b[j] = b, s->c[j] = c;
    }
    s->counter += RING / LANES;
}

static void seed(Streams *s, const uint64_t *seeds)
{
    for (int j = 0; j < LANES; j++, seeds += SEED_WORDS) {
        uint64_t a = seeds[0], b = seeds[1], c = seeds[2], word;
        for (uint64_t counter = 1; counter <= WARM_UP; counter++)
            SFC64(word, a, b, c, counter);
        s->a[j] = a, s->b[j] = b, s->c[j] = c;
    }
    s->counter = WARM_UP + 1;
    refill(s);
}

static inline int64_t floor_to_integer(double x)
{
    if (!(fabs(x) < 0x1p63))
        return NO_INTEGER;
    return (int64_t)x - (x < (double)(int64_t)x);
}

static void loop_portable(Streams *s, const Slot *slots, uint64_t mask, Store store, void *out,
                          size_t n, uint64_t *flags)
{
    for (size_t i = 0; i < n; i += RING, refill(s)) {
        uint64_t bits = 0;
        for (int r = 0; r < RING; r++) {
            const Slot *slot = slots + (s->words[r] & mask);
            double x = (double)(int64_t)s->words[r] * slot->scale + slot->centre;
            if (store == FLOORS)
                ((int64_t *)out)[i + r] = floor_to_integer(x);
            else
                ((double *)out)[i + r] = x;
            if (x != x)
                bits |= (uint64_t)1 << r;
        }
        *flags++ = bits;
    }
}

/* One path serves every processor, since there is no arithmetic and a word lasts four draws. */
static void loop_urn(Streams *s, const int64_t *slots, uint64_t mask, int64_t *out, size_t n,
                     uint64_t *flags)
{
    for (size_t i = 0; i < n; i += PARTS * RING, refill(s)) {
        uint16_t parts[PARTS][RING];
        memcpy(parts, s->words, sizeof parts);
        for (int k = 0; k < PARTS; k++, out += RING) {
            uint64_t bits = 0;
#pragma GCC unroll 64
            for (int r = 0; r < RING; r++)
                bits |= (uint64_t)((out[r] = slots[parts[k][r] & mask]) == NO_INTEGER) << r;
            *flags++ = bits;
        }
    }
}

#ifdef HAS_X86_PATHS

/* ---- AVX2 ---- */

#define AVX2 __attribute__((target("avx2")))

typedef uint64_t Words4 __attribute__((vector_size(32), aligned(8), may_alias));

static void find_offsets(const Streams *s, uint64_t mask, uint64_t *offsets)
{
    for (int r = 0; r < RING; r++)
        offsets[r] = (s->words[r] & mask) * sizeof(Slot);
}

/* The slots of draws 0 and 2. Unpacking them with those of draws 1 and 3 restores the order. */
AVX2 static inline __m256d two_slots(const Slot *slots, const volatile uint64_t *offsets)
{
    /* The offsets are volatile so that they are loaded, not picked out of a vector. */
    __m128d first = _mm_loadu_pd((const double *)((const char *)slots + offsets[0]));
    __m128d third = _mm_loadu_pd((const double *)((const char *)slots + offsets[2]));
    return _mm256_insertf128_pd(_mm256_castpd128_pd256(first), third, 1);
}

/* AVX2 has no such instruction. Each 32-bit half is made the mantissa of a double, the high one
 * biased by 2^31. Taking the offsets away is exact, so the sum rounds once, as a cast does. */
AVX2 static inline __m256d signed_to_doubles(Words4 words)
{
    __m256i low = _mm256_blend_epi32((__m256i)words, (__m256i)_mm256_set1_pd(0x1p52), 0xAA);
    Words4 high = words >> 32 ^ (Words4)_mm256_set1_pd(0x1p84 + 0x1p63);
    return ((__m256d)high - (0x1p84 + 0x1p63 + 0x1p52)) + (__m256d)low;
}

AVX2 static inline void store_floors(int64_t *out, __m256d x)
{
    x = _mm256_floor_pd(x);
    for (int j = 0; j < 4; j++)
        out[j] = _mm_cvttsd_si64(_mm_set_sd(x[j]));
}

AVX2 static void loop_avx2(Streams *s, const Slot *slots, uint64_t mask, Store store, void *out,
                           size_t n, uint64_t *flags)
{
    Words4 a[2], b[2], c[2], counter = s->counter + (Words4){0}, word;
    _Alignas(64) uint64_t words[RING], offsets[RING];
    memcpy(a, s->a, sizeof a), memcpy(b, s->b, sizeof b), memcpy(c, s->c, sizeof c);
    memcpy(words, s->words, sizeof words);
    find_offsets(s, mask, offsets);
    for (size_t i = 0; i < n; counter += 1) {
        int bits = 0;
#pragma GCC unroll 2
        for (int half = 0; half < 2; half++, i += 4) {
            size_t r = i & (RING - 1);
            __m256d even = two_slots(slots, offsets + r), odd = two_slots(slots, offsets + r + 1);
            __m256d x = signed_to_doubles(*(Words4 *)(words + r));
            x = x * _mm256_unpacklo_pd(even, odd) + _mm256_unpackhi_pd(even, odd);
            if (store == FLOORS)
                store_floors((int64_t *)out + i, x);
            else if (store == UNCACHED)
                _mm256_stream_pd((double *)out + i, x);
            else
                _mm256_storeu_pd((double *)out + i, x);
            SFC64(word, a[half], b[half], c[half], counter);
            *(Words4 *)(words + r) = word;
            *(Words4 *)(offsets + r) = (word & mask) * sizeof(Slot);
            bits |= _mm256_movemask_pd(_mm256_cmp_pd(x, x, _CMP_UNORD_Q)) << 4 * half;
        }
        ((uint8_t *)flags)[i / 8 - 1] = bits;
    }
    memcpy(s->a, a, sizeof a), memcpy(s->b, b, sizeof b), memcpy(s->c, c, sizeof c);
    memcpy(s->words, words, sizeof words);
    s->counter = counter[0];
    _mm_sfence();
}

/* ---- AVX-512 ---- */

#define AVX512 __attribute__((target("avx512f,avx512dq")))

typedef uint64_t Words8 __attribute__((vector_size(64), aligned(8), may_alias));

AVX512 static inline __m512d four_slots(const Slot *slots, const uint64_t *offsets)
{
    __m512d first = _mm512_castpd256_pd512(two_slots(slots, offsets));
    return _mm512_insertf64x4(first, two_slots(slots, offsets + 4), 1);
}

AVX512 static void loop_avx512(Streams *s, const Slot *slots, uint64_t mask, Store store,
                               void *out, size_t n, uint64_t *flags)
{
    enum { DOWN = _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC };
    Words8 a = *(Words8 *)s->a, b = *(Words8 *)s->b, c = *(Words8 *)s->c;
    Words8 counter = s->counter + (Words8){0}, word;
    _Alignas(64) uint64_t words[RING], offsets[RING];
    memcpy(words, s->words, sizeof words);
    find_offsets(s, mask, offsets);
#pragma GCC unroll 2
    for (size_t i = 0; i < n; i += LANES, counter += 1) {
        size_t r = i & (RING - 1);
        __m512d even = four_slots(slots, offsets + r), odd = four_slots(slots, offsets + r + 1);
        __m512d x = _mm512_cvtepi64_pd(_mm512_load_si512(words + r));
        x = x * _mm512_unpacklo_pd(even, odd) + _mm512_unpackhi_pd(even, odd);
        if (store == FLOORS)
            _mm512_storeu_si512((int64_t *)out + i, _mm512_cvt_roundpd_epi64(x, DOWN));
        else if (store == UNCACHED)
            _mm512_stream_pd((double *)out + i, x);
        else
            _mm512_storeu_pd((double *)out + i, x);
        SFC64(word, a, b, c, counter);
        *(Words8 *)(words + r) = word;
        *(Words8 *)(offsets + r) = (word & mask) * sizeof(Slot);
        ((uint8_t *)flags)[i / 8] = _mm512_cmp_pd_mask(x, x, _CMP_UNORD_Q);
    }
    *(Words8 *)s->a = a, *(Words8 *)s->b = b, *(Words8 *)s->c = c;
    memcpy(s->words, words, sizeof words);
    s->counter = counter[0];
    _mm_sfence();
}

#endif

/* NULL if there is no such path, or if this processor cannot run it. */
static Loop *find_loop(const char *path)
{
#ifdef HAS_X86_PATHS
    if (!strcmp(path, "avx512") && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq"))
        return loop_avx512;
    if (!strcmp(path, "avx2") && __builtin_cpu_supports("avx2"))
        return loop_avx2;
#endif
    return strcmp(path, "portable") ? NULL : loop_portable;
}
