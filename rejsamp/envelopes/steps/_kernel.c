/* The draw loops of kernel.py, compiled. Every path gives the same bits as the NumPy code there.
 *
 * Eight SFC64 streams run side by side, and word i comes from stream i mod 8. Words wait for a few
 * rounds in a ring, from which each slot's offset is read back and the slot fetched with an
 * ordinary 16-byte load. That is faster than the processors' gather instructions.
 */

#include <Python.h>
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
    CHUNK = 8192,   /* draws at a time, after which those in the gap are listed */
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

/* Writes n doubles, or their floors as integers; n is a multiple of RING. Bit r of flags[k] is set
 * if draw RING * k + r fell in the gap: a branch on that would be mispredicted, and found out late. */
typedef void Loop(Streams *, const Slot *, uint64_t mask, int integer, void *out, size_t n,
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

static void loop_portable(Streams *s, const Slot *slots, uint64_t mask, int integer, void *out,
                          size_t n, uint64_t *flags)
{
    for (size_t i = 0; i < n; i += RING, refill(s)) {
        uint64_t bits = 0;
        for (int r = 0; r < RING; r++) {
            const Slot *slot = slots + (s->words[r] & mask);
            double x = (double)(int64_t)s->words[r] * slot->scale + slot->centre;
            if (integer)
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

AVX2 static void loop_avx2(Streams *s, const Slot *slots, uint64_t mask, int integer, void *out,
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
            if (integer)
                store_floors((int64_t *)out + i, x);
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
}

/* ---- AVX-512 ---- */

#define AVX512 __attribute__((target("avx512f,avx512dq")))

typedef uint64_t Words8 __attribute__((vector_size(64), aligned(8), may_alias));

AVX512 static inline __m512d four_slots(const Slot *slots, const uint64_t *offsets)
{
    __m512d first = _mm512_castpd256_pd512(two_slots(slots, offsets));
    return _mm512_insertf64x4(first, two_slots(slots, offsets + 4), 1);
}

AVX512 static void loop_avx512(Streams *s, const Slot *slots, uint64_t mask, int integer,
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
        if (integer)
            _mm512_storeu_si512((int64_t *)out + i, _mm512_cvt_roundpd_epi64(x, DOWN));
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
}

#endif

/* ---- From Python ---- */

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

enum { SEEDS, SLOTS, OUT, PLACES, N_BUFFERS };

static int holds_doubles(const Py_buffer *view)
{
    return view->format && !strcmp(view->format, "d");
}

static int holds_integers(const Py_buffer *view)
{
    const char *format = view->format;
    return format && view->itemsize == 8 && strlen(format) == 1 && strchr("lLqQ", *format);
}

static int overlap(const Py_buffer *a, const Py_buffer *b)
{
    uintptr_t first = (uintptr_t)a->buf, second = (uintptr_t)b->buf;
    return a->len && b->len && first < second + b->len && second < first + a->len;
}

static Py_ssize_t count_slots(const Py_buffer *slots)
{
    return slots->len / (Py_ssize_t)(holds_doubles(slots) ? sizeof(Slot) : sizeof(int64_t));
}

/* What is wrong with the buffers, or NULL. */
static const char *fault(const Py_buffer *views)
{
    const Py_buffer *slots = views + SLOTS;
    Py_ssize_t n_slots = count_slots(slots);
    for (int i = 0; i < N_BUFFERS; i++) {
        if (!holds_integers(views + i) && !((i == SLOTS || i == OUT) && holds_doubles(views + i)))
            return "slots and out must hold doubles or 64-bit integers, and the others the latter";
        if (views[i].len && (uintptr_t)views[i].buf % 8)
            return "the arrays must be aligned";
        for (int j = 0; j < i; j++) {
            if (i >= OUT && overlap(views + i, views + j))
                return "out and places must not overlap another array";
        }
    }
    if (views[SEEDS].len != LANES * SEED_WORDS * 8)
        return "there must be 24 seeds";
    if (!n_slots || n_slots & (n_slots - 1) || (holds_doubles(slots) && slots->len % sizeof(Slot)))
        return "the number of slots must be a power of two";
    if (!holds_doubles(slots) && (n_slots > 1 << 16 || holds_doubles(views + OUT)))
        return "an urn has at most 65536 slots, and gives integers";
    return NULL;
}

static inline int lowest_bit(uint64_t bits)
{
#ifdef __GNUC__
    return __builtin_ctzll(bits);
#else
    int position = 0;
    while (!(bits >> position & 1))
        position++;
    return position;
#endif
}

/* Returns how many draws fell in the gap, even if there is no room to list them all. */
static size_t fill(Loop *loop, const Py_buffer *views)
{
    const Py_buffer *slots = views + SLOTS;
    const int is_urn = !holds_doubles(slots), integer = !holds_doubles(views + OUT);
    const uint64_t mask = count_slots(slots) - 1;
    const size_t n = views[OUT].len / 8, room = views[PLACES].len / 8, round = PARTS * RING;
    int64_t *places = views[PLACES].buf;
    uint64_t flags[CHUNK / RING];
    union {
        double doubles[PARTS * RING];
        int64_t integers[PARTS * RING];
    } last;
    size_t count = 0, size;
    Streams streams;
    seed(&streams, views[SEEDS].buf);

    for (size_t first = 0; first < n; first += size) {
        /* The loops run whole rounds, so the last few draws are made apart and copied. */
        const size_t rest = n - first;
        void *out = (char *)views[OUT].buf + 8 * first, *to = rest < round ? (void *)&last : out;
        size = rest < round ? round : rest < CHUNK ? rest - rest % round : CHUNK;
        if (is_urn)
            loop_urn(&streams, slots->buf, mask, to, size, flags);
        else
            loop(&streams, slots->buf, mask, integer, to, size, flags);
        if (to != out)
            memcpy(out, to, 8 * rest);
        for (size_t k = 0; k < size / RING; k++) {
            for (uint64_t bits = flags[k]; bits; bits &= bits - 1) {
                size_t place = first + RING * k + lowest_bit(bits);
                if (place < n && count++ < room)
                    places[count - 1] = place;
            }
        }
    }
    return count;
}

static PyObject *draw(PyObject *module, PyObject *args)
{
    const char *path, *message;
    PyObject *arrays[N_BUFFERS], *result = NULL;
    Py_buffer views[N_BUFFERS];
    size_t count;
    int held = 0;
    (void)module;
    if (!PyArg_ParseTuple(args, "sOOOO", &path, arrays + SEEDS, arrays + SLOTS, arrays + OUT,
                          arrays + PLACES))
        return NULL;
    Loop *loop = find_loop(path);
    if (!loop)
        return PyErr_Format(PyExc_ValueError, "there is no path '%s' on this processor", path);
    for (; held < N_BUFFERS; held++) {
        int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (held >= OUT ? PyBUF_WRITABLE : 0);
        if (PyObject_GetBuffer(arrays[held], views + held, flags) < 0)
            goto release;
    }
    if ((message = fault(views))) {
        PyErr_SetString(PyExc_ValueError, message);
        goto release;
    }
    Py_BEGIN_ALLOW_THREADS
    count = fill(loop, views);
    Py_END_ALLOW_THREADS
    result = PyLong_FromSize_t(count);
release:
    while (held--)
        PyBuffer_Release(views + held);
    return result;
}

static PyObject *supports(PyObject *module, PyObject *args)
{
    const char *path;
    (void)module;
    return PyArg_ParseTuple(args, "s", &path) ? PyBool_FromLong(find_loop(path) != NULL) : NULL;
}

static PyMethodDef methods[] = {
    {"draw", draw, METH_VARARGS,
     "draw(path, seeds, slots, out, places): fill out, list in places those that fell in the gap, "
     "and return how many did."},
    {"supports", supports, METH_VARARGS, "supports(path): whether this processor can run it."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_methods = methods};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&definition); }
