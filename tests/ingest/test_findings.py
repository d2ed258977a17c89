"""One cause gives one message, and a refusal that a manifest can mend says how to draft one."""


def errors_of(archive, rows, header="lab,value,u"):
    read = archive.read({"c.csv": "\n".join([header, *rows])})
    return [message for *_, message in read.problems("error")]


def test_a_few_problems_keep_a_message_each(archive):
    assert len(errors_of(archive, ["A,1,0", "B,1,0", "C,1,0"])) == 3


def test_more_are_folded_into_the_first(archive):
    (message,) = errors_of(archive, ["A,1,0", "B,1,0", "C,1,0", "D,1,0", "E,1,1", "F,1,-2"])
    assert message.endswith("The same holds in 4 more places: rows 3 to 5 and row 7 (-2).")


def test_a_long_list_of_places_is_cut_short(archive):
    (message,) = errors_of(archive, [f"L{number},1,{number % 2}" for number in range(40)])
    assert "The same holds in 19 more places, among them row 4, row 6," in message


def test_problems_of_different_columns_are_not_folded(archive):
    assert len(errors_of(archive, [f"{lab},1,0,0" for lab in "ABCD"], "lab,value,u,dof")) == 2


def test_only_what_a_manifest_can_mend_points_to_init(archive):
    (without_k,) = errors_of(archive, ["A,1,1"], "lab,value,U")
    assert "`kcstats init`" in without_k
    # The cell is quoted in the message, and its words must not count.
    (bad_cell,) = errors_of(archive, ["A,manifest,1", "B,1,1"])
    assert "`kcstats init`" not in bad_cell
