"""This package turns files into validated tables. It does so in these steps, in this order:

discover   finds the files, and bundles those that belong together
readers    turn the bytes of a file into cells; `intake` calls them
layout     finds the tables among the cells, and says what each column means
columns    reads the cells of each column as numbers, labels or dates
results    checks each comparison as a whole, and joins its companion tables to it
assemble   runs the last two steps for a batch of files, and takes out what was refused

Every step records its problems in `findings`. `drafts` asks the questions of `kcstats init`.
"""
