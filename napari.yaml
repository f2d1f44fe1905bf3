name: napari-lscut
display_name: napari-lscut
categories: ["Segmentation"]
contributions:
  commands:
    - id: napari-lscut.widget
      title: Least-squares cut
      python_name: napari_lscut.gui.contributions.widget:CutWidget
    - id: napari-lscut.read
      title: Open a scan or its labels
      python_name: napari_lscut.gui.contributions.reader:get_reader
    - id: napari-lscut.write
      title: Save with the scan's geometry
      python_name: napari_lscut.gui.contributions.writer:write_layer
    - id: napari-lscut.brain
      title: Open the sample brain
      python_name: napari_lscut.gui.contributions.samples:brain_sample
    - id: napari-lscut.ellipses
      title: Open the ellipse phantom
      python_name: napari_lscut.gui.contributions.samples:ellipses_sample
    - id: napari-lscut.brainweb
      title: Download a BrainWeb volume
      python_name: napari_lscut.gui.contributions.samples:brainweb_sample
  widgets:
    - command: napari-lscut.widget
      display_name: Least-squares cut
  menus:
    napari/layers/segment:
      - command: napari-lscut.widget
  readers:
    - command: napari-lscut.read
      accepts_directories: true
      filename_patterns:
        ["*.nii", "*.nii.gz", "*.hdr", "*.img", "*.hdr.gz", "*.img.gz", "*.mgz", "*.mgh", "*.mgh.gz", "*.mnc",
         "*.mnc.gz", "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.tif", "*.tiff", "*.png", "*.rawb", "*.raws",
         "*.rawb.gz", "*.raws.gz", "*.dcm", "*.dicom", "*.ima",
         # DICOM files often end in a number, or have a short name with no ending. "*" would claim every file.
         "*[0-9][0-9][0-9][0-9]", "*[._-][0-9]", "*[._-][0-9][0-9]", "*[._-][0-9][0-9][0-9]",
         "[!.]", "[!.][!.]", "[!.][!.][!.]", "[!.][!.][!.][!.]", "[!.][!.][!.][!.][!.]", "[!.][!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.][!.]", "[!.][!.][!.][!.][!.][!.][!.][!.]", "[!.][!.][!.][!.][!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.][!.][!.][!.][!.]", "[!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.]",
         "[!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.][!.]"]
  # napari prefers the writers that take fewer kinds of layer, and then the longest ending. With the optional kinds,
  # and with no ending longer than theirs, ours come last: they write only what the user gives them or no other can.
  writers:
    - command: napari-lscut.write
      display_name: labels with geometry
      layer_types: ["labels", "surface?", "tracks?", "vectors?"]
      filename_extensions: [".nii.gz", ".nii", ".nrrd", ".tif", ".tiff"]
    - command: napari-lscut.write
      display_name: image with geometry
      layer_types: ["image", "surface?", "tracks?", "vectors?"]
      filename_extensions: [".nii.gz", ".nii", ".nrrd"]
  sample_data:
    - command: napari-lscut.brain
      key: brain
      display_name: Brain MR with strokes (ICBM152)
    - command: napari-lscut.ellipses
      key: ellipses
      display_name: Ellipse phantom with strokes
    - command: napari-lscut.brainweb
      key: brainweb
      display_name: BrainWeb T1 with its truth (download)
