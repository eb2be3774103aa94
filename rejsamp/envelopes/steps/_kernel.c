/* kernel.py's two functions, compiled. They give the same bits as the NumPy code there, which also
 * says what the arrays hold. Only Python's limited API and the buffer protocol are used. */

#include <Python.h>
#include <stdlib.h>

#include "_kernel_loops.h"

enum {
    DRAWS_THAT_REPAY_LANES = 1 << 15, /* as in kernel.py */
    /* So many doubles would only flush the table and the interpreter out of the cache. */
    TOO_MANY_TO_CACHE = 1 << 19,
    AHEAD = 16,      /* draws in the gap: about as many as are made while memory answers */
    ALIAS_BITS = 62, /* WORD_BITS in alias.py */
};

/* An array of doubles or of 64-bit integers. */
typedef struct {
    void *items;
    size_t size;
    int is_integer;
} Vector;

/* ---- Draws from the slots ---- */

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

static inline uint64_t little_endian(const uint8_t *bytes)
{
    uint64_t word = 0;
    for (int i = 0; i < 8; i++)
        word |= (uint64_t)bytes[i] << 8 * i;
    return word;
}

static size_t count_slots(Vector slots) { return slots.is_integer ? slots.size : slots.size / 2; }

/* Returns how many draws fell in the gap, even if there is no room to list them all; or -1 if
 * there is no memory. */
static Py_ssize_t fill_from_slots(Loop *loop, Vector seeds, Vector slots, Vector out, Vector places)
{
    const size_t n = out.size, n_bytes = (n / 64 + 1) * 8;
    const size_t run = n < DRAWS_THAT_REPAY_LANES ? 0 : ((n / (LANES * LANES) - 1) | 1) * LANES;
    const int uncached = n >= TOO_MANY_TO_CACHE && (uintptr_t)out.items % 64 == 0;
    const Store store = out.is_integer ? FLOORS : uncached ? UNCACHED : DOUBLES;
    const Task task = {slots.items, count_slots(slots) - 1, store, out.items, calloc(n_bytes, 1)};
    if (!task.flags)
        return -1;
    if (slots.is_integer)
        loop_urn(task, seeded(seeds.items, LANES), n);
    else {
        if (run)
            loop(task, seeds.items, run);
        take_from_rectangles(task, seeded(seeds.items, LANES), LANES * run, n);
    }

    size_t count = 0;
    for (size_t k = 0; k < n_bytes; k += 8) {
        for (uint64_t bits = little_endian(task.flags + k); bits; bits &= bits - 1, count++) {
            if (count < places.size)
                ((int64_t *)places.items)[count] = 8 * k + lowest_bit(bits);
        }
    }
    free(task.flags);
    return count;
}

/* ---- Draws from the gap ---- */

typedef struct {
    int64_t border, other;
} Column;

typedef struct {
    double left, width, last, floor, squeeze, log_hat, log_squeeze;
} Piece;

static inline void prefetch(const void *array, uint64_t offset)
{
#ifdef __GNUC__
    __builtin_prefetch((const void *)((uintptr_t)array + offset));
#endif
}

static inline double uniform(uint64_t word) { return (double)(int64_t)(word >> 11) * 0x1p-53; }

/* Returns how many draws are above the squeeze, or -1 if an index is out of range. */
static Py_ssize_t fill_from_gap(Vector seeds, Vector columns, Vector pieces, Vector out,
                                Vector places, Vector tests)
{
    const size_t n = places.size, n_pieces = columns.size / 2;
    const uint64_t alias_mask = ((uint64_t)1 << ALIAS_BITS) - 1;
    const uint64_t span = alias_mask / n_pieces + 1;
    int64_t *place = places.items;
    double *levels = tests.items, *log_hats = levels + n, *log_squeezes = log_hats + n;
    Stream stream = seeded(seeds.items, 0);
    size_t count = 0;

    /* The pieces are chosen first, into the row of levels, so that they can be fetched ahead. */
    for (size_t i = 0; i < n; i++) {
        const uint64_t word = next_word(&stream) & alias_mask, own = word / span;
        const Column column = ((const Column *)columns.items)[own];
        const uint64_t is_other = (int64_t)word >= column.border;
        levels[i] = (double)(int64_t)(own + is_other * (column.other - own));
    }
    for (size_t i = 0; i < n; i++) {
        const uint64_t at = place[i], chosen = floor_to_integer(levels[i]);
        if (i + AHEAD < n) {
            const uint64_t later = floor_to_integer(levels[i + AHEAD]) * sizeof(Piece);
            prefetch(pieces.items, later);
            prefetch(pieces.items, later + sizeof(Piece) - 1);
            prefetch(out.items, (uint64_t)place[i + AHEAD] * 8);
        }
        if (at >= out.size || chosen >= n_pieces)
            return -1;
        const Piece piece = ((const Piece *)pieces.items)[chosen];
        double x = uniform(next_word(&stream)) * piece.width, start = piece.left;
        if (out.is_integer) {
            start = (double)floor_to_integer(piece.left);
            x = (double)floor_to_integer(x + (piece.left - start));
        }
        x = x + start < piece.last ? x + start : piece.last;
        if (out.is_integer)
            ((int64_t *)out.items)[at] = floor_to_integer(x);
        else
            ((double *)out.items)[at] = x;
        double level = uniform(next_word(&stream));
        level += piece.floor * (1 - level);
        place[count] = at, levels[count] = level;
        log_hats[count] = piece.log_hat, log_squeezes[count] = piece.log_squeeze;
        count += level >= piece.squeeze;
    }
    return count;
}

/* ---- From Python ---- */

static void release(Py_buffer *views, size_t n)
{
    while (n--)
        PyBuffer_Release(views + n);
}

/* What is wrong with the last of these buffers, or NULL. */
static const char *examine(const Py_buffer *views, size_t i, char kind, int is_written, Vector *v)
{
    const char *format = views[i].format ? views[i].format : "B";
    const uintptr_t start = (uintptr_t)views[i].buf, stop = start + views[i].len;
    *v = (Vector){views[i].buf, views[i].len / 8, format[0] != 'd'};
    if (views[i].itemsize != 8 || strlen(format) != 1 || !strchr("dlLqQ", format[0]))
        return "must hold doubles or 64-bit integers";
    if (kind != '?' && v->is_integer != (kind == 'i'))
        return kind == 'i' ? "must hold integers" : "must hold doubles";
    if (v->size && start % 8)
        return "must be aligned";
    for (size_t j = 0; is_written && v->size && j < i; j++) {
        const uintptr_t other = (uintptr_t)views[j].buf;
        if (views[j].len && start < other + views[j].len && other < stop)
            return "must not overlap another";
    }
    return NULL;
}

/* Takes a contiguous array for each letter of kinds: i for integers, d for doubles, ? for either.
 * Those from n_read on are written to. Returns 0, holding nothing, on an error. */
static int acquire(PyObject **arrays, const char *kinds, size_t n_read, Py_buffer *views, Vector *v)
{
    for (size_t i = 0; kinds[i]; i++) {
        const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (i < n_read ? 0 : PyBUF_WRITABLE);
        if (PyObject_GetBuffer(arrays[i], views + i, flags) < 0) {
            release(views, i);
            return 0;
        }
        const char *fault = examine(views, i, kinds[i], i >= n_read, v + i);
        if (fault) {
            release(views, i + 1);
            PyErr_Format(PyExc_ValueError, "array %zu %s", i + 1, fault);
            return 0;
        }
    }
    return 1;
}

static PyObject *draw(PyObject *module, PyObject *args)
{
    enum { SEEDS, SLOTS, OUT, PLACES, N };
    const char *path, *fault = NULL;
    PyObject *a[N];
    Py_buffer views[N];
    Vector v[N];
    Py_ssize_t count = 0;
    (void)module;
    if (!PyArg_ParseTuple(args, "sOOOO", &path, a, a + 1, a + 2, a + 3) ||
        !acquire(a, "i??i", OUT, views, v))
        return NULL;
    Loop *loop = find_loop(path);
    const size_t n_slots = count_slots(v[SLOTS]);
    if (!loop)
        fault = "this processor has no such path";
    else if (v[SEEDS].size != (LANES + 1) * SEED_WORDS)
        fault = "there must be 27 seeds";
    else if (!n_slots || v[SLOTS].size & (v[SLOTS].size - 1))
        fault = "the number of slots must be a power of two";
    else if (v[SLOTS].is_integer && (n_slots > 1 << 16 || !v[OUT].is_integer))
        fault = "an urn has at most 65536 slots, and gives integers";
    else {
        Py_BEGIN_ALLOW_THREADS
        count = fill_from_slots(loop, v[SEEDS], v[SLOTS], v[OUT], v[PLACES]);
        Py_END_ALLOW_THREADS
    }
    release(views, N);
    if (fault)
        return PyErr_Format(PyExc_ValueError, "%s", fault);
    return count < 0 ? PyErr_NoMemory() : PyLong_FromSsize_t(count);
}

static PyObject *draw_gap(PyObject *module, PyObject *args)
{
    enum { SEEDS, COLUMNS, PIECES, OUT, PLACES, TESTS, N };
    const char *fault = NULL;
    PyObject *a[N];
    Py_buffer views[N];
    Vector v[N];
    Py_ssize_t count = 0;
    (void)module;
    if (!PyArg_ParseTuple(args, "OOOOOO", a, a + 1, a + 2, a + 3, a + 4, a + 5) ||
        !acquire(a, "iid?id", OUT, views, v))
        return NULL;
    const size_t n_pieces = v[COLUMNS].size / 2;
    if (!n_pieces || v[COLUMNS].size % 2 || v[PIECES].size * 8 != n_pieces * sizeof(Piece))
        fault = "there must be pieces, and a column for each";
    else if (v[SEEDS].size != SEED_WORDS || v[TESTS].size != 3 * v[PLACES].size)
        fault = "there must be 3 seeds, and 3 values of tests for each place";
    else {
        Py_BEGIN_ALLOW_THREADS
        count = fill_from_gap(v[SEEDS], v[COLUMNS], v[PIECES], v[OUT], v[PLACES], v[TESTS]);
        Py_END_ALLOW_THREADS
        fault = count < 0 ? "a place or an alias is out of range" : NULL;
    }
    release(views, N);
    return fault ? PyErr_Format(PyExc_ValueError, "%s", fault) : PyLong_FromSsize_t(count);
}

static PyObject *supports(PyObject *module, PyObject *args)
{
    const char *path;
    (void)module;
    return PyArg_ParseTuple(args, "s", &path) ? PyBool_FromLong(find_loop(path) != NULL) : NULL;
}

static PyMethodDef methods[] = {
    {"draw", draw, METH_VARARGS,
     "draw(path, seeds, slots, out, places): fill out, list in places the draws that fell in the "
     "gap, and return their number."},
    {"draw_gap", draw_gap, METH_VARARGS,
     "draw_gap(seeds, columns, pieces, out, places, tests): fill those places of out, move the "
     "draws that need a test to the front of places and of tests' rows, and return their number."},
    {"supports", supports, METH_VARARGS, "supports(path): whether this processor can run it."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_methods = methods};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&definition); }
