"""The control file's parameters of ageing error."""

import numpy as np

from multirec.formats.ss3_input.parameters import Book


def read_ageing_error(book: Book) -> None:
    """Work out the ageing error that seven fixed parameters describe."""
    frame = book.frame
    if not frame.parametric_ageing:
        return
    lines = [book.constant(book.read("MGparm", f"ageing error {i}")) for i in range(1, 8)]
    for line in lines:
        if line.estimated:
            book.file.refuse("estimated ageing error", line.line)
    start, *values = (line.value for line in lines)
    if not 0 <= start < frame.max_age:
        book.file.fail("the ageing error's first age is outside the ages.", lines[0].line)
    ages = np.arange(frame.max_age + 1.0)

    def path(first: float, last: float, power: float) -> np.ndarray:
        rise = -np.expm1(-power * (ages - start)) if power else ages - start
        return first + (last - first) * rise / rise[-1]

    young = ages < int(start)
    mean = ages + 0.5 + np.where(young, 0.0, path(*values[:3]))
    sd = np.where(young, values[3] * (ages + 0.5) / (start + 0.5), path(*values[3:]))
    frame.spec["ageing_errors"][frame.parametric_ageing] = {
        "mean": mean.tolist(),
        "sd": sd.tolist(),
    }
