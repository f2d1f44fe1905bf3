"""The mixture term, with one Gaussian for each label."""

from napari_lscut.model.terms import mixture


class Term(mixture.Term):
    components = 1
