from hatband.data_schemas.core.names import positions_among


def test_a_repeated_label_is_found_at_its_first_place():
    found = positions_among(["b", "A", "c", "z"], ["a", "a", "b", "b", "c"])
    assert list(found) == [2, 0, 4, -1]
    assert list(positions_among(["ab", "Ab"], ["Ab", "AB", "Ab"])) == [-1, 0]
