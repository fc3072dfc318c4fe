"""Labels that lie apart from the signal, as intervals.

`files.py` reads each tool's export into one form. `owners.py` finds the recordings that each row is for, `timing.py`
finds what its times mean, and `intervals.py` lays them over the recordings.
"""
