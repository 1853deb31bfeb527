"""CSV, TSV and other tables of text, as people save them."""

from doa_stream.files.text.table import open_table, read_column

__all__ = ["open_table", "read_column"]
