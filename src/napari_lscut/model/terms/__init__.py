"""Data terms, behind one protocol.

To add one, write a module here whose `Term` derives from `DataTerm`, and add its name to `settings.DATA_TERMS`.
"""

from importlib import import_module

from napari_lscut._support.settings import Settings
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.terms.protocol import DataTerm


def term_for(image: Image, settings: Settings) -> type[DataTerm]:
    return import_module(f"{__name__}.{settings.term if image.given_costs is None else 'given'}").Term
