"""Reads the tables and arrays of other codes and people, and writes CSV. Nothing here knows any physics.

`points.points_by_size` reads curves for finite-size scaling, and `times.points_in_time` curves in time. Both
go through `reading`, which leads a table through these modules:

1. `cells` splits a text into rows of cells, `notation` reads the number in a cell, and `header` the names.
2. `table` makes named columns of those. `arrays` makes the same of `containers` and of `numpy_files`.
3. `choice` and `roles` decide, with the help of `names`, which column is the size, x, value or error.
   `in_name` finds a size or an x in the name of the table.
4. `selection` holds the user's options, and takes out the numbers. `thinning` shortens long series.
5. `repeats` combines rows that belong to one point, up to `rounding`.

What could be read in two ways is refused, with a message that shows the option to type. docs/tables.md lists
the forms that are understood. Apart from these, `series` reads one list of numbers, and `csv` writes.
"""
