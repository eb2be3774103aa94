"""Every path of the kernel gives the bits that NumPy's own SFC64 and arithmetic define."""

import subprocess
import sys
import threading

import numpy as np
import pytest
from checks import assert_counts, assert_law, assert_share

import rejsamp as rs
from rejsamp.envelopes.alias import AliasTable
from rejsamp.envelopes.steps import kernel
from rejsamp.envelopes.steps.kernel import COMPILED_PATHS, LANES, NO_INTEGER, SEED_WORDS

KERNELS = [*COMPILED_PATHS, "numpy"]
compiled = pytest.mark.skipif(not COMPILED_PATHS, reason="the kernel is not built: make kernel")

# A vector, a word of flags, NumPy's piece, the first use of lanes, a square, and a piece in a lane.
BOUNDARIES = (0, 4, 8, 64, 2**14, 2**15, 2**15 + 8, 2**15 + 64, 2**15 + 192, 2**17, 2**17 + 64)
LENGTHS = sorted({n + step for n in BOUNDARIES for step in (-1, 0, 1, 2)} - {-1})
SEEDS = [np.random.SeedSequence(lane) for lane in range(LANES + 1)]
WORDS = np.array([seed.generate_state(SEED_WORDS, np.uint64) for seed in SEEDS])


def make_slots(kind, n_slots, gap):
    rng = np.random.default_rng(n_slots)
    in_gap = rng.random(n_slots) < gap
    if kind == "urn":
        return np.where(in_gap, NO_INTEGER, rng.integers(-(2**53), 2**53, n_slots))
    largest = 1e300 if kind == "doubles" else 2.0**51
    sizes = np.exp(rng.uniform(np.log(1e-3), np.log(largest), n_slots))
    centres = np.where(in_gap, np.nan, sizes * rng.uniform(-2, 2, n_slots))
    return np.stack([sizes / 2.0**63, centres], axis=1)


def expected(kind, slots, n):
    """The draws that are not in the gap, and the places of the others."""
    in_lanes = 0 if kind == "urn" or n < 2**15 else n - (n - 64) % 128
    *lanes, last = map(np.random.SFC64, SEEDS)
    words = [lane.random_raw(in_lanes // LANES) for lane in lanes]
    words = np.append(words, last.random_raw(n - in_lanes))
    if kind == "urn":
        x = slots[words.astype("<u8").view("<u2")[:n].astype(int) % len(slots)]
        return x[x != NO_INTEGER], np.flatnonzero(x == NO_INTEGER)
    scale, centre = slots[words % np.uint64(len(slots))].T
    x = words.view(np.int64).astype(float) * scale + centre
    kept = x[~np.isnan(x)]
    return kept if kind == "doubles" else np.floor(kept).astype(np.int64), np.flatnonzero(x != x)


@pytest.mark.parametrize(("n_slots", "gap"), [(1, 0), (1, 1), (2**9, 0.3), (2**16, 0.01)])
@pytest.mark.parametrize("kind", ["doubles", "integers", "urn"])
@pytest.mark.parametrize("name", KERNELS)
def test_the_bits_at_lengths_around_every_boundary(name, kind, n_slots, gap):
    slots = make_slots(kind, n_slots, gap)
    for n in LENGTHS:
        draws, places = expected(kind, slots, n)
        out = np.empty(n, draws.dtype)
        assert np.array_equal(kernel.draw(name, WORDS, slots, gap, out), places), n
        assert np.delete(out, places).tobytes() == draws.tobytes(), n


@compiled
@pytest.mark.parametrize("kind", ["doubles", "integers", "urn"])
@pytest.mark.parametrize("name", COMPILED_PATHS)
def test_nothing_is_written_beside_the_arrays_at_any_alignment(name, kind):
    slots = make_slots(kind, 64, 0.5)
    for offset, n in enumerate((1, 7, 63, 700, 2**15 - 1, 2**15, 2**15 + 1, 2**15 + 127), 1):
        draws, places = expected(kind, slots, n)
        out, listed = np.full(n + 20, 7, draws.dtype), np.full(len(places) // 2 + 20, -1)
        count = kernel._kernel.draw(name, WORDS, slots, out[offset : offset + n], listed[10:-10])
        assert count == len(places)
        assert np.array_equal(listed, [-1] * 10 + [*places[: count // 2]] + [-1] * 10)
        assert np.all(np.delete(out, slice(offset, offset + n)) == 7)
        assert np.array_equal(np.delete(out[offset : offset + n], places), draws)


@compiled
@pytest.mark.parametrize("name", COMPILED_PATHS)
def test_an_output_that_bypasses_the_cache_has_the_same_bits(name):
    slots, memory = make_slots("doubles", 2**9, 0.01), np.empty(2**19 + 300)
    aligned = -memory.ctypes.data % 64 // 8
    for start, n in ((aligned, 2**19), (aligned, 2**19 + 257), (aligned + 1, 2**19)):
        (draws, places), out = expected("doubles", slots, n), memory[start : start + n]
        assert np.array_equal(kernel.draw(name, WORDS, slots, 0.01, out), places)
        assert np.delete(out, places).tobytes() == draws.tobytes()


@pytest.mark.parametrize("name", KERNELS)
def test_a_gap_far_wider_than_expected_is_listed_whole(name):
    slots, out = make_slots("doubles", 64, 0.5), np.empty(10_000)
    places = kernel.draw(name, WORDS, slots, 1e-3, out)
    assert np.array_equal(places, expected("doubles", slots, len(out))[1])


def from_gap(name, weights, pieces, dtype, n):
    """n draws into the even places of an array, and their batch."""
    seeds = np.random.SFC64(n).random_raw(SEED_WORDS)
    out = np.zeros(2 * n, dtype)
    batch = kernel.draw_gap(name, seeds, AliasTable(weights), pieces, out, 2 * np.arange(n))
    assert not out[1::2].any()
    return out[::2], batch


@compiled
@pytest.mark.parametrize("dtype", [float, np.int64])
@pytest.mark.parametrize("n_pieces", [1, 2, 3, 1000])
def test_the_gap_gives_the_same_bits(dtype, n_pieces):
    rng = np.random.default_rng(n_pieces)
    pieces = rng.random((n_pieces, 7))
    left = rng.choice([-1, 1], n_pieces) * 10 ** rng.uniform(-3, 15.5, n_pieces)
    width = 10 ** rng.uniform(-3, 6, n_pieces)
    pieces[:, :3] = np.transpose([left, width, np.ceil(left + 0.9 * width)])
    weights = rng.random(n_pieces) ** 4
    for n in (0, 1, 15, 16, 17, 18, 33, 5000):
        batches = [from_gap(name, weights, pieces, dtype, n)[1] for name in ("portable", "numpy")]
        ours, numpys = ([a.tobytes() for a in batch] for batch in batches)
        assert ours == numpys


@pytest.mark.parametrize("name", KERNELS[-2:])
def test_the_gap_is_drawn_from_uniformly(name):
    # Heights are uniform above floors of 0 and ½, so ¾ and ½ of them are above the squeeze.
    pieces = np.array([[0, 1, 1, 0, 0.25, -1, -2], [1, 3, 4, 0.5, 0.75, -3, -4]])
    x, batch = from_gap(name, np.array([1.0, 3.0]), pieces, float, 100_000)
    assert_law(x, lambda x: x / 4)
    tested, first = np.isin(2 * np.arange(len(x)), batch.tested), batch.tested_points < 1
    assert_share(tested[x < 1], 0.75)
    assert_share(tested[x >= 1], 0.5)
    assert_law(batch.level[~first], lambda level: 4 * level - 3)
    assert np.array_equal(batch.log_hat, np.where(first, -1, -3))
    assert np.array_equal(batch.log_squeeze, batch.log_hat - 1)
    # A piece may begin and end within an integer's unit of length.
    pieces = np.array([[-2.25, 3.75, 1, 0, 0, 0, 0]])
    k, _ = from_gap(name, np.ones(1), pieces, np.int64, 100_000)
    assert_counts(np.bincount(k + 3), [0.25, 1, 1, 1, 0.5])


def read_only(array):
    array.flags.writeable = False
    return array


SHARED = np.zeros(64, np.int64)
MISUSES = {
    "no such path": {"path": "sse9"},
    "few seeds": {"seeds": WORDS[:-1]},
    "many seeds": {"seeds": np.tile(WORDS, 2)},
    "seeds that are doubles": {"seeds": WORDS.astype(float)},
    "no slots": {"slots": np.empty((0, 2))},
    "three slots": {"slots": np.zeros((3, 2))},
    "a slot and a half": {"slots": np.zeros(3)},
    "strided slots": {"slots": np.zeros((8, 4))[:, ::2]},
    "a huge urn": {"slots": np.zeros(2**17, np.int64), "out": np.empty(8, np.int64)},
    "doubles from an urn": {"slots": np.zeros(8, np.int64)},
    "single precision": {"out": np.empty(9, np.float32)},
    "short integers": {"places": np.empty(9, np.int32)},
    "swapped bytes": {"out": np.empty(8, np.dtype(float).newbyteorder())},
    "read-only": {"out": read_only(np.empty(8))},
    "strided": {"out": np.empty(16)[::2]},
    "misaligned": {"out": memoryview(np.zeros(72, np.uint8)[1:65]).cast("d")},
    "overlapping": {"out": SHARED[:40], "places": SHARED[32:]},
    "a list": {"out": [0.0] * 8},
}


@compiled
@pytest.mark.parametrize("misuse", MISUSES)
def test_what_it_is_handed_is_checked(misuse):
    good = {
        "path": "portable",
        "seeds": WORDS,
        "slots": np.zeros((4, 2)),
        "out": np.empty(8),
        "places": np.empty(8, np.int64),
    }
    references = sys.getrefcount(WORDS)
    assert kernel._kernel.draw(*good.values()) == 0
    with pytest.raises((ValueError, TypeError)):
        kernel._kernel.draw(*(good | MISUSES[misuse]).values())
    assert sys.getrefcount(WORDS) == references, "a buffer was not released"


GAP_MISUSES = {
    "few seeds": {"seeds": WORDS[0, :2]},
    "few tests": {"tests": np.empty(5)},
    "no pieces": {"columns": np.empty((0, 2), np.int64), "pieces": np.empty((0, 7))},
    "half a column": {"columns": np.zeros(3, np.int64)},
    "short rows": {"pieces": np.zeros((1, 6))},
    "an alias beyond the pieces": {"columns": np.array([[0, 1]])},
    "a negative alias": {"columns": np.array([[0, -1]])},
    "a place beyond the output": {"places": np.array([0, 4])},
    "a negative place": {"places": np.array([-1, 0])},
    "places in the output": {"out": SHARED, "places": SHARED[:2]},
}


@compiled
@pytest.mark.parametrize("misuse", GAP_MISUSES)
def test_what_it_is_handed_for_the_gap_is_checked(misuse):
    good = {
        "seeds": WORDS[0],
        "columns": np.zeros((1, 2), np.int64),
        "pieces": np.zeros((1, 7)),
        "out": np.empty(4),
        "places": np.array([0, 3]),
        "tests": np.empty(6),
    }
    assert kernel._kernel.draw_gap(*good.values()) == 2
    with pytest.raises(ValueError):
        kernel._kernel.draw_gap(*(good | GAP_MISUSES[misuse]).values())


@compiled
def test_other_threads_run_meanwhile():
    """With no forced switches, the other thread runs only once this one gives up the GIL."""
    slots, out, places = np.ones((4, 2)), np.empty(2**20), np.empty(0, np.int64)
    go, ran = threading.Event(), []
    other = threading.Thread(target=lambda: ran.append(go.wait()))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        other.start()
        go.set()
        for _ in range(2000):
            if not ran:
                kernel._kernel.draw("portable", WORDS, slots, out, places)
        assert ran
    finally:
        sys.setswitchinterval(interval)
        other.join()


TARGETS = {
    "doubles": rs.Target.from_logpdf(lambda x: 3 * x**2 - x**4),
    "few integers": rs.Target.from_pmf(lambda k: 0.7**k, (0, np.inf)),
    "many integers": rs.Target.from_logpmf(lambda k: -((k / 1e6) ** 2)),
}


@compiled
@pytest.mark.parametrize("target", TARGETS)
def test_a_sampler_gives_the_same_draws_and_counts_with_every_kernel(target, monkeypatch):
    results, used, draw = [], set(), kernel._kernel.draw
    monkeypatch.setattr(kernel._kernel, "draw", lambda *args: used.add(args[0]) or draw(*args))
    for name in KERNELS:
        monkeypatch.setenv("REJSAMP_KERNEL", name)
        sampler = rs.RejectionSampler(TARGETS[target], rng=0)
        draws = [sampler.sample(n).tobytes() for n in (5, 5000, 300_001)]
        results.append((draws, sampler.diagnostics))
    assert used == set(COMPILED_PATHS)
    assert all(result == results[0] for result in results)


@compiled
@pytest.mark.parametrize("choice", ["", "numba", "compiled"])
def test_the_fastest_path_is_chosen(choice, monkeypatch):
    monkeypatch.setenv("REJSAMP_KERNEL", choice)
    assert rs.active_kernel() == COMPILED_PATHS[0]
    assert COMPILED_PATHS[-1] == "portable"


def test_an_unknown_kernel_is_an_error(monkeypatch):
    monkeypatch.setenv("REJSAMP_KERNEL", "cuda")
    with pytest.raises(ValueError, match="REJSAMP_KERNEL must be one of .*'numpy'.*got 'cuda'"):
        rs.RejectionSampler(TARGETS["doubles"]).sample(10)


def test_without_the_extension_numpy_serves_in_silence(monkeypatch):
    monkeypatch.delenv("REJSAMP_KERNEL", raising=False)
    code = """if True:
        import os, sys
        sys.modules["rejsamp.envelopes.steps._kernel"] = None
        import rejsamp as rs
        sampler = rs.RejectionSampler(rs.Target.from_logpdf(lambda x: 3 * x**2 - x**4), rng=0)
        print(rs.active_kernel(), sampler.sample(10**5).sum().hex())
        os.environ["REJSAMP_KERNEL"] = "numba"
        sampler.sample(10**5)
    """
    run = subprocess.run([sys.executable, "-Werror", "-c", code], capture_output=True, text=True)
    total = rs.RejectionSampler(TARGETS["doubles"], rng=0).sample(10**5).sum()
    assert run.stdout.split() == ["numpy", total.hex()], run.stderr
    assert "ImportError: REJSAMP_KERNEL=numba asks for the compiled kernel" in run.stderr
