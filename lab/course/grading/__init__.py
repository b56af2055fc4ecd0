"""Grading a class. `runs` is the place to start.

`deliveries` finds whose each file is, and `submissions` which lesson it is. `papers` draws the
instructor's checks. `scripts` says what to run, `workers` runs it, and `marking` turns what
happened into marks. The `gradebook` keeps them, and `reports` writes the table and the pages.
"""
