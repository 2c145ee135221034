"""The control file's parameters of ageing error."""

from multirec.formats.ss3_input.parameters import Book
from multirec.spec.compositions import AgeingCurve


def read_ageing_error(book: Book) -> None:
    """A curve whose power starts at 0 is straight, whatever that power later becomes."""
    frame = book.frame
    if not frame.parametric_ageing:
        return
    lines = {
        name: book.read("MGparm", f"ageing error {i}")
        for i, name in enumerate(AgeingCurve.model_fields, start=1)
    }
    if not 0 <= (start := lines["start_age"]).value < frame.max_age:
        book.file.fail("the ageing error's first age is outside the ages.", start.line)
    curve = {name: line.use() for name, line in lines.items() if line.value or "power" not in name}
    frame.spec["ageing_curves"] = {frame.parametric_ageing: curve}
