"""This package finds the tables among the cells of a file, and says what each column means.

It works in two steps. First a *layout* is detected: where the header is, which rows are notes, and what the
unclear columns mean. Then the layout is applied. A manifest is a layout that the user wrote down, so
detection only completes what the manifest leaves open.

The modules, in the order in which to read them:

    vocabulary   the input columns, and the other names that people give them
    words        what the words of one heading mean
    headings     one whole heading, with its unit and coverage factor
    guesses      what a heading means beside its neighbours and above its cells
    header       the header that a layout points to
    survey       the search for the header of an ordinary table
    wide         tables in which the labs or the conditions stand across
    detectors    the other layouts, and the choice between all of them
    rows         the notes and the damaged rows under a header
    extracts     the tables that are cut out of a sheet, and their numbers
    apply        a layout, applied to one sheet
    arrange      a whole file, taken through both steps
    plain_csv    the fast way to apply the plainest layout
    manifests    the reading of a manifest
"""
