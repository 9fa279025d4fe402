format: 2
cases:
  - problem:
      dynamics: {x: x^3 - x}
      require: {starts: [-1.5 < x < 1.5]}
    effort: quick
    expect:
      min_radius_percent: 90
      requirements: {starts: refuted}
