# Needs Python 3.11 or later, make and a C compiler. Everything else goes into .venv.
PYTHON ?= python3
BIN := .venv/bin
TARGET ?= virtual
WINDOWS_DIR ?= build/windows
# No variable-length arrays and no GNU extensions, which MSVC lacks.
STRICT := -std=c11 -O2 -Wall -Wextra -Wvla -pedantic -Werror
KERNELS := -Icsrc csrc/*/*.c tests/recovery/same_on_every_isa.c -lm
CORE := $(wildcard csrc/*/*.[ch]) csrc/subnyq.h csrc/build.py

.PHONY: demo test hil hil-cpython constants lint sanitize portability windows-kernels windows packaging lowest bench clean

demo: .venv/.installed
	$(BIN)/subnyq demo $(if $(INPUT),"$(INPUT)") $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

hil: .venv/.dev
	$(BIN)/pytest hil --target $(TARGET) $(if $(UF2),--uf2 "$(UF2)") $(if $(PORT),--port "$(PORT)") --flash \
		--junitxml=out/hil-$(TARGET).xml $(ARGS)

# The built-in suite on the virtual board that Windows has.
hil-cpython: .venv/.dev
	$(BIN)/python .ci/check_cpython_board.py $(ARGS)

# Copies the adaptive rule's constants from host/subnyq/sampling/rule_constants.py into the firmware and the C twin.
constants:
	$(PYTHON) tools/write_rule_constants.py

lint: .venv/.dev .venv/stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/mypy --config-file firmware/mypy.ini

# The kernels' tests against a copy of the package built with both sanitizers. Needs GCC on Linux.
sanitize: .venv/.dev
	rm -rf build/sanitized
	SUBNYQ_CFLAGS="-Werror -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all" \
		$(BIN)/python setup.py -q build --build-base build/sanitized --build-lib build/sanitized/lib
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONPATH=build/sanitized/lib SUBNYQ_EXPECT_CORE=build/sanitized \
		$(BIN)/pytest -s tests/recovery/test_kernels.py tests/recovery/test_auto_core.py tests/sampling/test_adaptive.py \
		tests/sampling/test_coder.py tests/capture/test_repacking.py \
		-k "test_kernels or test_auto_core or absurd or replay or test_coder or test_repacking"

# The NEON kernels, and clang's, against the portable ones. Needs gcc-aarch64-linux-gnu, qemu-user and clang.
portability:
	mkdir -p build
	aarch64-linux-gnu-gcc $(STRICT) -static $(KERNELS) -o build/arm
	qemu-aarch64 build/arm
	clang $(STRICT) $(KERNELS) -o build/clang
	build/clang

# The same check, built for Windows and run under wine. Needs gcc-mingw-w64-x86-64, clang and wine.
# The last line compiles the branches that only MSVC takes, with clang in MSVC's place.
windows-kernels:
	mkdir -p build
	x86_64-w64-mingw32-gcc $(STRICT) -Wa,-muse-unaligned-vector-move $(KERNELS) -o build/kernels.exe
	WINEPREFIX="$(CURDIR)/build/wine" WINEDEBUG=-all wine build/kernels.exe
	clang --target=x86_64-pc-windows-msvc -march=skylake-avx512 -fsyntax-only -ffreestanding $(STRICT) \
		-Wno-language-extension-token -Icsrc -Itests/recovery/msvc csrc/*/*.c

# The package on a Python for Windows, under Wine. Needs wine, wine64, gcc-mingw-w64-x86-64 and micromamba.
# ARGS names one step (demo, hil, terminal or tests), and then any options for subnyq hil or pytest.
windows: .venv/.dev
	$(BIN)/python .ci/check_windows.py "$(WINDOWS_DIR)" $(ARGS)

packaging: .venv/.dev
	$(BIN)/python .ci/check_installs.py

lowest: .venv/.dev
	$(BIN)/python .ci/check_lowest.py

bench: .venv/.bench
	$(BIN)/python -m bench $(or $(ONLY),corpus accuracy speed) $(if $(UF2),--uf2 "$(UF2)") $(ARGS)

clean:
	rm -rf .venv build dist out host/*.egg-info host/subnyq/_native.*

.venv/.installed: pyproject.toml $(CORE)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml $(CORE)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e ".[all,dev]"
	touch .venv/.installed $@

.venv/.bench: .venv/.dev
	$(BIN)/python -m pip install -q spams-bin hdf5plugin
	touch $@

# Apart from the host's packages, because these stubs replace the standard library's.
.venv/stubs: | .venv/.dev
	$(BIN)/python -m pip install -q --target $@ "micropython-rp2-stubs==1.28.*"
