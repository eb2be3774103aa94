PYTHON ?= python3
BIN := .venv/bin

# `make test` insists on the compiled kernel. With no C compiler, set this to numpy.
REJSAMP_KERNEL ?= compiled

.PHONY: demo kernel test sanitize bench

demo: .venv/.plot
	$(BIN)/python examples/quickstart.py

# Installing builds the kernel too; this rebuilds it in place. A build that fails is only a warning,
# so it must not leave an old kernel behind.
kernel: .venv/.dev
	rm -rf build rejsamp/envelopes/steps/_kernel.*.so
	$(BIN)/python setup.py --quiet build_ext --inplace

test: kernel
	REJSAMP_KERNEL=$(REJSAMP_KERNEL) $(BIN)/python -c "import rejsamp; print(rejsamp.active_kernel())"
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict rejsamp
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2

# The kernel's tests under AddressSanitizer and UBSan, on a copy of the package. It needs GCC.
sanitize: .venv/.dev
	rm -rf build/sanitized
	CFLAGS="-g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all" \
		$(BIN)/python setup.py --quiet build --build-base build/sanitized --build-lib build/sanitized/lib
	cd build/sanitized/lib && LD_PRELOAD=$$(gcc -print-file-name=libasan.so) \
		ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc REJSAMP_KERNEL=compiled \
		$(abspath $(BIN))/python -m pytest -q --capture=sys -o pythonpath=tests \
		$(CURDIR)/tests/envelopes/steps/test_kernel.py

bench: kernel
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

# The stamp file is named after the extra that it installs.
.venv/.%: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
