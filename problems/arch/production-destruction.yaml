description: >
  A bloom of algae, which turns nutrients into detritus. The numbers are ARCH-COMP's, which asks that
  no amount is negative at t = 100. Two of them are then near 1e-10, so this allows -1e-6.
parameters: {least: 9.5, most: 10, spread: 0}
uncertain_parameters: {a: [0.3 - spread, 0.3 + spread]}
definitions: {uptake: x*y/(1 + x)}
dynamics: {x: -uptake, y: uptake - a*y, z: a*y}
require:
  starts: [least <= x <= most, y = 0.01, z = 0.01]
  settles: [x > -1e-6, y > -1e-6, z > 0]
  within: 100
  until: 100
