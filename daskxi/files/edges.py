"""The edges of bins in a file: one on each line, all on one line, or the two of a bin on each."""

import re

import numpy as np

from daskxi.errors import InputError
from daskxi.files.choice import split_choice
from daskxi.files.formats import open_table
from daskxi.files.kinds import kind_of
from daskxi.files.numerals import as_numbers, is_number
from daskxi.files.nz import adjoin, numbers_of
from daskxi.files.opening import lines_of, open_text, reading_errors, require_small_whole, seekable
from daskxi.files.text_layout import is_row


def _one_on_each_line(path: str) -> np.ndarray | None:
    """A table needs two columns, so its reader cannot serve. None if the file has more."""
    require_small_whole(path, "Is it a file of edges?")
    with open_text(path) as file:
        numbered = enumerate(lines_of(file, path), 1)
        lines = {
            k: line.split(" #")[0].strip('\t\n\x1a ;,"') for k, line in numbered if is_row(line)
        }
    # Titles and a header may come first.
    first = next((k for k, text in lines.items() if re.match(r"[-+.,\u2212]?\d", text)), np.inf)
    texts = {k: text for k, text in lines.items() if k >= first}
    if sum(map(is_number, texts.values())) <= len(texts) / 2:
        return None
    cells = np.array(list(texts.values()), object)
    if len(cells) > 1 and all(text.count(",") == 1 for text in cells):
        # 1,5 above 5,10 is two bins, and not two numbers with decimal commas.
        low, high = np.array([text.split(",") for text in cells]).T
        if (low[1:] == high[:-1]).all():
            return None
    edges = as_numbers(cells, any("," in text for text in cells))
    if np.isnan(edges).any():
        line = list(texts)[np.argmax(np.isnan(edges))]
        raise InputError(f"{path}, line {line}: found {texts[line]!r}, but an edge is one number.")
    return edges


def read_edges(path: str) -> np.ndarray:
    file = split_choice(path)[0]
    with reading_errors(file):
        kind = kind_of(file)
        if kind == "text" and (edges := _one_on_each_line(file)) is not None:
            return edges
        if kind == "npy":
            with seekable(file) as source:
                if (
                    edges := np.load(source, allow_pickle=False)
                ).ndim == 1 and not edges.dtype.names:
                    return edges
    table = open_table(path)
    columns = [c for c in table.columns if not np.isnan(numbers_of(table, c, False)).all()]
    values = [numbers_of(table, column, True) for column in columns]
    if len(values) == 1 or (values and all(len(column) == 1 for column in values)):
        return np.concatenate(values)
    for low, high in (values, values[::-1]) if len(values) == 2 else ():
        if adjoin(low, high):
            return np.append(low, high[-1])
    raise InputError(
        f"{path} must hold one column or one row of edges, or two columns with the lower and the"
        " upper edges of bins that touch."
    )
