"""`python -m tests.fuzz SECONDS`: fuzz contracts, messages and certificates, for equal times."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.fuzz.samples import SAMPLES, WORDS_OF


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("seconds", type=int)
    parser.add_argument("--target", choices=SAMPLES, help="fuzz only this one")
    parser.add_argument("--corpus", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.seconds < 1:
        parser.error("the seconds must be 1 or more")  # To libFuzzer, 0 means for ever.
    if arguments.corpus:
        return fuzz(arguments.target, arguments.seconds, arguments.corpus)
    targets = [arguments.target] if arguments.target else list(SAMPLES)
    return max(run(target, max(1, arguments.seconds // len(targets))) for target in targets)


def run(target, seconds):
    """libFuzzer ends its process without returning, so each target gets one of its own."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tests.fuzz", str(seconds), "--target", target, "--corpus", folder]
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
        lines = done.stdout.decode(errors="replace").splitlines()
        report = [line for line in lines if not line.startswith(("#", "INFO"))]
        print(f"{target}:", "\n".join(report if done.returncode else lines[-1:]), flush=True)
        for finding in Path(folder).glob("found-*"):
            print(f"The input was {finding.read_bytes()!r}")
    return 1 if done.returncode else 0


def fuzz(target, seconds, folder):
    import atheris

    with atheris.instrument_imports(include=["combex", "combex_services"]):
        from tests.fuzz import targets

    (folder / "inputs").mkdir()
    for number, sample in enumerate(SAMPLES[target]):
        (folder / "inputs" / str(number)).write_bytes(sample)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()[:60]) for word in WORDS_OF[target])
    (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped))
    limits = [f"-max_total_time={seconds}", "-max_len=4096", "-timeout=5"]
    places = [f"-dict={folder}/words", f"-artifact_prefix={folder}/found-", f"{folder}/inputs"]
    atheris.Setup([sys.argv[0], *limits, *places], getattr(targets, target))
    atheris.Fuzz()


if __name__ == "__main__":
    sys.exit(main())
