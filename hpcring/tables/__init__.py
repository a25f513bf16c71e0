"""Reads text tables that other codes or people wrote, and writes CSV. Nothing here knows any physics.

`points.read_points` reads curves for finite-size scaling, and `times.read_times` curves in time. A table
passes through these modules on the way:

1. `cells` splits the text into rows of cells, and `notation` reads the number in a cell.
2. `table` finds the header, and makes named columns.
3. `choice` and `roles` decide, with the help of `names`, which column is the size, x, value or error.
4. `selection` applies the user's options, and takes out the numbers.
5. `repeats` combines rows that belong to one point.

What could be read in two ways is refused, with a message that shows the option to type. docs/scaling.md lists
the forms that are understood. Apart from these, `series` reads one list of numbers, and `csv` writes.
"""
