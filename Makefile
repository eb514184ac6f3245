# Every target sets up what it needs in .venv. On Debian, system packages are installed when they are missing.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# What Qt needs to open a window with OpenGL, and what the tests need to do so with no screen.
WINDOW_PACKAGES := libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-render-util0 libxcb-shape0 \
	libxcb-xkb1 libxkbcommon-x11-0 libgl1 libegl1 libgl1-mesa-dri libdbus-1-3 libfontconfig1 libglib2.0-0 libgomp1 \
	fonts-dejavu-core fonts-inter
SCREEN_PACKAGES := xvfb xauth xdotool

.PHONY: demo test test-learned compile-rays compile-waves lint accuracy bench examples pictures constraints

demo: .venv/.focalis
	$(BIN)/focalis demo

# Kernels compile on the core that linting leaves idle. The two workers then leave no core for BLAS's threads.
test: .venv/.test
	$(MAKE) --no-print-directory --jobs 2 compile-rays lint compile-waves
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

# Learned pickers with the real SeisBench, on a model that is trained first. It takes a few minutes.
test-learned: .venv/learned/.installed
	.venv/learned/bin/pytest tests/learned/check_seisbench.py

compile-rays compile-waves: compile-%: .venv/.test
	cd tests && ../$(BIN)/python -m support.compiling $*

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every figure of accuracy beside its target. ONLY names measurements, or folders of ../shared.
accuracy: .venv/.test .venv/.accuracy
	cd tests && ../$(BIN)/python -m accuracy $(ONLY)

# A forced OpenBLAS kernel would flatter every ratio to a matrix product.
bench: .venv/.bench .venv/devito .venv/skhash
	cd tests && env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE ../$(BIN)/python -m benchmarks $(ONLY)

# The theses' long examples of the wave-equation methods.
examples: .venv/.test
	cd tests && ../$(BIN)/python -m accuracy shale_examples steam_examples cases/vti

# The screenshots in the README and the manual.
pictures: .venv/.test
	PYTHONPATH=tests $(BIN)/python docs/images/make_screenshots.py

# Pins what is installed now as the tested set.
constraints:
	$(BIN)/python -m pip list --format freeze --exclude focalis --exclude pip > constraints.txt

$(BIN)/python:
	sh .ci/system-packages $(PYTHON)
	$(PYTHON) -m venv .venv

.venv/.focalis: pyproject.toml constraints.txt | $(BIN)/python
	sh .ci/system-packages $(PYTHON) $(WINDOW_PACKAGES)
	$(INSTALL) --editable .
	touch $@

.venv/.bench: EXTRA_PACKAGES := gcc python3-dev
.venv/.test .venv/.bench .venv/.accuracy: pyproject.toml constraints.txt | $(BIN)/python
	sh .ci/system-packages $(PYTHON) $(WINDOW_PACKAGES) $(SCREEN_PACKAGES) $(EXTRA_PACKAGES)
	$(INSTALL) --editable ".[$(subst .venv/.,,$@)]"
	touch $@

# Devito caps its dependencies below the tested set, so it gets an environment of its own.
.venv/devito: | .venv/.bench
	$(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet devito==4.8.23

# So does SKHASH.
.venv/skhash: | .venv/.bench
	$(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet SKHASH==1.1.5

# PyTorch is large, and `make test` must pass without it, so it gets an environment of its own.
.venv/learned/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --constraint constraints.txt torch==2.13.0 seisbench==0.12.6 \
		hypothesis pytest --editable ".[learned,cluster]"
	touch $@
