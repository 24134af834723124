# Every target sets up .venv first. PYTHON=/path/to/python chooses its interpreter.
BIN := .venv/bin
READY := .venv/.ready
PEERS := build/peers
RANKS ?= $(shell cores=$$(nproc); echo $$((cores < 8 ? cores : 8)))

.PHONY: help setup demo test verify oldest lint peers benchmark
.NOTPARALLEL:

help:
	@sed -n 's/^\([a-z]*\):.* ## /make \1\t/p' Makefile | expand -t 16

setup: $(READY) ## build .venv from the pinned versions

$(READY): pyproject.toml constraints.txt
	@scripts/setup-venv
	@touch $@

demo: $(READY) ## solve the paper's example on up to 8 cores (RANKS=n)
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python -m wavehmm.demo

test: $(READY) ## run the tests serially and on 3 ranks
	$(BIN)/python -m pytest -q
	scripts/test-on-ranks 3

verify: $(READY) ## run the slow checks against the paper and the closed forms
	$(BIN)/python -m pytest -m slow

oldest: $(READY) ## run the tests with every dependency at its lower bound (Python 3.12)
	scripts/test-oldest

lint: $(READY) ## check style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

peers: $(READY) $(PEERS)/.ready ## put Devito, muGrid and the released wavehmm into build/
	$(BIN)/python -m benchmarks.released

$(PEERS)/.ready: benchmarks/peers.txt | $(READY)
	$(BIN)/python -m venv --clear $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --requirement benchmarks/peers.txt
	@touch $@

benchmark: peers ## install NGSolve too, and compare speed with all of them and with plain DOLFINx
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[benchmark]'
	$(BIN)/python -m benchmarks
