name: every key
parameters:
  K: [[1, 0.5], [2, 1]]
  W: {file: weights.csv}
uncertain_parameters:
  m: [0.9, 1.1]
definitions:
  a, b: -K @ [theta, omega]
  u: sat(a + b, -2, 2)
dynamics:
  - theta' = omega
  - (m + cos(theta))*omega' = u + sin(theta) + gust - W @ [theta, omega]
perturbations:
  gust: [-0.1, 0.1]
constraints:
  - -1 < tan(a) < 1
require:
  starts: [-0.3 < theta < 0.3, -1 < omega < 1]
  settles: [-0.05 < theta < 0.05]
method:
  groups: [[theta, omega]]
