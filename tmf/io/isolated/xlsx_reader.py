"""The sheets of an xlsx workbook as tab-separated text. A formula gives the value that was saved with it."""

import re
from typing import Any


def read(path: str, kind: str, most_cells: int) -> tuple[dict[str, Any], list[Any]]:
    """For each sheet its name and text, whether it is visible, and whether it has rows of numbers."""
    import openpyxl  # it parses with defusedxml, which refuses entity bombs

    sheets, count = [], 0
    with open(path, "rb") as stream:  # given a path, openpyxl would insist on its suffix
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False).worksheets:
            sheet.reset_dimensions()  # some programs state too small a range
            rows, width, numeric = [], 0, 0
            for values in sheet.iter_rows(values_only=True):
                rows.append("\t".join(map(text, values)).rstrip("\t"))
                width = max(width, rows[-1].count("\t"))
                numeric += numeric < 2 and len(re.findall(r"(?:^|\t)[-+−]?[\d.,][\d.,eE+-]*(?=\t|$)", rows[-1])) > 1
                if count + len(rows) * (width + 1) > most_cells:
                    return {"count": count + len(rows) * (width + 1)}, []
            count += len(rows) * (width + 1)
            table = "".join(row + "\t" * (width - row.count("\t")) + "\n" for row in rows)
            sheets.append(
                {"name": sheet.title, "visible": sheet.sheet_state == "visible", "numbers": numeric > 1, "text": table}
            )
    return {"sheets": sheets, "count": count}, []


def text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value) + "0" * (repr(value)[-4:-3] == "." and "e" not in repr(value))  # 1.234 could be thousands
    return "" if value is None else " ".join(str(value).replace('"', " ").split())
