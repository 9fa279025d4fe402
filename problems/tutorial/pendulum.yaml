name: pendulum
description: >-
  An inverted pendulum held upright by a motor whose torque saturates. The model of the
  tutorial, in SI units.
parameters:
  m: 0.15
  l: 0.5
  g: 9.81
  J: m*l^2
  limit: 0.4
  kp: 1.2
  kd: 0.2
definitions:
  torque: sat(-kp*theta - kd*omega, -limit, limit)
dynamics:
  theta: omega
  omega: (m*g*l*sin(theta) - b*omega + torque)/J
perturbations:
  b: [0.01, 0.05]
constraints:
  - -pi/4 < theta < pi/4
  - -4 < omega < 4
