"""Surfaces as STL, OBJ, PLY or glTF, in LPS millimetres."""

import re
from pathlib import Path

import numpy as np
import trimesh

from napari_lscut._support import files
from napari_lscut.analysis.surfaces import surface_of
from napari_lscut.analysis.volumes import box_affine, label_boxes
from napari_lscut.io.label_tables import completed, one_line, rgb
from napari_lscut.io.volume import Volume, lps_affine


def write_mesh(path: Path, labels: Volume, scan: Volume | None) -> None:
    """OBJ and glTF keep each label as a named object. All but STL keep its colour."""
    file_type, scene = path.name[-3:].lower(), trimesh.Scene()
    for value, box, mask in label_boxes(labels.data):
        label = completed(labels.names, [value])[value]
        # OBJ ends a name at a space, and gives # and \ meanings of their own.
        name = re.sub(r"[\s#\\]+", "_", one_line(label.name)) if file_type == "obj" else one_line(label.name)
        name += f"_{value}" * (name in scene.geometry or name == scene.graph.base_frame)
        vertices, faces = surface_of(mask, box_affine(lps_affine(labels), box))
        colours = np.tile(np.array([*rgb(label), 255], np.uint8), (len(vertices), 1))
        mesh = trimesh.Trimesh(vertices, faces, vertex_colors=colours, metadata={"name": name}, process=False)
        scene.add_geometry(mesh, name, name)
    # Without normals, a glTF viewer shades each triangle flat.
    content = scene.export(file_type=file_type, **({"include_normals": True} if file_type == "glb" else {}))
    with files.replacing(path) as scratch:
        scratch.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
