"""Turn arrays and data frames into counted cells, from which a Table is built."""
