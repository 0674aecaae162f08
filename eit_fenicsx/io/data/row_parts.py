"""Finding which part of the values each row holds, from a column or the title of its block."""

from dataclasses import replace

from eit_fenicsx.io.numerals import is_number
from eit_fenicsx.io.table_labels import label_name, parts_of_labels, title_name
from eit_fenicsx.io.table_words import PAIRS
from eit_fenicsx.io.tables import Table


def pair_of(parts: dict[str, str]) -> tuple[str, str] | None:
    """Return the surest two among the parts of some labels that make a complex value."""
    return next((pair for pair in PAIRS if set(pair) <= set(parts.values())), None)


def with_part_labels(table: Table) -> Table:
    """Label each row with the part that a column, or the title of its block, names."""
    if columns := part_column(table):
        labels = table.cells(columns[0])
    elif not (labels := block_parts(table)):
        return table
    elif table.width == 1:  # Its heading was the title of the first block.
        table = replace(table, header=None, headings=(), units={}, lone_units=())
    prefixes = {
        line: (table.prefixes.get(line, ("", ""))[0], label)
        for line, label in zip(table.rows.lines.tolist(), labels, strict=True)
    }
    return replace(table, prefixes=prefixes)


def part_column(table: Table) -> list[int]:
    """Return the column, if any, that says which part of the values each row holds."""
    for column, cell in enumerate(table.rows[0]):
        if not is_number(cell) and label_name(cell):
            names = set(map(label_name, set(table.cells(column))))
            if pair_of(parts := parts_of_labels(names)) and 2 * len(parts) > len(names):
                return [column]
    return []


def block_parts(table: Table) -> list[str]:
    """Return the name of each row's block, if the titles of the blocks name two parts."""
    names = {text: title_name(text) for text in set(table.remarks.values())}
    parts = parts_of_labels(names.values())
    if not {"imaginary", "phase"}.intersection(parts.values()):
        return []
    # Below "Real part", the heading "Voltage" does not start another block.
    if {"real", "magnitude"}.intersection(parts.values()):
        parts = {name: part for name, part in parts.items() if part}
    titles = {line: names[text] for line, text in table.remarks.items() if names[text] in parts}
    labels = table.titles_above(titles)
    if "imaginary" in parts.values():  # That word is sure enough to need no title before it.
        labels, parts = [label or "value" for label in labels], parts | {"value": ""}
    return labels if all(labels) and pair_of({name: parts[name] for name in set(labels)}) else []
