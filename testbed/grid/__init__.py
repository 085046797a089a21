"""The grid: cases, events and the truth. The only package that imports ANDES."""
