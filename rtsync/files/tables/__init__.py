"""Recordings saved as text, read in separate steps.

``lines`` opens the text, ``shape`` finds the separator and the rows of numbers, ``header`` the names, and
``columns`` what each column is for, with the help of ``devices``. ``cells`` parses the rows, ``events`` tells
samples from events, and ``clock`` and ``packets`` give the rate and the times. ``recording`` joins the steps.
"""
