"""Messages are data until they are shown, and one rule says who a lab is."""

import numpy as np
import pytest

from kcstats.base.labs import current_name, lab_key
from kcstats.base.messages import Message, Wording


class Example:
    DISAGREE = Wording("The linking labs {labs} disagree at {point}, with p = {p:.2g}.", "warning")
    MISSING = Wording("Evidence is missing. {why}")


NESTED = Example.MISSING(why=Example.DISAGREE(labs=["A", "B", "C"], point="2 A", p=np.float64(0.01234)))


def test_a_message_is_worded_with_its_values():
    assert str(NESTED) == "Evidence is missing. The linking labs A, B and C disagree at 2 A, with p = 0.012."


def test_a_missing_or_misspelt_value_is_an_error():
    with pytest.raises(TypeError, match="needs the values"):
        Example.MISSING(reason="none")


def test_labs_are_replaced_without_reading_the_text():
    hidden = NESTED.replace_texts({"A": "L03", "B": "L01", "C": "L02"}.__getitem__, str)
    assert "labs L01, L02 and L03 disagree at 2 A," in str(hidden)


def test_a_stored_message_comes_back_unless_its_wording_is_gone():
    assert Message.from_json(NESTED.to_json()) == NESTED
    assert Message.from_json(NESTED.to_json().replace("DISAGREE", "GONE")) is None


@pytest.mark.parametrize(
    ("one", "other"),
    [("TÜBİTAK", "Tübitak"), ("Tu\u0308bitak", "Tübitak"), ("Meßamt", "MESSAMT"), ("NMI  VSL ", "nmi vsl")],
)
def test_spellings_of_one_lab_share_a_key(one, other):
    assert lab_key(one) == lab_key(other)
    assert current_name(one, {other: "New"}) == "New"


def test_an_accent_tells_labs_apart():
    assert lab_key("ČMI") != lab_key("CMI")
