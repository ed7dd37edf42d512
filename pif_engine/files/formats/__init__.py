"""Has a reader for each file format, which yields blocks of raw cells. detection.py chooses among them."""
