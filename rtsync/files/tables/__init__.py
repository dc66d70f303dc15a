"""Recordings saved as text, read in separate steps on top of ``rtsync.text``.

``shape`` finds the rows of numbers, ``header`` the names, and ``columns`` what each column is for, with the help of
``devices``. ``cells`` parses the rows, ``events`` tells samples from events, ``marker_columns`` reads the markers
beside the samples, and ``clock`` gives the rate and the times. ``recording`` joins the steps.
"""
