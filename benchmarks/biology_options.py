"""Compare each option of growth, mortality, movement and sex change with Stock Synthesis.

python benchmarks/biology_options.py [WORD ...]

The models are small and made up, and Stock Synthesis's numbers for them are stored.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from biology_cases import CASES, LIMIT, gap


def main(words):
    print("| case | gap |\n| --- | --- |")
    agree = True
    for name in (name for name in CASES if not words or any(word in name for word in words)):
        with TemporaryDirectory() as folder:
            found = gap(Path(folder), name)
        print(f"| {name} | {found:.0e} |", flush=True)
        agree &= found < LIMIT
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
