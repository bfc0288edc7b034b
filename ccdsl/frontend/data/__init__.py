"""Reads model files, and tables in CSV, TSV or xlsx files."""

from ccdsl.frontend.data.files import TableFile
from ccdsl.frontend.data.labels import folded, label_of
from ccdsl.frontend.data.table import Table
from ccdsl.frontend.data.text import read_source

__all__ = ["Table", "TableFile", "folded", "label_of", "read_source"]
