description: >
  Robertson's stiff reactions. The numbers are ARCH-COMP's, which measures how closely the total is
  known at t = 40.
parameters: {beta: 100, gamma: 1000}
dynamics:
  x: -0.4*x + beta*y*z
  y: 0.4*x - beta*y*z - gamma*y^2
  z: gamma*y^2
require:
  starts: [x = 1, y = 0, z = 0]
  settles: [1 - 1e-5 < x + y + z < 1 + 1e-5]
  within: 40
  until: 40
