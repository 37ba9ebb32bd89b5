import pytest

from tsclean.reading import read_inputs
from tsclean.sources import from_keywords


class Read:
    """What was read, as {(series, "2024-01-31"): value}."""

    def __init__(self, inputs):
        self.inputs = inputs
        self.load = self._days(inputs.load)
        self.temperature = inputs.temperature and self._days(inputs.temperature)
        self.values = list(self.load.values())
        self.dates = [date for _, date in self.load]
        self.series = sorted({name for name, _ in self.load})
        self.notes, self.warnings = " ".join(inputs.notes), " ".join(inputs.warnings)

    @staticmethod
    def _days(table):
        return {
            (name, str(date)): value
            for name, date, value in zip(*table.select([0, 1, 2]).to_pydict().values(), strict=True)
        }


@pytest.fixture
def file(tmp_path):
    """Write text or bytes to a file. A list is the lines of a text."""

    def write(content, name="load.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        content = "\n".join(content) + "\n" if isinstance(content, list) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(file):
    """Read a path, or the content of a file, with the keywords of `tsclean.clean`."""

    def run(load, **keywords):
        given = {"load": load} | keywords
        for name in given.keys() & {"load", "temperature", "series", "regressors"}:
            if isinstance(given[name], str | bytes | list):
                given[name] = file(given[name], f"{name}.csv")
        return Read(read_inputs(from_keywords(given)[0]))

    return run
