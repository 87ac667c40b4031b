name: tiltwright
display_name: Tiltwright
categories: [Image Processing, Transformations]
contributions:
  commands:
    - id: tiltwright.align_dock
      title: Align a tilt series
      python_name: tiltwright.gui.shell.docks:AlignDock
    - id: tiltwright.quality_dock
      title: Judge an alignment
      python_name: tiltwright.gui.shell.docks:QualityDock
    - id: tiltwright.list_dock
      title: List many series
      python_name: tiltwright.gui.shell.docks:ListDock
    - id: tiltwright.sample_particle
      title: Simulate a particle
      python_name: tiltwright.gui.plugin.samples:particle
    - id: tiltwright.sample_section
      title: Simulate a section with gold
      python_name: tiltwright.gui.plugin.samples:section
    - id: tiltwright.sample_xray
      title: Simulate an X-ray scan
      python_name: tiltwright.gui.plugin.samples:xray
    - id: tiltwright.read
      title: Open a tilt series, project, angle list or alignment
      python_name: tiltwright.gui.plugin.readers:reader_for
    - id: tiltwright.write_mrc
      title: Save as MRC
      python_name: tiltwright.gui.plugin.writers:write_mrc
    - id: tiltwright.write_project
      title: Save the project
      python_name: tiltwright.gui.plugin.writers:write_project
  readers:
    - command: tiltwright.read
      accepts_directories: true
      filename_patterns: [
        "*.mrc", "*.st", "*.ali", "*.mrcs", "*.preali", "*.rec", "*.mdoc", "*.tif", "*.tiff", "*.png",
        "*.h5", "*.hdf5", "*.hdf", "*.nxs", "*.nx", "*.emd", "*.npy", "*.npz", "*.zarr",
        "*.dm3", "*.dm4", "*.ser", "*.emi", "*.hspy", "*.txrm", "*.xrm",
        "*.tiltwright.json", "*.rawtlt", "*.tlt", "*.xf", "*.xg", "*.prexg", "*.aln", "*.edf", "*.star", "*.xml",
      ]
  writers:
    - command: tiltwright.write_mrc
      display_name: MRC
      layer_types: [image]
      filename_extensions: [.mrc]
    - command: tiltwright.write_project
      display_name: Tiltwright project
      layer_types: [image]
      filename_extensions: [.json]
  widgets:
    - command: tiltwright.align_dock
      display_name: Align
    - command: tiltwright.quality_dock
      display_name: Quality
    - command: tiltwright.list_dock
      display_name: All series
  sample_data:
    - key: particle
      display_name: Particle (dark field)
      command: tiltwright.sample_particle
    - key: section
      display_name: Section with gold (bright field)
      command: tiltwright.sample_section
    - key: xray
      display_name: Rock in a capillary (X-ray)
      command: tiltwright.sample_xray
