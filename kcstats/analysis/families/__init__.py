"""Fits that span several points or several comparisons: joint fits, curves and links.

The linear algebra is in `kcstats.stats.linear`. The modules here decide which results belong together:

    tree.py       says which comparison is linked to which
    matching.py   finds the parent's set point and lab for each result of a child
    context.py    holds what the fits share, and stores what they find
    groups.py     gathers the points of a joint fit or a curve into blocks
    curves.py     adds what only a curve needs: abscissae, and the table `curves`
    links.py      links the children, one generation after the other
    fits.py       puts these steps in order
    problems.py   warns about links, before anything is fitted
"""
