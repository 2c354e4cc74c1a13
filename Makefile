# make run                    listen, and show a live transcript: Whisper's, if that can be had
# make run MODEL=en-us        the same with the built-in model, which fetches nothing
# make run MODEL=en-us-neural or with any other; ARGS="…" adds other options
# make test                   lint, types and tests
# make test-quick             the tests that are not marked `slow`, in about a minute
# make test-arm               build for 64-bit ARM, and test that under an emulator
# make bench MANIFEST=FILE    compare with PocketSphinx and faster-whisper on your recordings
# make config                 write config.toml and the events' schema from their definitions

PYTHON ?= python3
# The tests' many libraries are compiled as they are imported, and that must be kept.
unexport PYTHONDONTWRITEBYTECODE
VENV ?= .venv
BIN = $(VENV)/bin

RUN_PACKAGES = gcc libc6-dev python3-dev python3-venv libportaudio2 libasound2-plugins
TEST_PACKAGES = chromium espeak-ng flite foot mosquitto openssl pocketsphinx-testdata pulseaudio \
	pulseaudio-utils sox strace sway systemd tmux wl-clipboard wtype xclip xdotool xterm xvfb \
	$(if $(shell command -v npm),,npm)

COMPILED := $(shell grep -rl --include='*.py' '^[\#] cython:' streamrec) \
	$(shell find streamrec -name '*.h' -o -name '*.pxd')
OTHER_EXTRA = $(if $(filter-out en-us,$(MODEL)),neural,base)
EXTRA = $(if $(findstring whisper,$(subst W,w,$(MODEL))),whisper,$(OTHER_EXTRA))
# Rhasspy's libraries are referees in the tests. They pin old versions, so they stay out of the rest.
INSTALL_APART = $(BIN)/pip install --quiet --disable-pip-version-check --target build/rhasspy
# PyTorch stays apart too. The suffix +cpu rules out the CUDA build, which takes gigabytes.
INSTALL_TORCH = $(BIN)/pip install --quiet --disable-pip-version-check --no-compile \
	--target build/torch torch==2.13.0+cpu
# Three workers keep two cores busy, since many tests wait for sound in real time.
PYTEST = $(BIN)/pytest -q -n 3 --dist worksteal
RUN = $(BIN)/streamrec run --show $(if $(MODEL),--model "$(MODEL)",--prefer whisper) $(ARGS)

.PHONY: run whisper-or-base test test-quick test-tools test-arm lint bench config clean

run: $(if $(MODEL),$(VENV)/.$(EXTRA),whisper-or-base)
	@if $(if $(findstring --input,$(ARGS)),true,$(BIN)/streamrec devices >/dev/null 2>&1); then \
		exec $(RUN); \
	else \
		echo "No microphone was found, so a bundled recording is played to the daemon." >&2; \
		exec $(RUN) --input streamrec/audio/sample.flac; \
	fi

whisper-or-base:
	@$(MAKE) --silent $(VENV)/.whisper || { \
		echo "Whisper's libraries could not be installed, so this goes on without them." >&2; \
		$(MAKE) --silent $(VENV)/.base; \
	}

test:
	@.ci/install-packages $(RUN_PACKAGES)
	@$(MAKE) --no-print-directory --jobs=2 lint test-tools
	@$(MAKE) --silent --jobs=2 build/rhasspy/rhasspynlu build/torch/torch
	$(PYTEST) $(ARGS)

test-quick: $(VENV)/.dev test-tools build/rhasspy/rhasspynlu
	$(PYTEST) -m "not slow" $(ARGS)

build/rhasspy/rhasspynlu: | $(VENV)/.dev
	@$(INSTALL_APART) dataclasses-json grapheme networkx
	@$(INSTALL_APART) --no-deps rhasspy-hermes==0.6.2 rhasspy-nlu==0.4.0

build/torch/torch: | $(VENV)/.dev
	@$(INSTALL_TORCH) 2>/dev/null || $(INSTALL_TORCH) --index-url https://download.pytorch.org/whl/cpu

test-tools:
	@.ci/install-packages $(TEST_PACKAGES)
	@test -d build/node/node_modules/zeromq || npm install --silent --prefix build/node zeromq@6

test-arm: $(VENV)/.dev
	@.ci/install-packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross pocketsphinx-testdata qemu-user
	tests/on_arm.sh $(BIN)

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy streamrec plugins

bench: $(VENV)/.bench
	$(if $(MANIFEST),,$(error name your recordings: make bench MANIFEST=FILE))
	$(BIN)/python benchmarks/compare.py $(MANIFEST) $(ARGS)

config: $(VENV)/.base
	$(BIN)/streamrec config > config.toml.new && mv config.toml.new config.toml
	$(BIN)/streamrec schema > schema.new && mv schema.new docs/events.schema.json

clean:
	rm -rf $(VENV) build dist *.egg-info
	find streamrec -name '*.so' -delete

# One stamp for each extra. Installing also compiles, so it is redone when a hot loop changes.
$(addprefix $(VENV)/.,base neural whisper bench dev): $(VENV)/.%: pyproject.toml setup.py $(COMPILED)
	@.ci/install-packages $(RUN_PACKAGES)
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@echo "Installing streamrec into $(VENV) and compiling it; this takes about two minutes." >&2
	@$(BIN)/pip install --quiet --disable-pip-version-check $(if $(filter dev,$*),--no-compile) \
		-e '.$(filter-out [base],[$*])'
	@touch $(VENV)/.base $@ $(if $(filter whisper bench dev,$*),$(VENV)/.neural $(VENV)/.whisper)
