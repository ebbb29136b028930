"""The stages by which `adapters.counts` reads a table.

source          the file's bytes, unpacked and within the limit
text, workbook  rows of text, under the header that `header` finds among them
rows            without comments, repeated headers and a cut last row
layout          with a row for each cell, if the file has one for each gene
columns         as numbers, without the rows that `summaries` finds to be totals or means
histogram       with a row for each cell, if the file has one for each count
"""
