"""The drawing functions of the lessons' panels, one module for each lesson.

Students' saved notebooks call them by name and keyword, so both stay as they are.
"""
