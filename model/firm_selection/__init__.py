"""Firm selection and variable markups, after Behrens, Mion, Murata and Südekum."""
