description: The balancing robot, whose controller runs at 200 Hz and acts one period late.
states: [x, v, theta, omega]
parameters: {a: 2.6, b: 0.3, c: 0.065, r: 0.05, g: 9.81, K: [-4.472, -4.532, -12.779, -1.788], h: 0.005}
controller:
  period: h
  delay: h
  outputs:
    tau: sat(-K @ [x, v, theta, omega], -0.4, 0.4)
dynamics:
  - x' = v
  - a*v' + b*cos(theta)*omega' = tau/r + b*sin(theta)*omega^2
  - theta' = omega
  - b*cos(theta)*v' + c*omega' = b*g*sin(theta) - tau
constraints: [-0.6 < theta < 0.6, -1.5 < x < 1.5, -2 < v < 2]
require:
  starts: [-0.05 < x < 0.05, -0.2 < v < 0.2, -0.1 < theta < 0.1, -0.8 < omega < 0.8, tau = 0]
