"""Data terms. Each is a module here with a class `Term`, and a name in `settings.DATA_TERMS`."""

from dataclasses import replace
from importlib import import_module

from napari_lscut._support.progress import silent
from napari_lscut._support.settings import Settings
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.strokes import Painted
from napari_lscut.model.terms import learned
from napari_lscut.model.terms.protocol import CorrectingTerm, DataTerm


def term_for(settings: Settings, *, has_probabilities: bool) -> type[DataTerm]:
    return import_module(f"{__name__}.{'given' if has_probabilities else settings.term}").Term


def correcting_term(image: Image, painted: Painted, settings: Settings) -> CorrectingTerm:
    """For a result whose own term cannot correct it, or that no term gave."""
    return learned.Term(image, painted, replace(settings, locality=None, shares=None), silent)
