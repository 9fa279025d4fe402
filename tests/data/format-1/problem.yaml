name: reaction
description: Every key of format 1.
parameters:
  a: 0.5
  b: 1 - a
dynamics:
  x: a - x + x^2*y + d*(x - 1)
  y: b - x^2*y
equilibrium: {x: 1, y: 0.5}
perturbations:
  d: [-0.1, 0.1]
perturbation_constraints:
  - d^2 <= 0.01
constraints:
  - (x - 1)^2 + 4*(y - 0.5)^2 < 1
  - 0 < x < 1.9
method:
  degree: 4
  delta: 1
  q: (x - 1)^2 + (y - 0.5)^2
  alpha: 1e-2
  radius_squared: 1.01
  multiplier_degrees: [4, 4]
  assume_core: true
  perturbations_as_variables: false
  symmetry: true
