# Every target sets up what it needs in .venv, from Python 3.11 or later and a C compiler.

PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
PIP := "$(BIN)/python" -m pip install --quiet --no-compile
# Follows a command, to keep its output in a log that is shown only if it fails.
LOGGED = > .venv/$(@F).log 2>&1 || { cat .venv/$(@F).log; false; }
# Packages are compiled as they are first imported, and tests start many interpreters.
unexport PYTHONDONTWRITEBYTECODE
KERNEL_SOURCES := setup.py $(shell find src_ext -type f) $(wildcard mortcore/kernels/*.pxd)

.PHONY: demo docs test lint build bench checked sanitize clean

demo: build
	@echo "Backtesting five models on synthetic populations, and forecasting one of them."
	@"$(BIN)/mortcore" backtest --demo
	@mkdir -p build
	@"$(BIN)/mortcore" forecast --demo --population pandemic --model ensemble \
		--report build/forecast.html $(LOGGED)
	@printf "\nOpen build/forecast.html in a browser to see the forecast.\n"

# A broken link or anchor, or a public name without a docstring, is a warning and so fails it.
docs: build .venv/group-docs
	@"$(BIN)/sphinx-build" --quiet --fail-on-warning --fresh-env --conf-dir docs . build/docs
	@cp build/docs/README.html build/docs/index.html
	@echo "Open build/docs/index.html in a browser."

test: build .venv/group-test
	"$(BIN)/pytest" -n auto --maxprocesses 4 --dist loadfile

lint: .venv/installed .venv/group-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

# Needs MORTCORE_DATA, and R with gnm and survival (Debian's r-cran-gnm and r-cran-survival).
# The first run is saved for later ones to be compared with. `make bench SAVE=1` replaces it.
bench: build .venv/group-bench
	"$(BIN)/pytest" benchmarks --benchmark-quiet $(if $(SAVE),--save)

# The kernel tests on a wheel that is built from the sdist, with bounds checks on.
checked sanitize: .venv/installed .venv/group-test
	rm -rf build/$@-wheel
	MORTCORE_CHECKED=1 $(COMPILE_WITH) "$(BIN)/python" -m build --no-isolation \
		--outdir build/$@-wheel $(LOGGED)
	$(PIP) --no-deps --target build/$@-wheel build/$@-wheel/*.whl
	cp -R tests docs README.md pyproject.toml build/$@-wheel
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
	@echo "Installing mortcore in .venv and compiling its kernels. This takes a few minutes, once."
	@$(PYTHON) -m venv .venv
	@{ $(PIP) "pip>=25.1" && $(PIP) --group build --editable .; } $(LOGGED)
	@touch $@ .venv/compiled

.venv/compiled: $(KERNEL_SOURCES) | .venv/installed
	@if [ -n "$$(find $(KERNEL_SOURCES) -newer $@)" ]; then echo "Compiling the kernels."; \
		"$(BIN)/python" setup.py --quiet build_ext --inplace $(LOGGED); fi
	@touch $@

.venv/group-%: .venv/installed
	@echo "Installing the $* tools."
	@$(PIP) --group $* $(LOGGED)
	@touch $@

clean:
	rm -rf .venv build dist *.egg-info mortcore/kernels/*.so
