import pytest


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, or {sheet: rows} to a workbook, and give its path."""

    def save(content, encoding="utf-8"):
        if isinstance(content, dict):
            import openpyxl

            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(tmp_path / "table.xlsx")
            return tmp_path / "table.xlsx"
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return tmp_path / "table.csv"

    return save
