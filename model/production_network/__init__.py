"""Links between firms that form by search, after Arkolakis, Huneeus and Miyauchi."""
