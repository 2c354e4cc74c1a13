"""Fuzzes streamrec's parsers and compiled code. See docs/contributing.md."""

import argparse
import faulthandler
import logging
import os
import random
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parents[1])
os.environ["OPENBLAS_NUM_THREADS"] = "1"

from fuzz import growth, harness, mutation, sanitizer  # noqa: E402

OUT = sanitizer.ROOT / "build" / "fuzz"
MEMORY_BYTES = 2**31
GROWTH_SHARE = 0.25
SANITIZED_SLOWNESS = 10
HANG_SECONDS = 60
"""Compiled code cannot be interrupted, so after this long its process is ended."""


class Session:
    """One target, in a process of its own. A find is saved, and the run goes on."""

    def __init__(self, options, folder):
        [self.name], self.options = options.targets, options
        for variable in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME", "XDG_RUNTIME_DIR"):
            os.environ[variable] = tempfile.mkdtemp(dir=folder)
        logging.disable()
        slowness = SANITIZED_SLOWNESS if options.sanitize else 1
        folder = Path(tempfile.mkdtemp(dir=folder))
        self.bench = harness.Bench(self.name, folder, slowness * harness.CPU_SECONDS)
        self.bench.read_seeds()
        if options.sanitize:  # it reserves terabytes, and has a limit of its own
            assert sys.modules["streamrec"].__file__.startswith(str(sanitizer.COPY))
        else:
            resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
        self.random, self.places, self.runs = random.Random(options.seed), set(), 0
        self.began = time.process_time()
        self.latest = (OUT / "finds" / f"{self.name}-crash").open("wb", buffering=0)

    @property
    def is_over(self):
        return time.process_time() - self.began > self.options.seconds

    def attempt(self, data):
        self.latest.seek(0)
        self.latest.truncate(self.latest.write(data))  # it stays if the process dies
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        self.note(data, self.bench.attempt(data))

    def note(self, data, find):
        self.runs += 1
        if find and find.place not in self.places:
            self.places.add(find.place)
            file = OUT / "finds" / re.sub(r"\W+", "-", f"{self.name} {find.place}")
            file.write_bytes(data)
            file.with_suffix(".txt").write_text(find.details, errors="backslashreplace")
            print(f"  {find.place}: {os.path.relpath(file)}", flush=True)

    def finish(self):
        Path(self.latest.name).unlink()
        seconds, mode = time.process_time() - self.began, self.options.mode
        counts = f"{self.runs:9,} inputs {seconds:6.0f} s {len(self.places):3} finds"
        print(f"{self.name:14} {mode:7}{counts}", flush=True)
        os._exit(1 if self.places else 0)  # libFuzzer has no way to return


def guided(options, folder):
    import atheris

    with atheris.instrument_imports(include=["streamrec"], enable_loader_override=False):
        session = Session(options, folder)
    corpus, words = OUT / "corpus" / session.name, session.bench.target.words
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(session.bench.seeds):
        (corpus / f"seed-{number}").write_bytes(seed)

    def attempt(data):
        session.attempt(data)
        if session.is_over:
            session.finish()

    def mutate(data, max_size, seed):
        if seed % 3 == 0:  # libFuzzer's own, which learns from the comparisons that it sees
            return atheris.Mutate(data, min(max_size, len(data) + 100))
        return mutation.mutate(data, words, random.Random(seed))[:max_size]

    flags = [f"-seed={options.seed}", f"-max_len={mutation.MAX_BYTES}", "-rss_limit_mb=0"]
    flags += [f"-timeout={HANG_SECONDS}", f"-artifact_prefix={OUT / 'finds' / session.name}-"]
    atheris.Setup([sys.argv[0], str(corpus), *flags], attempt, custom_mutator=mutate)
    atheris.Fuzz()


def blind(options, folder):
    """From the seeds, and from what guided runs have kept."""
    session = Session(options, folder)
    kept = [path.read_bytes() for path in sorted(OUT.glob(f"corpus/{session.name}/*"))]
    while not session.is_over:
        data = session.random.choice(session.random.choice([session.bench.seeds, kept or [b""]]))
        data = data or session.random.choice(session.bench.seeds)
        session.attempt(mutation.mutate(data, session.bench.target.words, session.random))
    session.finish()


def pumped(options, folder):
    session = Session(options, folder)
    while not session.is_over:
        session.note(*growth.trial(session.bench, session.random, session.places))
    session.finish()


def replay(options, folder):
    session = Session(options, folder)
    find = session.bench.attempt(options.replay.read_bytes())
    Path(session.latest.name).unlink()
    print(find.details if find else "a result, or a clear error", flush=True)
    os._exit(1 if find else 0)


def run_all(options):
    environment = sanitizer.build() if options.sanitize else None
    shares = {"guided": 1 - GROWTH_SHARE, "pumped": GROWTH_SHARE}
    if options.mode or options.sanitize or options.replay:
        shares = {"replay" if options.replay else options.mode or "blind": 1}
    wanted = [n for n, each in harness.makers().items() if each.is_compiled or not options.sanitize]
    (OUT / "finds").mkdir(parents=True, exist_ok=True)
    failed = False
    for name in options.targets or wanted:
        for mode, share in shares.items():
            log = OUT / f"{name}-{mode}.log"
            with tempfile.TemporaryDirectory(prefix="fuzz") as folder, log.open("wb") as errors:
                own = ["--mode", mode, "--seconds", share * options.seconds, "--seed", options.seed]
                own += ["--sanitize"] * options.sanitize + ["--within", folder]
                own += ["--replay", options.replay] * bool(options.replay)
                command = [sys.executable, __file__, name, *map(str, own)]
                status = subprocess.run(command, env=environment, stderr=errors).returncode
            if (crash := OUT / "finds" / f"{name}-crash").exists() or status not in (0, 1):
                kept = crash.exists() and crash.replace(f"{crash}-{mode}-{options.seed}")
                print(
                    f"{name:14} {mode:7} died; see {os.path.relpath(log)}", kept or "", flush=True
                )
            elif status and b"Traceback" in log.read_bytes():
                print(f"{name:14} {mode:7} see {os.path.relpath(log)}", flush=True)
            failed |= status != 0
    return failed


def main():
    modes = {mode.__name__: mode for mode in (guided, blind, pumped, replay)}
    parser = argparse.ArgumentParser("python tests/fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"by default all: {' '.join(harness.makers())}")
    parser.add_argument("--seconds", type=float, default=40, help="of CPU, for each target")
    parser.add_argument("--seed", type=int, default=random.randrange(1, 10**6))
    parser.add_argument("--mode", choices=modes, help="by default guided, and then pumped")
    parser.add_argument("--sanitize", action="store_true", help="under ASan and UBSan")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="try one saved input")
    parser.add_argument("--within", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.targets) - harness.makers().keys():
        parser.error(f"no target {unknown.pop()}; there are {' '.join(harness.makers())}")
    if (options.replay or options.mode == "replay") and not (options.replay and options.targets):
        parser.error("a replay needs a target and --replay FILE")
    if options.within:
        modes[options.mode](options, options.within)
    sys.exit(run_all(options))


main()
