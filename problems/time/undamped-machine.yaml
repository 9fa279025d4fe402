description: >
  A machine with no damping on an infinite bus, with a solid fault at its terminals. By equal areas,
  the fault must be cleared by 0.25983 s.
parameters: {M: 0.0265, Pm: 0.8, Pmax: 1.8}
dynamics:
  delta: w
  w: (Pm - Pmax*sin(delta))/M
equilibrium: {delta: asin(0.8/1.8)}
constraints: [-pi < delta < pi]
fault:
  during: {Pmax: 0}
require: {until: 5}
