"""Workbooks with their formulas: reading them, and the rules by which a spreadsheet calculates.

    book = read_book(Path("lab.xlsx"))
    book.sheets                      # the titles, in order
    book.values[cell]                # a float, str, bool or Fault: what was typed, or what a formula last gave
    book.formulas[cell]              # a Formula, also for every further cell of an array formula
    book.area("'Raw data'!B4:B8")    # an Area, from an address, a defined name or a column of a table
    book.filled(area)                # its cells that are not blank, row by row
    book.precedents(cell)            # the filled cells that a formula names
    book.tree(cell)                  # its Tree; `walk`, `typed_numbers` and `pattern` look into one

A `Cell` is (sheet, row, column), counted from 1. `str()` of a cell or an area is its address as a study file states it.
Names and table references are resolved in the tree. What cannot be read is a branch of kind "unsupported".
"""

from mcuq.sheets.book import Book, Formula
from mcuq.sheets.places import Area, Cell
from mcuq.sheets.reading import read_book, read_workbook_of
from mcuq.sheets.trees import Fault, Reference, Tree

__all__ = ["Area", "Book", "Cell", "Fault", "Formula", "Reference", "Tree", "read_book", "read_workbook_of"]
