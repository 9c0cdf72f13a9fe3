"""Fuzz the readers of outside data: models in each format, and saved results.

    pip install atheris
    python fuzz/run.py {text,xpp,matlab,latex,sbml,load} [SECONDS] [CORPUS_FOLDER]

Each input must give a result or a BifkitError, within the caps below, and must start no program.
The input of a failure is written to the current folder; turn it into a test.
"""

import random
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import targets

SECONDS_AN_INPUT = 10
MEGABYTES = 1500
_FORBIDDEN = ("os.system", "os.exec", "os.posix_spawn", "subprocess.Popen", "socket.connect")


def forbid_programs(event: str, arguments: tuple) -> None:
    # SystemExit, because the loader turns any ordinary exception into a FileError.
    if event in _FORBIDDEN:
        raise SystemExit(f"the input caused {event}{arguments}")


def main() -> None:
    name, seconds = sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else "60"
    target = targets.TARGETS[name]
    with tempfile.TemporaryDirectory() as folder:
        corpus = Path(sys.argv[3] if len(sys.argv) > 3 else Path(folder, "corpus"))
        corpus.mkdir(exist_ok=True)
        for number, seed in enumerate(target.seeds(Path(folder))):
            target.check(seed, Path(folder))  # also imports and compiles all that a check needs
            (corpus / f"seed{number}").write_bytes(seed)
        for function in targets.functions_to_cover():
            atheris.instrument_func(function)
        words = Path(folder, "words")
        escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in target.words)
        words.write_text("".join(f'"{word}"\n' for word in escaped))
        options = [f"-max_total_time={seconds}", f"-dict={words}", f"-max_len={target.longest}"]
        options += [f"-timeout={SECONDS_AN_INPUT}", f"-rss_limit_mb={MEGABYTES}"]
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", UserWarning)
        sys.addaudithook(forbid_programs)
        atheris.Setup(
            [sys.argv[0], str(corpus), *options, "-print_final_stats=1"],
            lambda data: target.check(data, Path(folder)),
            custom_mutator=lambda data, most, seed: target.mutate(
                data, random.Random(seed), lambda: atheris.Mutate(data, most)
            )[:most],
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
