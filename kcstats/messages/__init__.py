"""The wording of every message about the input, and of every reason that names a lab, point or number.

Each module holds the messages of one stage. `kcstats.base.messages` explains how to declare and use one.
"""
