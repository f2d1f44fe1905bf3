"""Surfaces as STL, OBJ or PLY in LPS millimetres, or as glTF."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import trimesh

from napari_lscut._support import files
from napari_lscut.analysis.surfaces import surface_of
from napari_lscut.analysis.volumes import box_affine
from napari_lscut.io.label_tables import completed, one_line, rgb
from napari_lscut.io.structures import Segments
from napari_lscut.io.volume import Label, Volume, lps_affine

# glTF has metres, with y up and z to the front.
_LPS_TO_GLTF = {"rotation": [-(0.5**0.5), 0, 0, 0.5**0.5], "scale": [0.001] * 3}


def write_mesh(path: Path, segments: Segments, scan: Volume | None) -> None:
    """OBJ and glTF keep each label as a named object. All but STL keep its colour."""
    file_type, scene, labels = path.name[-3:].lower(), trimesh.Scene(), dict[str, Label]()
    for value, box, mask in segments.boxes():
        label = completed(segments.names, [value])[value]
        # OBJ ends a name at a space, and gives # and \ meanings of their own.
        name = re.sub(r"[\s#\\]+", "_", one_line(label.name)) if file_type == "obj" else one_line(label.name)
        while name in labels or name == scene.graph.base_frame:
            name += f"_{value}"
        labels[name] = label
        vertices, faces = surface_of(mask, box_affine(lps_affine(segments.grid), box))
        colours = None if file_type == "glb" else np.tile(np.array([*rgb(label), 255], np.uint8), (len(vertices), 1))
        mesh = trimesh.Trimesh(vertices, faces, vertex_colors=colours, metadata={"name": name}, process=False)
        scene.add_geometry(mesh, name, name)
    # Without normals, a glTF viewer shades each triangle flat.
    gltf = {"include_normals": True, "tree_postprocessor": partial(_finish_gltf, labels)}
    content = scene.export(file_type=file_type, **(gltf if file_type == "glb" else {}))
    with files.replacing(path) as scratch:
        scratch.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)


def _finish_gltf(labels: Mapping[str, Label], tree: dict[str, Any]) -> None:
    tree["materials"] = []
    for number, mesh in enumerate(tree["meshes"]):
        shares = np.array(rgb(labels[mesh["name"]])) / 255
        linear = np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
        look = {"baseColorFactor": [*linear.tolist(), 1], "metallicFactor": 0, "roughnessFactor": 0.6}
        tree["materials"].append({"name": mesh["name"], "pbrMetallicRoughness": look})
        mesh["primitives"][0]["material"] = number
    parts = [{"name": mesh["name"], "mesh": number} for number, mesh in enumerate(tree["meshes"])]
    tree["nodes"] = [*parts, {"children": list(range(len(parts))), **_LPS_TO_GLTF}]
    tree["scenes"][0]["nodes"] = [len(parts)]
