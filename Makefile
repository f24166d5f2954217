PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
SHARE := $(VENV)/share/pnp_fdc
# The folders are listed too, so that removing a message also triggers a build.
BUILD_INPUTS := pyproject.toml setup.py CMakeLists.txt package.xml scripts/executable.in \
	msg srv $(wildcard msg/*.msg srv/*.srv)
# What pip builds with goes into the environment too, for the test that builds with colcon.
BUILD_TOOLS := import tomllib; \
	print(*tomllib.load(open('pyproject.toml', 'rb'))['build-system']['requires'])

# The environment brings its own ROS 2. One that is sourced in the shell must not mix with it.
unexport AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: setup run lint test test-all benchmark clean

setup: $(VENV)/installed
	@$(BIN)/python scripts/compile_kernel.py
	@for folder in config launch; do \
		mkdir -p $(SHARE)/$$folder; \
		find $(SHARE)/$$folder -xtype l -delete; \
		find $$folder -maxdepth 1 -type f -exec ln -sfr -t $(SHARE)/$$folder {} +; \
	done

$(VENV)/installed: $(BUILD_INPUTS)
	@echo "Installing ROS 2 and building the messages in $(VENV). This takes a few minutes."
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[test]' $$($(BIN)/python -c "$(BUILD_TOOLS)")
	@touch $@

run: setup
	$(BIN)/pnp-fdc run config/vdp_ring.yaml --out out/vdp_ring-$$(date +%Y%m%d-%H%M%S)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Networks that run in real time must not share the cores with tests that only compute.
# They run in pairs to save time, but for those that need both cores.
test: CHOSEN := not thorough
test-all: CHOSEN := (thorough or not thorough)
test test-all: lint
ifdef PYTEST_ARGS
	$(BIN)/pytest $(PYTEST_ARGS)
else
	export PNP_FDC_CACHE=$$(mktemp -d); trap 'rm -rf "$$PNP_FDC_CACHE"' EXIT; \
	$(BIN)/pytest -q -n 2 --dist worksteal -m "$(CHOSEN) and not live" && \
	$(BIN)/pytest -q -n 2 --dist worksteal -m "$(CHOSEN) and live and not alone" && \
	$(BIN)/pytest -q -m "$(CHOSEN) and alone"
endif

benchmark: setup
	$(BIN)/pip install --quiet do-mpc
	$(BIN)/python benchmarks $(PARTS)

clean:
	rm -rf $(VENV) build *.egg-info pnp_fdc/msg pnp_fdc/srv pnp_fdc/_kernel pnp_fdc/*.so
