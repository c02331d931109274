"""CSV tables, as spreadsheets in any locale save them."""

import csv
import io
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from planner.documents import limits
from planner.documents.decoding import read_text
from planner.documents.fields import ambiguous_number
from planner.documents.tree import Document, Map, Problem, Seq, refusal
from planner.errors import InputError, nearest, quoted

_HEADER_SEARCH_LINES = 50
_NO_VALUE = frozenset(("-", "\u2013", "\u2014", "n/a", "#n/a", "null", "none", "\\n"))
_TOTALS = frozenset(("total", "totals", "grand total", "sum", "summe", "gesamt", "totale"))
_UNIT_IN_HEADER = re.compile(r"(.*?)(?:[(\[](.*)[)\]]|(%))")
_EITHER_MARK = re.compile(r"\+?([1-9][0-9]{0,2}([.,])[0-9]{3})([^0-9.,]*)")
_DECIMAL_MARK = re.compile(r"([.,])[0-9]+(?:[eE][+-]?[0-9]+)?[^0-9.,]*$")


class Column(NamedTuple):
    """A column that a table may have. A key such as `failure.vnf` fills a nested map."""

    key: str
    kind: Literal["text", "amount", "probability"]
    required: bool = False
    unless: str | None = None  # another column that stands in for a required one


class _Heading(NamedTuple):
    position: int
    column: Column
    unit: str


def inline_table(document: Document, key: str, path: Path, columns: Sequence[Column]) -> None:
    """Put the rows of the table at `path` in place of `document.data[key]`, adding its problems to the document's."""
    if not os.path.isfile(path):
        cause = f"{key}: there is no file {quoted(document.data[key])}"
        remedy = "write a list, or the path of a CSV file relative to this one"
        document.problems.append(document.problem([key], f"{cause}; {remedy}"))
        document.reported.add((key,))
        return
    try:
        document.data[key] = _Table(document, key, path, columns).read()
    except InputError as error:
        document.unreadable += error.problems
        document.reported.add((key,))


def _squashed(heading: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", heading[:100]).casefold())


def _stem(key: str) -> str:
    return _squashed(re.sub("_(gb|mbps|ms)$", "", key))


class _Table:
    def __init__(self, document: Document, key: str, path: Path, columns: Sequence[Column]) -> None:
        self.document, self.key, self.path, self.columns = document, key, path, columns
        self.by_name = {_squashed(column.key): column for column in columns}
        self.by_stem = {_stem(column.key): column for column in columns}
        self.text = read_text(path, document.notes)

    def complain(self, line: int, message: str) -> None:
        if len(self.document.problems) > limits.MAX_PROBLEMS:
            raise refusal(Problem(self.path, line, message))
        self.document.problems.append(Problem(self.path, line, message))

    def read(self) -> Seq:
        delimiter, header_line = self._find_header()
        records = self._records(delimiter, header_line)
        _, header = next(records)
        headings = self._headings(header, header_line)
        rows, padded = Seq(self.path, header_line), []
        for line, cells in records:
            if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
                continue
            if len(rows) >= limits.MAX_ENTRIES:
                message = f"the table passes the limit of {limits.MAX_ENTRIES:,} rows; split the scenario"
                raise refusal(Problem(self.path, line, message))
            if any(cells[len(header) :]):
                self._too_wide(line, len(cells), len(header), delimiter)
            elif len(cells) > len(header):
                padded.append((line, len(cells)))
            rows.append(self._row(line, cells, headings))
            rows.lines.append(line)
        # Unless every row ends so, a cell too many means that a decimal comma has shifted the others.
        if delimiter == "," and len(padded) < len(rows):
            for line, width in padded:
                self._too_wide(line, width, len(header), delimiter)
        self._settle_marks(rows, headings, delimiter)
        self._refuse_totals(rows)
        return rows

    def _too_wide(self, line: int, cells: int, columns: int, delimiter: str) -> None:
        remedy = f"put quotes round any cell that holds {quoted(delimiter)}"
        self.complain(line, f"this row has {cells} cells, but the header has {columns}; {remedy}")

    def _match(self, heading: str) -> tuple[Column | None, str]:
        """Return the column under a heading, and the unit that the heading gives it."""
        with_unit = _UNIT_IN_HEADER.fullmatch(heading[:100].strip())
        if with_unit and (column := (self.by_stem | self.by_name).get(_squashed(with_unit[1]))):
            unit = (with_unit[2] or with_unit[3] or "").strip()
            has_units = column.kind == "probability" or _stem(column.key) != _squashed(column.key)
            return column, unit if has_units or column.key == "cpu" else ""
        return self.by_name.get(_squashed(heading)), ""

    def _find_header(self) -> tuple[str, int]:
        """Return the delimiter and the line that between them give the most known columns."""
        best = (1, "", 0)
        for line, text in enumerate(itertools.islice(io.StringIO(self.text), _HEADER_SEARCH_LINES), 1):
            for delimiter in ",;\t|":
                cells = next(csv.reader([text[:50_000]], delimiter=delimiter, skipinitialspace=True), [])
                known = len({self._match(cell)[0] for cell in cells[: limits.MAX_COLUMNS]} - {None})
                if known > best[0]:
                    best = (known, delimiter, line)
        if not best[1]:
            required = ", ".join(column.key for column in self.columns if column.required)
            raise refusal(Problem(self.path, 1, f"found no header row; start the table with the columns {required}"))
        return best[1:]

    def _records(self, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
        """Yield the line and the trimmed cells of each row that is not empty."""
        reader = csv.reader(self._lines(delimiter, first_line), delimiter=delimiter, skipinitialspace=True, strict=True)
        line = first_line
        try:
            for cells in reader:
                if any(trimmed := [cell.strip() for cell in cells]):
                    yield line, trimmed
                line = first_line + reader.line_num
        except csv.Error as error:
            message = f"not valid CSV ({error}); close each quoted cell, and double any quote inside one"
            raise refusal(Problem(self.path, line, message)) from None

    def _lines(self, delimiter: str, first_line: int) -> Iterator[str]:
        # Strict CSV allows nothing after a closing quote, but people align their columns.
        blanks_after_quote = re.compile(f'(?<=[^"{delimiter}]") +(?=[{delimiter}\n]|$)')
        for line, text in enumerate(itertools.islice(io.StringIO(self.text), first_line - 1, None), first_line):
            if text.count(delimiter) >= limits.MAX_COLUMNS or line > limits.MAX_TABLE_LINES:
                message = f"passes the limit of {limits.MAX_COLUMNS:,} columns and {limits.MAX_TABLE_LINES:,} lines"
                raise refusal(Problem(self.path, line, f"the table {message}; export only the cells in use"))
            yield blanks_after_quote.sub("", text) if '" ' in text else text

    def _headings(self, header: list[str], line: int) -> list[_Heading]:
        found: dict[str, _Heading] = {}
        others, unused = [], []
        for position, text in enumerate(header):
            column, unit = self._match(text)
            if column is None:
                others += [text] if text else []
            elif found.setdefault(column.key, _Heading(position, column, unit)).position != position:
                self.complain(line, f"the column {quoted(column.key)} is repeated; keep one")
        absent = [column for column in self.columns if column.key not in found]
        for text in others:
            # Passing over a misspelt optional column would silently drop a constraint.
            if meant := self._meant(text, absent):
                absent.remove(meant)
                self.document.reported.add((self.key, meant.key))
                remedy = f'did you mean "{meant.key}"? If not, give it a name less like that one'
                self.complain(line, f"unknown column {quoted(text)}; {remedy}")
            else:
                unused.append(quoted(text))
        if unused:
            self.document.notes.append(f"{self.path}:{line}: columns that are not used: {', '.join(unused)}")
        for column in absent:
            if column.required and column.unless not in found:
                self.document.reported.add((self.key, column.key))
                alternative = f', or "{column.unless}"' if column.unless else ""
                self.complain(line, f'the column "{column.key}" is missing; add it{alternative}')
        return list(found.values())

    def _meant(self, heading: str, absent: list[Column]) -> Column | None:
        squashed = _squashed(heading)
        names = {_squashed(column.key): column for column in absent}
        for column in absent:
            stem = _stem(column.key)
            words = re.split("[._]", column.key)
            same_words = sorted(re.findall("[a-z]+", heading[:100].lower())) == sorted(words)
            other_unit = column.kind != "text" and re.fullmatch(f"{stem}.{{0,4}}", squashed)
            part_of_name = squashed in ("failure", "latency", "latencyms") and squashed[:7] in stem
            if same_words or other_unit or part_of_name:
                return column
        return names.get(nearest(squashed, names, 0.8) or "")

    def _row(self, line: int, cells: list[str], headings: list[_Heading]) -> Map:
        row = Map(self.path, line)
        for position, column, unit in headings:
            cell = cells[position] if position < len(cells) else ""
            if not cell or (cell.lower() in _NO_VALUE and (column.unless or not column.required)):
                continue
            if unit and cell[-1].isdigit():
                if unit == "%" and column.key == "availability" and re.match("0?[.,]", cell):
                    self.complain(line, f"availability: {quoted(cell)} stands under a % heading; write it like 99.9%")
                cell = f"{cell} {unit}"
            parent, _, key = column.key.rpartition(".")
            (row.setdefault(parent, Map(self.path, line)) if parent else row)[key] = cell
        return row

    def _settle_marks(self, rows: Seq, headings: list[_Heading], delimiter: str) -> None:
        """Read numbers such as 1,500 by the decimal mark that the table's other numbers use."""
        marks, doubtful = set(), []
        for row, (_, column, _) in itertools.product(rows, headings):
            parent, _, key = column.key.rpartition(".")
            cell = row.get(parent, row).get(key, "")[: limits.MAX_TEXT_CHARS]
            if column.kind == "amount" and (match := _EITHER_MARK.fullmatch(cell)):
                doubtful.append((row, key, match))
            elif column.kind != "text" and (match := _DECIMAL_MARK.search(cell)) and cell.count(match[1]) == 1:
                marks.add(match[1])
        for row, key, match in doubtful:
            number, mark, unit = match.groups()
            if mark == "," and marks == {","}:
                row[key] = f"{number}0{unit}"
            elif mark == "," and marks == {"."} and delimiter != ";":
                row[key] = number.replace(",", "") + unit
            elif mark == "." and ("," in marks or (delimiter == ";" and not marks)):
                self.complain(row.line, f"{key}: {ambiguous_number(number)}")

    def _refuse_totals(self, rows: Seq) -> None:
        """A spreadsheet's row of sums would pass for one more, very large, MEC."""
        if len(rows) < 2 or rows[-1].get("name", "").casefold().rstrip(":") not in _TOTALS:
            return
        try:
            *parts, last = (float(row.get("cpu", "").replace(",", ".")) for row in rows)
        except ValueError:
            parts, last = [], 0.0
        if math.isclose(sum(parts), last):
            self.complain(rows[-1].line, "this looks like a row of totals; remove it, or rename it if it is not")
