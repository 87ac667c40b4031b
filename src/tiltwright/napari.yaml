name: tiltwright
display_name: Tiltwright
categories: [Image Processing, Transformations]
contributions:
  commands:
    - id: tiltwright.align_dock
      title: Align a tilt series
      python_name: tiltwright.gui.docks:AlignDock
    - id: tiltwright.quality_dock
      title: Judge an alignment
      python_name: tiltwright.gui.docks:QualityDock
    - id: tiltwright.sample_particle
      title: Simulate a particle
      python_name: tiltwright.gui.samples:particle
    - id: tiltwright.sample_section
      title: Simulate a section with gold
      python_name: tiltwright.gui.samples:section
  widgets:
    - command: tiltwright.align_dock
      display_name: Align
    - command: tiltwright.quality_dock
      display_name: Quality
  sample_data:
    - key: particle
      display_name: Particle (dark field)
      command: tiltwright.sample_particle
    - key: section
      display_name: Section with gold (bright field)
      command: tiltwright.sample_section
