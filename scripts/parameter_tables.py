"""Markdown tables from the program's descriptions of keys, arguments and results."""

import json

NOUNS = {"boolean": "true, false", "integer": "whole number", "any": "see the text"}


def values(row):
    """What a row accepts, in a few words."""
    kind = row["type"]
    if kind == "choice":
        return ", ".join(f"`{name}`" for name in row["choices"])
    if kind == "list":
        return f"{'one or a list' if row.get('one_or_many') else 'list'}: {values(row['item'])}"
    if kind == "map":
        return f"by name: {values(row['item'])}"
    if kind in ("integer", "number") and "min" in row:
        return f"{row['min']} to {row['max']} {row.get('unit', '')}".strip()
    if kind == "hex" and "min" in row:
        return f"hex, {row['min']}{'' if row['min'] == row['max'] else ' to %d' % row['max']} bytes"
    return NOUNS.get(kind, kind) + (f", {row['unit']}" if "unit" in row else "")


def default(row):
    if row.get("required"):
        return "required"
    return f"`{json.dumps(row['default'])}`" if row.get("default", {}) != {} else ""


def members(row, path):
    """The rows below an object, or a map or list of objects, and the path that leads to them."""
    if row["type"] == "map":
        return members(row["item"], path + "NAME.")
    if row["type"] == "list":
        return members(row["item"], path[:-1] + "[].")
    return row.get("fields", []), path


def table_lines(rows, path, is_local):
    for row in rows:
        local = row.get("local_only") and not is_local
        notes = "".join(f" *{word}*" for word, holds in
                        (("Local.", local), ("Secret.", row.get("secret"))) if holds)
        cells = [f"`{path}{row['name']}`", values(row), default(row),
                 row.get("help", "").replace("*", r"\*").rstrip(".") + "." + notes]
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
        yield from table_lines(*members(row, f"{path}{row['name']}."), is_local or local)
