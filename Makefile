# Every target sets up what it needs in .venv, from Python 3.11 or later and a C compiler.

PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
PIP := "$(BIN)/python" -m pip install --quiet --no-compile
KERNEL_SOURCES := setup.py $(shell find src_ext -type f) $(wildcard mortcore/kernels/*.pxd)

.PHONY: demo test lint build bench checked sanitize clean

demo: build
	"$(BIN)/mortcore" backtest --demo

test: build .venv/group-test
	"$(BIN)/pytest" -n auto --maxprocesses 4 --dist loadfile

lint: .venv/installed .venv/group-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

# Needs MORTCORE_DATA, and R with gnm (Debian's r-cran-gnm) for that peer.
bench: build .venv/group-bench
	"$(BIN)/pytest" benchmarks --benchmark-quiet

# The kernel tests on a wheel that is built from the sdist, with bounds checks on.
checked sanitize: .venv/installed .venv/group-test
	rm -rf build/$@-wheel
	MORTCORE_CHECKED=1 $(COMPILE_WITH) "$(BIN)/python" -m build --no-isolation \
		--outdir build/$@-wheel > .venv/$@.log 2>&1 || { cat .venv/$@.log; false; }
	$(PIP) --no-deps --target build/$@-wheel build/$@-wheel/*.whl
	cp -R tests pyproject.toml build/$@-wheel
	cd build/$@-wheel && $(RUN_WITH) "$(BIN)/pytest" -q -m kernel $(PYTEST_FLAGS)

checked: PYTEST_FLAGS = -n 2

# The same under AddressSanitizer and UBSan, with GCC on Linux.
sanitize: SANITIZERS = -fsanitize=address,undefined -fno-sanitize-recover=all
sanitize: COMPILE_WITH = CFLAGS="$(SANITIZERS)" LDFLAGS="$(SANITIZERS)"
sanitize: RUN_WITH = ASAN_OPTIONS=detect_leaks=0 \
	LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)"
sanitize: PYTEST_FLAGS = --capture=sys

build: .venv/compiled

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(PIP) "pip>=25.1"
	@echo "Installing mortcore and compiling its kernels. This takes a few minutes, once."
	$(PIP) --group build --editable .
	touch $@ .venv/compiled

.venv/compiled: $(KERNEL_SOURCES) | .venv/installed
	if [ -n "$$(find $(KERNEL_SOURCES) -newer $@)" ]; then \
		"$(BIN)/python" setup.py --quiet build_ext --inplace; fi
	touch $@

.venv/group-%: .venv/installed
	$(PIP) --group $*
	touch $@

clean:
	rm -rf .venv build dist *.egg-info mortcore/kernels/*.so
